"""Turning loops into tables for the driver, and calling it."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Buffer, Buffers, Loop, Routine, needed_sizes, ranked, slot
from symopt.backends.native import jit
from symopt.backends.native.driver import Header
from symopt.backends.native.kernels import PITCH, Kernel
from symopt.backends.native.schedule import Schedule, row_starts, row_stride, schedule
from symopt.ir.index_sets import Affine, Integers, extremes
from symopt.threads import share

_PRIVATE = len(Buffer)  # one more buffer, for the chunks' own copies
_COPIED = (slot("data"),)


class _Pass(NamedTuple):
    """Loops for one call of the driver: any number of them on this thread, or one that is shared."""

    table: int
    colours: int
    chunks: int


def prepare(loops: Sequence[Loop]) -> Routine:
    return _Routine(loops).run


class _Routine:
    def __init__(self, loops: Sequence[Loop]) -> None:
        self._sizes = [(int(buffer), 8 * size) for buffer, size in needed_sizes(loops).items()]  # in bytes
        self._private_size = 0
        self._kept: list[Any] = []  # everything that the tables point into
        entries = [entry for loop in loops for entry in self._entries(ranked(loop))]
        codes = jit.compiled([kernel for kernel, _, _ in entries])
        self._kept += codes
        self._space = 8 * max((len(k.inputs) + len(k.results) + 1) * (PITCH + 1) for k, _, _ in entries)
        self._driver = jit.driver()
        groups: list[tuple[Schedule, list[list[int]]]] = []
        for (_, plan, words), code in zip(entries, codes):
            words[Header.KERNEL] = code.address
            if groups and not (plan.colours or groups[-1][0].colours):
                previous = groups[-1][1][-1]
                previous[Header.NEXT] = len(previous)
                groups[-1][1].append(words)
            else:
                groups.append((plan, [words]))
        self._passes = [
            _Pass(self._address(np.concatenate(tables, dtype=np.int64)), plan.colours, plan.chunks)
            for plan, tables in groups
        ]

    def _address(self, array: Any) -> int:
        self._kept.append(array)
        return array.ctypes.data

    def _entries(self, loop: Loop) -> list[tuple[Kernel, Schedule, list[int]]]:
        """The loop's kernel and table, then those of the loops that add up its private copies."""
        rows = row_starts(loop)
        plan = schedule(loop, rows)
        if rows is None:
            places = [self._place(access, loop, plan) for access in loop.reads + loop.writes]
            lengths, extents = 0, [loop.shape[axis] for axis in plan.order]
        else:
            places = [self._ragged_place(access, rows) for access in loop.reads + loop.writes]
            lengths, extents = self._address(np.diff(rows, append=loop.size)), [len(rows), 0]
        merges = []
        for k in plan.private:
            buffer, positions = loop.writes[k]
            least, most = extremes(positions, loop.shape)
            span, place = most - least + 1, places[len(loop.reads) + k]
            place[:3] = _PRIVATE, place[1] + self._private_size - least, span
            source, target = (
                Access(_PRIVATE, Affine(self._private_size, (span, 1))),
                Access(buffer, Affine(least, (0, 1))),
            )
            merges += self._entries(Loop((plan.chunks, span), _COPIED, (source,), _COPIED, (target,)))
            self._private_size += span * plan.chunks
        still = [place[-1] == 0 for place in places]
        width = 1 if loop.shape == (1,) and all(still) else jit.vector_width()
        kernel = Kernel(
            loop.inputs, tuple(still[: len(loop.reads)]), loop.results, tuple(still[len(loop.reads) :]), width
        )
        header = [0, 0, width, len(loop.reads), len(loop.writes), len(extents), plan.chunks]
        header += [plan.order.index(plan.cut_axis), plan.chunk_length, lengths, *extents]
        return [(kernel, plan, header + [word for place in places for word in place]), *merges]

    def _place(self, access: Access, loop: Loop, plan: Schedule) -> list[int]:
        if isinstance(access.positions, Affine):
            (base, strides), index = access.positions, 0
        else:
            listing = np.ascontiguousarray(access.positions, np.int64)
            strides = tuple(step // 8 for step in np.broadcast_to(listing, loop.shape).strides)
            base, index = 0, self._address(listing)
        step = strides[plan.cut_axis] * plan.chunk_length
        return [access.buffer, base, 0, index, step, 0, *(strides[axis] for axis in plan.order)]

    def _ragged_place(self, access: Access, rows: Integers) -> list[int]:
        buffer, positions = access
        if isinstance(positions, Affine):
            starts, stride = positions.offset + positions.strides[0] * rows, positions.strides[0]
        else:
            starts, stride = positions[rows], row_stride(positions)
        return [buffer, 0, 0, 0, 0, self._address(starts.astype(np.int64)), 0, stride]

    def run(self, buffers: Buffers) -> None:
        for buffer, size in self._sizes:
            if buffers[buffer].nbytes < size:
                raise IndexError("a loop reaches past the end of a buffer")
        if self._private_size:
            buffers = (*buffers, *buffers[:1] * (_PRIVATE - len(buffers)), np.zeros(self._private_size))
        for table, colours, chunks in self._passes:
            if not colours and self._driver(table, buffers, self._space, None, 0):
                raise MemoryError
            for colour in range(colours):
                counter = ctypes.c_int64(colour)
                share(partial(self._call, table, buffers, ctypes.byref(counter), colours), chunks // colours)

    def _call(self, table: int, buffers: Buffers, counter: Any, step: int) -> None:
        if self._driver(table, buffers, self._space, counter, step):
            raise MemoryError
