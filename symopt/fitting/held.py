"""A fit with one quantity held at a value: a variable by its bounds, or a `let` by a constraint."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from symopt.compiler.constraints import CompiledConstraints, constraint_program
from symopt.ir.problem import Constraint, Definition, Given
from symopt.pipeline.compiled import CompiledModel
from symopt.runtime.recursion import with_deep_stack

Holder = Callable[[float], CompiledModel]


def holding_unknown(model: CompiledModel, number: int) -> Holder:
    placement = model.unknowns.placement
    position, size = np.flatnonzero(placement.free)[number], len(placement.free)

    def held_at(value: float) -> CompiledModel:
        lower = np.full(size, -np.inf) if placement.lower is None else placement.lower.copy()
        upper = np.full(size, np.inf) if placement.upper is None else placement.upper.copy()
        lower[position] = upper[position] = value
        return model.with_placement(lower=lower, upper=upper)

    return held_at


@with_deep_stack
def holding_let(model: CompiledModel, let: Definition, size: float) -> Holder:
    """The row is in units of `size`, so that its tolerance suits it."""
    level, unit = (Given(name, let.span, (), ()) for name in ("level", "unit"))
    row = Constraint(f"{let.name} held", True, let.span, let.at() / unit.at(), level.at(), level.at(), (), (), ())
    problem = dataclasses.replace(model.problem, constraints=(*model.problem.constraints, row))
    constants = {**model.objective.constants, level: np.array(0.0), unit: np.array(size)}
    program = constraint_program(problem, constants, model.objective.program.backend_name)

    def held_at(value: float) -> CompiledModel:
        rows = CompiledConstraints(program, {**constants, level: np.array(value / size)})
        return CompiledModel(model.inputs, problem, model.unknowns, model.objective, rows, {})

    return held_at
