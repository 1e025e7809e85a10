"""Exact derivatives against differences, along a few directions, so that the cost does not grow with the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from symopt.engines.scaling import scale
from symopt.pipeline.unknowns import Unknowns
from symopt.vectors import Operator, Vector

_STEPS = 10.0 ** -np.arange(2, 10)  # of each variable's size; which is best depends on the model
_OFFSETS = (
    1e-3,
    0.3,
    0.0,
)  # from the start, in the same unit; the later ones only if rounding or the domain is in the way
AGREEMENT = 1e-5


class Discrepancies(NamedTuple):
    """Relative differences; NaN where no difference could be taken."""

    gradient: float
    hessian: float


class Function(Protocol):
    def value(self, x: Vector) -> float: ...

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]: ...

    def hessian_operator(self, x: Vector) -> Operator: ...


def discrepancies(objective: Function, unknowns: Unknowns, start: Vector) -> Discrepancies:
    """Taken beside the start, which is often on a kink, a bound or a stationary point."""
    random, (lower, upper) = np.random.default_rng(0), unknowns.box
    gaps = Discrepancies(math.nan, math.nan)
    with np.errstate(all="ignore"):
        sizes = np.minimum(scale(start), upper - lower) * random.uniform(0.5, 1, len(start))
        away = np.where(
            start - lower < sizes / 2, 1, np.where(upper - start < sizes / 2, -1, random.choice([-1, 1], len(start)))
        )
        for x in (start + offset * away * sizes for offset in _OFFSETS):
            if math.isfinite(objective.value(x)):
                gaps = Discrepancies(*map(float, np.fmin(gaps, _at(objective, unknowns, x, sizes))))
            if gaps.gradient <= AGREEMENT and gaps.hessian <= AGREEMENT:
                break
    return gaps


def _at(objective: Function, unknowns: Unknowns, x: Vector, sizes: Vector) -> Discrepancies:
    def gradient_at(point: Vector) -> Vector:
        return objective.value_and_gradient(point)[1]

    gradient, (lower, upper) = gradient_at(x), unknowns.box
    direction = np.where(gradient < 0, -sizes, sizes)  # so that the slope is not a small difference of large terms
    room = np.minimum(x - lower, upper - x)
    steps = [step for step in _STEPS if (step * sizes <= room).all()]

    def least(function: Callable[[Vector], Any], exact: Any) -> float:
        estimates = ((function(x + step * direction) - function(x - step * direction)) / (2 * step) for step in steps)
        return min(filter(math.isfinite, (_gap(estimate, exact) for estimate in estimates)), default=math.nan)

    return Discrepancies(
        least(objective.value, gradient @ direction), least(gradient_at, objective.hessian_operator(x)(direction))
    )


def _gap(estimate: Any, exact: Any) -> float:
    size = max(np.abs(estimate).max(initial=0), np.abs(exact).max(initial=0))
    return float(np.abs(estimate - exact).max(initial=0) / (size or 1.0))
