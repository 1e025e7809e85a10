"""Whether every local optimum of a model is a global one, where that can be proved or disproved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.analysis.composition import Prover
from symopt.linalg.definiteness import Definiteness, definiteness
from symopt.pipeline.compiled import CompiledModel
from symopt.recursion import deeply
from symopt.vectors import Vector

_FLAT = 1e-12  # of the Hessian's diagonal
_CLEARLY = 1e-6  # the same, to disprove convexity at a point where the Hessian may have lost digits


class Convexity(NamedTuple):
    """Of the function that is minimised, so that for `maximize` it is the objective's concavity. None is unknown."""

    holds: bool | None
    reason: str


@deeply
def convexity(model: CompiledModel, x: Vector) -> Convexity:
    structure = model.objective.structure
    is_quadratic = structure.quadratic and not structure.kinks
    sign = _curvature(model, x, _FLAT) if is_quadratic else None
    if sign == "definite":
        return Convexity(True, "a quadratic with a definite Hessian, so the optimum is unique")
    with np.errstate(all="ignore"):
        shape = Prover(model.objective.constants, model.unknowns.placement).shape(model.problem.objective)
    if shape.concave if model.problem.maximize else shape.convex:
        return Convexity(True, "by the rules of composition, so any local optimum is global")
    if sign == "singular":
        return Convexity(True, "a quadratic whose Hessian is semidefinite, to within rounding")
    if sign == "negative":
        return Convexity(False, "a quadratic that curves the wrong way in some direction")
    if not structure.kinks and _curvature(model, x, _CLEARLY) == "negative":
        return Convexity(False, "at the start it curves the wrong way in some direction")
    return Convexity(None, "there may be several local optima; --starts looks for them")


def _curvature(model: CompiledModel, x: Vector, tolerance: float) -> Definiteness | None:
    if model.objective.structure.hessian == "matrix-free" or not len(x):
        return None
    with np.errstate(all="ignore"):
        hessian, bounds = model.objective.hessian(x), model.unknowns.bounds
        if bounds is not None and not (movable := bounds.lower < bounds.upper).all():
            hessian = hessian.restricted(movable)
        return definiteness(hessian, tolerance) if hessian.is_finite() else None
