"""Several methods on the same models."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from symopt.engines.outcome import Outcome
from symopt.engines.registry import CONSTRAINED_METHODS, make_engine
from symopt.errors import ModelError
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.task import solve_once
from symopt.protocol import Objective, Structure
from symopt.vectors import Vector

USUAL_METHODS = ("auto", "newton", "newton-cg", "bfgs", "lbfgs", "cg", "steepest", "lm", *CONSTRAINED_METHODS)
_ANY_MODEL = Structure(quadratic=True, least_squares=True)


class Contender(NamedTuple):
    method: str
    linesearch: str | None

    def __str__(self) -> str:
        return f"{self.method} / {self.linesearch}" if self.linesearch else self.method

    def objection(self, model: CompiledModel | None = None) -> ModelError | None:
        """Why this cannot run on the model, or without one, on any model."""
        try:
            if model is not None:
                model.task.engine(self.method, self.linesearch, None)
            else:
                make_engine(*self, None, structure=_ANY_MODEL, n=1, bounded=False)
        except ModelError as error:
            return error
        return None


def contenders(methods: Sequence[str], linesearches: Sequence[str]) -> list[Contender]:
    """Every pairing that can work. A method that takes none of the line searches runs in its own way."""
    alone = [Contender(method, None) for method in dict.fromkeys(methods)]
    for contender in (*alone, *(Contender("steepest", rule) for rule in linesearches)):
        if error := contender.objection():
            raise error
    found = []
    for own in alone:
        paired = (own._replace(linesearch=rule) for rule in dict.fromkeys(linesearches))
        found += [contender for contender in paired if contender.objection() is None] or [own]
    return found


def trial(model: CompiledModel, contender: Contender, start: Vector, limits: Mapping[str, Any]) -> Outcome:
    """One traced solve, after a short one that leaves nothing for it to compile."""
    limits = {name: value for name, value in model.settings(limits).items() if name in limits}
    settings = {**limits, **contender._asdict(), "trace": True}
    rehearsal = solve_once(model.task, start, {**settings, "max_iter": min(2, limits.get("max_iter", 2))})
    return rehearsal if rehearsal.status == "interrupted" else solve_once(model.task, start, settings)


def warm_up(objective: Objective, start: Vector) -> None:
    """Compile what the verdict needs, which a short solve does not reach."""
    with np.errstate(all="ignore"):
        objective.value(start), objective.hessian_operator(start)(start)
        if objective.n and objective.structure.hessian != "matrix-free":
            objective.hessian(start)


def performance_ratios(costs: Mapping[str, ArrayLike]) -> dict[str, Vector]:
    """Each cost over the least on the same model, as Dolan and Moré (2002) define it; infinite for a failure."""
    try:
        table = np.array(list(costs.values()), float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or not table.size or (table <= 0).any():
        raise ModelError("costs must give each method one positive number for each model, and inf for a failure")
    table[np.isnan(table)] = math.inf
    least = table.min(axis=0)
    return dict(zip(costs, table / np.where(least < math.inf, least, 1.0)))
