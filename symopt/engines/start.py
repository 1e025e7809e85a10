"""Moving a start off the edge of the domain."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.state import Point, Run
from symopt.linalg.base import all_finite
from symopt.protocol import Bounds
from symopt.vectors import Vector

_NUDGES = (1e-2, 1e-5, 1e-9)  # of a variable's size, or of the room between its bounds


def is_usable(point: Point) -> bool:
    return math.isfinite(point.f) and (math.isfinite(point.g.dot(point.g)) or all_finite(point.g))


def inward_signs(bounds: Bounds | None, x: Vector) -> Vector:
    """1 on a lower bound, −1 on an upper one, and 0 elsewhere."""
    if bounds is None:
        return np.zeros(len(x))
    return (x <= bounds.lower).astype(float) - (x >= bounds.upper)


def usable_start(run: Run, x0: Vector) -> Point:
    """The start, or a point beside it if it lies on a bound where f is infinite, or where f has an infinite slope.

    If there is none, the start itself, for the caller to refuse.
    """
    start = run.evaluate(x0.copy())
    if is_usable(start):
        return start
    size, inward = scale(x0), inward_signs(run.bounds, x0)
    if run.bounds is not None:
        size = np.minimum(size, run.bounds.upper - run.bounds.lower)
    steep = (~np.isfinite(start.g) & math.isfinite(start.f)).astype(float)
    downhill = np.where(inward != 0, inward, np.where(start.g > 0, -1.0, 1.0))
    directions: list[Vector] = [steep * downhill, steep * -downhill, inward, inward * np.linspace(0.5, 1, len(x0))]
    for direction in (direction for direction in directions if direction.any()):
        for nudge in _NUDGES:
            if is_usable(moved := run.at(x0 + nudge * size * direction)):
                return moved
    return start
