"""The rounding error of f, which decides when differences of f stop meaning anything."""

from __future__ import annotations

import math

from symopt.engines.state import Point, Run
from symopt.linalg.eigen import irregular
from symopt.linalg.norms import largest, length
from symopt.vectors import EPS, Vector

NO_DIGITS = 1e-6  # of the gain so far; the error at the start must be smaller again by as much
NEGLIGIBLE = 1e-24  # of the gain so far
_PROBES = ((0.0011, 3), (0.0037, -7), (0.0083, 19))  # a part of the step, and some units in the last place of x


def least_noise(f: float) -> float:
    return 16 * EPS * abs(f)


def measured_noise(run: Run, point: Point, step: Vector, weights: Vector) -> float:
    """How far f strays, over very short moves, from what its gradients say. Cancellation can make this far more than
    a rounding of f itself."""
    jitter, strays = EPS * point.x * irregular(len(step)), []
    step = step / max(1.0, largest(step) / (largest(point.x) or 1.0))  # along a level valley it may be enormous
    for part, ulps in _PROBES:
        probe = run.at(point.x + part * step + ulps * jitter)
        stray = abs(probe.f - point.f - 0.5 * (point.g + probe.g).dot(probe.x - point.x))
        strays.append(stray if math.isfinite(stray) else 0.0)
    # What grows as the cube of the distance is the shape of f, not its noise.
    is_shape = 0 < 15 * strays[0] < strays[1] and 5 * strays[1] < strays[2]
    worst = 0.0 if is_shape else max(strays)
    if run.structure.kinks:  # a jump is no rounding error
        worst = min(worst, 1e3 * EPS * (abs(point.f) + weights.dot(point.x**2)))
    # An integration's error shows only where its steps change, which short moves seldom meet.
    known = run.objective.rounding_error(point.x) if run.structure.tolerance else 0.0
    return max(4 * worst, least_noise(point.f), known)


def granularity(point: Point, weights: Vector) -> float:
    """By how much f rises from a minimum when x is rounded."""
    return float((10 * EPS * length(point.x, weights)) ** 2)


def most_noise(run: Run, point: Point, weights: Vector) -> float:
    """No measurement above this is rounding error; the formula gives the limit for a small model."""
    bound = run.objective.rounding_error(point.x) if run.is_cheap else 0.0
    of_sums = EPS * length(point.x, weights) * math.sqrt(abs(point.f))  # a product with a matrix is not in the bound
    return 1e3 * (bound + of_sums + granularity(point, weights)) if bound else math.inf
