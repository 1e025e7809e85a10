"""The chain rule between stages: forward for the values, back for the gradient, and both again for H·v."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from symopt.backends.loops import Backend, Buffer, Buffers, Loop, Routine, Scan
from symopt.compiler.loop_fusion import (
    LARGE,
    Extent,
    fused,
    needing_zeros,
    reading_variables_in_place,
    unrolled,
    with_assignments,
    zeroing,
)
from symopt.compiler.plan import Plan
from symopt.compiler.row_blocks import RowBlocks
from symopt.compiler.stages.base import Constants, Stage, Step, Sweep
from symopt.compiler.stages.kernel import KernelStage

_MAX_LEAN_STAGES = 50
_ZEROED_BY_THREADS = 500_000  # elements


def value_steps(plan: Plan) -> list[Step]:
    return [step for stage in plan.stages for step in stage.value_steps()]


def gradient_steps(plan: Plan) -> list[Step]:
    """Needs the weights of the outputs in their adjoints."""
    forward = [step for stage in plan.inner for step in stage.value_steps()]
    return forward + [step for stage in plan.stages[::-1] if stage.differentiated for step in stage.adjoint_steps()]


def tangent_steps(stages: Sequence[Stage]) -> list[Step]:
    """Needs the values of the point, and the direction in the tangents."""
    return [step for stage in stages if stage.differentiated for step in stage.tangent_steps()]


def hessian_product_steps(plan: Plan) -> list[Step]:
    """Needs the values and adjoints of the point, and the direction in the tangents."""
    back = [step for stage in plan.stages[::-1] if stage.differentiated for step in stage.second_adjoint_steps()]
    return tangent_steps(plan.inner) + back


class LeanGradient(NamedTuple):
    """It reads the variables from a buffer of their own, and needs zeros only in these parts of two others."""

    routine: Routine
    zeroed_values: list[slice]
    zeroed_adjoints: list[slice]


class Sweeps:
    """Each is derived and compiled when it is first used."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self._plan, self._backend = plan, backend

    @cached_property
    def value(self) -> Sweep:
        return compiled(value_steps(self._plan), self._backend)

    @cached_property
    def gradient(self) -> Sweep:
        return compiled(gradient_steps(self._plan), self._backend)

    @cached_property
    def gradient_by_rows(self) -> Sweep | None:
        """Only for a dense matrix."""
        return RowBlocks.of(self._plan, self._backend)

    @cached_property
    def lean_gradient(self) -> LeanGradient | None:
        """For a large plan of loops alone."""
        plan = self._plan
        if plan.size < LARGE or len(plan.stages) > _MAX_LEAN_STAGES:
            return None
        if not all(isinstance(stage, KernelStage) for stage in plan.stages):
            return None
        if not (loops := [step for step in gradient_steps(plan) if isinstance(step, Loop)]):
            return None
        loops = with_assignments(fused([unrolled(reading_variables_in_place(loop)) for loop in loops]))
        zeroed: list[list[slice]] = []
        first: list[Loop] = []
        for wanted in Extent(Buffer.VALUES, 0, -1), Extent(Buffer.ADJOINTS, 0, plan.variables - 1):
            parts = needing_zeros(loops, wanted)
            zeroed.append([part for part in parts if part.stop - part.start < _ZEROED_BY_THREADS])
            first += [zeroing(wanted.buffer, part) for part in parts if part not in zeroed[-1]]
        return LeanGradient(self._backend.loops(first + loops), *zeroed)

    @cached_property
    def tangent(self) -> Sweep:
        return compiled(tangent_steps(self._plan.stages), self._backend)

    @cached_property
    def hessian_product(self) -> Sweep:
        return compiled(hessian_product_steps(self._plan), self._backend)


def compiled(steps: Sequence[Step], backend: Backend) -> Sweep:
    """Loops that follow one another go to the back end together."""
    parts: list[Sweep] = []
    for kind, run in groupby(steps, type):
        group: list[Any] = list(run)
        if kind is Loop:
            parts.append(_without_constants(backend.loops(group)))
        else:
            parts += [_without_constants(backend.scan(scan)) for scan in group] if kind is Scan else group
    if len(parts) == 1:
        return parts[0]

    def sweep(buffers: Buffers, constants: Constants) -> None:
        for part in parts:
            part(buffers, constants)

    return sweep


def _without_constants(routine: Routine) -> Sweep:
    return lambda buffers, constants: routine(buffers)
