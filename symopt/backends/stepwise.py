"""The numpy back end's scans and jets: lambdified kernels, on a few points at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from symopt.backends.lambdified import lambdified, prepare
from symopt.backends.loops import Access, Backend, Buffers, JetRoutine, Loop, Routine, Scan
from symopt.ir.index_sets import listed
from symopt.jit.subset import Jets
from symopt.vectors import Vector


class _Listed:
    def __init__(self, loop: Loop) -> None:
        def places(accesses: Sequence[Access]) -> list[tuple[int, Any]]:
            return [(buffer, np.broadcast_to(listed(at, loop.shape), loop.shape)) for buffer, at in accesses]

        self._function = lambdified(loop.inputs, loop.results)
        self._reads, self._writes = places(loop.reads), places(loop.writes)

    def __call__(self, buffers: Buffers, rows: Any = ()) -> None:
        results = self._function(*[buffers[buffer][places[rows]] for buffer, places in self._reads])
        for (buffer, places), result in zip(self._writes, results):
            if (own := places[rows]).ndim:
                np.add.at(buffers[buffer], own, result)
            else:
                buffers[buffer][own] += result


def scan(scan: Scan) -> Routine:
    parts = [(_Listed(part.loop), part.steps, part.starts) for part in scan.parts]

    @np.errstate(all="ignore")
    def routine(buffers: Buffers) -> None:
        for step in range(scan.steps)[:: -1 if scan.is_backward else 1]:
            for run, steps, starts in parts:
                if step in steps:
                    k = step - steps.start
                    run(buffers, k if starts is None else slice(starts[k], starts[k + 1]))

    return routine


def jets(loops: Sequence[Loop]) -> JetRoutine:
    runs = list(map(_Listed, loops))

    def routine(values: Jets, data: Vector, adjoints: Jets) -> None:
        buffers = values[:, :1], data[:, np.newaxis], adjoints[:, :1], data, values[:, 1:], adjoints[:, 1:]
        for run in runs:
            run(buffers)

    return routine


BACKEND = Backend(prepare, scan, jets, lambda *functions: functions)
