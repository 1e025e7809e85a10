"""Whether every local optimum of a model is a global one, where that can be proved or disproved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.compiler.composition import Prover
from symopt.linalg.definiteness import FLAT, Definiteness, definiteness
from symopt.pipeline.compiled import CompiledModel
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Vector

_CLEARLY = 1e-6  # of the Hessian's diagonal, to disprove convexity at a point where the Hessian may have lost digits


_SEVERAL = "there may be several local optima; --starts looks for them"


class Convexity(NamedTuple):
    """Of the function that is minimised, so that for `maximize` it is the objective's concavity. None is unknown."""

    holds: bool | None
    reason: str


@with_deep_stack
def convexity(model: CompiledModel, x: Vector) -> Convexity:
    found = _of_objective(model, x)
    if (rows := model.constraints) is None:
        return found
    if not found.holds:  # what curves the wrong way may be a direction that the constraints forbid
        return Convexity(None, f"the objective is not shown to be; {_SEVERAL}")
    for constraint, part in model.rows:
        for sign, limits in ((1.0, rows.upper), (-1.0, rows.lower)):
            weights = np.zeros(len(limits))
            weights[part] = sign * np.isfinite(limits[part])
            with np.errstate(all="ignore"):
                if not rows.has_convex_rows(x, weights):
                    return Convexity(None, f"{constraint.name} is not shown to leave a convex region; {_SEVERAL}")
    return Convexity(True, "the objective and the feasible region are, so any local optimum is global")


def _of_objective(model: CompiledModel, x: Vector) -> Convexity:
    structure = model.objective.structure
    is_quadratic = structure.quadratic and not structure.kinks
    sign = _curvature(model, x, FLAT) if is_quadratic else None
    if sign == "definite":
        return Convexity(True, "a quadratic with a definite Hessian, so the optimum is unique")
    with np.errstate(all="ignore"):
        curvature = Prover(model.objective.constants, model.unknowns.placement).curvature(model.problem.objective)
    if curvature.concave if model.problem.maximize else curvature.convex:
        return Convexity(True, "by the rules of composition, so any local optimum is global")
    if sign == "singular":
        return Convexity(True, "a quadratic whose Hessian is semidefinite, to within rounding")
    if sign == "negative":
        return Convexity(False, "a quadratic that curves the wrong way in some direction")
    if not structure.kinks and _curvature(model, x, _CLEARLY) == "negative":
        return Convexity(False, "at the start it curves the wrong way in some direction")
    return Convexity(None, _SEVERAL)


def _curvature(model: CompiledModel, x: Vector, tolerance: float) -> Definiteness | None:
    if model.objective.structure.hessian == "matrix-free" or not len(x):
        return None
    with np.errstate(all="ignore"):
        hessian, bounds = model.objective.hessian(x), model.unknowns.bounds
        if bounds is not None and not (movable := bounds.lower < bounds.upper).all():
            hessian = hessian.restricted(movable)
        return definiteness(hessian, tolerance) if hessian.is_finite() else None
