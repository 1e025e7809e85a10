"""What `symopt check` tells of a model's recurrences and differential equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.compiler.stages.ode import OdeStage
from symopt.ir.problem import Array
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import System
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector


class Recurring(NamedTuple):
    names: list[str]
    steps: int


class Integrated(NamedTuple):
    """One system at a point. The counts are over all its members, which are independent."""

    states: list[Array]
    members: int
    tolerance: float
    steps: int
    implicit_steps: int


def recurrences_of(model: CompiledModel) -> list[Recurring]:
    found = dict.fromkeys(array.recurrence for array in model.problem.arrays.values() if isinstance(array, Recurrent))
    return [Recurring([member.name for member in own.members], own.steps) for own in found]


def integrations_at(model: CompiledModel, x: Vector) -> list[Integrated]:
    found: dict[System, Integrated] = {}
    for function in filter(None, (model.objective, model.constraints)):
        for stage in (own for own in function.code.plan.inner if isinstance(own, OdeStage)):
            iterations, system = (
                stage.solution(function.swept_for_values(x)).steps.record[2::3],
                stage.places[0].state.system,
            )
            counts = len(iterations), int(np.count_nonzero(iterations))
            found.setdefault(
                system, Integrated(list(system.states), stage.integrator.members, system.tolerance, *counts)
            )
    return list(found.values())
