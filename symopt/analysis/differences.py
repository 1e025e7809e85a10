"""Exact derivatives against differences, along a few directions, so that the cost does not grow with the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symopt.model import Model
from symopt.protocol import Vector

_STEPS = 10.0 ** -np.arange(2, 10)  # of each variable's size; which is best depends on the model
_OFF_THE_START = 1e-3


class Discrepancies(NamedTuple):
    """Relative differences; NaN where no difference could be taken."""

    gradient: float
    hessian: float


def discrepancies(model: Model, start: Vector) -> Discrepancies:
    """Taken just beside the start, which is often on a kink, a bound or a stationary point."""
    random, (lower, upper) = np.random.default_rng(0), model.bounds
    with np.errstate(all="ignore"):
        sizes = np.minimum(np.where(start != 0, np.abs(start), 1.0), upper - lower)
        away = np.where(start <= lower, 1, np.where(start >= upper, -1, random.choice([-1, 1], model.n)))
        x = np.clip(start + _OFF_THE_START * away * sizes * random.uniform(0.5, 1, model.n), lower, upper)
        x = x if math.isfinite(model.value(x)) else start
        gradient = model.gradient(x)
        # Uphill in every variable, so that the slope is not a small difference of large terms.
        direction = sizes * random.uniform(0.5, 1, model.n) * np.where(gradient < 0, -1, 1)

        def least(function: Callable[[Vector], Any], exact: Any) -> float:
            pairs = ((step, x + step * direction, x - step * direction) for step in _STEPS)
            inside = (pair for pair in pairs if all(((lower <= p) & (p <= upper)).all() for p in pair[1:]))
            gaps = [_gap((function(ahead) - function(behind)) / (2 * step), exact) for step, ahead, behind in inside]
            return min(filter(math.isfinite, gaps), default=math.nan)

        return Discrepancies(least(model.value, gradient @ direction), least(model.gradient, model.hessp(x, direction)))


def _gap(estimate: Any, exact: Any) -> float:
    size = max(np.abs(estimate).max(initial=0), np.abs(exact).max(initial=0))
    return float(np.abs(estimate - exact).max(initial=0) / (size or 1.0))
