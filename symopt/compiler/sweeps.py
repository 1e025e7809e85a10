"""The chain rule between stages: forward for the values, back for the gradient, and both again for H·v."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import groupby
from typing import Any

from symopt.backends.loops import Backend, Buffers, Loop, Routine
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants, Step

Sweep = Callable[[Buffers, Constants], None]


def value_steps(plan: Plan) -> list[Step]:
    return [step for stage in plan.stages for step in stage.value_steps()]


def gradient_steps(plan: Plan) -> list[Step]:
    """Needs the weights of the outputs in their adjoints."""
    forward = [step for stage in plan.inner for step in stage.value_steps()]
    return forward + [step for stage in plan.stages[::-1] if stage.differentiated for step in stage.adjoint_steps()]


def hessian_product_steps(plan: Plan) -> list[Step]:
    """Needs the values and adjoints of the point, and the direction in the tangents."""
    forward = [step for stage in plan.inner if stage.differentiated for step in stage.tangent_steps()]
    back = [step for stage in plan.stages[::-1] if stage.differentiated for step in stage.second_adjoint_steps()]
    return forward + back


class Sweeps:
    """Each is derived and compiled when it is first used."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self._plan, self._backend = plan, backend

    @cached_property
    def value(self) -> Sweep:
        return self._compiled(value_steps(self._plan))

    @cached_property
    def gradient(self) -> Sweep:
        return self._compiled(gradient_steps(self._plan))

    @cached_property
    def hessian_product(self) -> Sweep:
        return self._compiled(hessian_product_steps(self._plan))

    def _compiled(self, steps: list[Step]) -> Sweep:
        """Loops that follow one another go to the back end together."""
        parts: list[Sweep] = []
        for is_loop, run in groupby(steps, lambda step: isinstance(step, Loop)):
            group: list[Any] = list(run)
            parts += [_without_constants(self._backend(group))] if is_loop else group
        if len(parts) == 1:
            return parts[0]

        def sweep(buffers: Buffers, constants: Constants) -> None:
            for part in parts:
                part(buffers, constants)

        return sweep


def _without_constants(routine: Routine) -> Sweep:
    return lambda buffers, constants: routine(buffers)
