"""Bounds for a line-search method, by the two-metric projection of Bertsekas (1982).

The method's own direction moves the free variables. Those that the gradient presses against a bound stay on it, and
those about to reach one are sent straight to it. Left among the free, they would bend the path almost at once, and
the steps would shrink to nothing on the way to a point that is not stationary.
"""

from __future__ import annotations

import numpy as np

from symopt.engines.state import Point
from symopt.protocol import Bounds
from symopt.vectors import EPS, Mask, Vector

_OVERSHOOT = 1 + 8 * EPS  # so that rounding cannot leave a variable just short of its bound


class ActiveSet:
    """The split of the variables at one point. `reach` is the length of a cautious step along −g.

    A variable counts as about to reach its bound if that step would take it there, or if it is within `hair` of it.
    """

    def __init__(self, bounds: Bounds, point: Point, reach: float, hair: Vector | float = 0.0) -> None:
        self.bounds, self.x = bounds, point.x
        self.targets = np.where(point.g > 0, bounds.lower, bounds.upper)
        gaps = np.abs(self.targets - point.x)
        held = (gaps <= reach * np.abs(point.g) + hair) & (point.g != 0)
        self.arriving = np.flatnonzero(held & (gaps > 0))
        held |= bounds.lower == bounds.upper
        self.free: Mask | None = ~held if held.any() else None

    def without_outward(self, direction: Vector) -> Vector:
        """Less what points out from a bound. The gradient points in there, so this only makes the descent steeper."""
        return direction * np.where(direction < 0, self.x > self.bounds.lower, self.x < self.bounds.upper)

    def add_arrivals(self, direction: Vector, step: float) -> None:
        """Make `direction` bring the arriving variables to their bounds at α = `step`."""
        direction[self.arriving] = (self.targets[self.arriving] - self.x[self.arriving]) * (_OVERSHOOT / step)

    def landed(self) -> Vector:
        """The point with the arriving variables on their bounds."""
        x = self.x.copy()
        x[self.arriving] = self.targets[self.arriving]
        return x


def cautious_reach(before: Point, after: Point, otherwise: float) -> float:
    """sᵀy/yᵀy over the variables that moved: the reciprocal of a curvature near the largest that the step met."""
    s = after.x - before.x
    y = (after.g - before.g) * (s != 0)
    curvature, length = float(s.dot(y)), float(y.dot(y))
    return curvature / length if curvature > 0 and length > 0 else otherwise
