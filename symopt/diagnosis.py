"""What kind of point is this, and how fast did the method get there?"""

from __future__ import annotations

import math
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symopt.analysis.rates import Rate, convergence_rate
from symopt.callables.arguments import real_array
from symopt.callables.objective import CallableObjective
from symopt.engines.state import Run
from symopt.engines.verdict.second_order import curvature_at
from symopt.errors import ModelError
from symopt.linalg import as_symmetric
from symopt.linalg.base import all_finite
from symopt.protocol import Bounds
from symopt.vectors import Mask, Vector

__all__ = ["PointKind", "Rate", "classify_point", "convergence_rate"]

_NEAR = 1e-8  # of a variable's size: about how well the values of f can locate a minimum


class PointKind(StrEnum):
    """What the first- and second-order conditions say of a point."""

    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    SADDLE = "saddle"
    DEGENERATE = "degenerate"  # stationary, and second derivatives cannot decide
    NOT_STATIONARY = "not stationary"


def classify_point(model: Any, x: ArrayLike, *, gtol: float | None = None) -> PointKind:
    """The kind of point that `x` is for the model's objective as written, within its bounds.

    An element of the gradient counts as zero if it is at most `gtol`; by default, if a change of x by one part in 10⁸
    could account for it.
    """
    x = real_array(x, "x").ravel()
    if len(x) != model.n:
        raise ModelError(f"x has {len(x)} elements, but the model has {model.n} unknowns")
    lower, upper = model.bounds
    if ((x < lower) | (x > upper)).any():
        raise ModelError("x is outside the model's bounds")
    g, hessian = model.gradient(x), model.hessian(x)
    if not (all_finite(g) and as_symmetric(hessian).is_finite()):
        raise ModelError("the derivatives are not finite at x")
    zero = _NEAR * (abs(hessian) @ np.maximum(np.abs(x), 1)) if gtol is None else gtol
    sloping, interior = (np.abs(g) > zero) & (lower < upper), (lower < x) & (x < upper)
    if (sloping & interior).any():
        return PointKind.NOT_STATIONARY
    inward = np.where(x == lower, g, -g)[sloping]
    rises, falls = bool((inward > 0).any()), bool((inward < 0).any())
    kind = _by_curvature(model, x, hessian, ~sloping & (lower < upper), interior, rises, falls)
    improves = rises if model.maximizes else falls
    strict = kind in (PointKind.MINIMUM, PointKind.MAXIMUM)
    return PointKind.NOT_STATIONARY if improves and not strict else kind


def _by_curvature(
    model: Any, x: Vector, hessian: Any, level: Mask, interior: Mask, rises: bool, falls: bool
) -> PointKind:
    """`level` variables have no slope. `rises` and `falls` say what f does on leaving the other variables' bounds."""
    unit = float(abs(hessian).max() if len(x) else 0) or 1.0  # where the diagonal is 0, the test takes 1 for it

    def kind(sign: float, free: Mask) -> str:
        """As the verdict of a solve would find it for sign·f."""
        factor, bounds = sign / unit, Bounds(*model.bounds)
        objective = CallableObjective(
            lambda x: factor * model.value(x),
            x,
            lambda x: factor * model.gradient(x),
            lambda x: factor * model.hessian(x),
        )
        run = Run(objective, bounds)
        with np.errstate(all="ignore"):
            return curvature_at(run, run.evaluate(x), free, math.inf).kind

    if not falls and kind(1, level) == "definite":
        return PointKind.MINIMUM
    if not rises and kind(-1, level) == "definite":
        return PointKind.MAXIMUM
    # Curvature that involves a variable on its bound may lead out of the bounds, so it proves nothing.
    falls, rises = falls or kind(1, interior) == "indefinite", rises or kind(-1, interior) == "indefinite"
    return PointKind.SADDLE if rises and falls else PointKind.DEGENERATE
