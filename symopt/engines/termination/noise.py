"""The rounding error of f, which decides when differences of f stop meaning anything."""

from __future__ import annotations

import math

from symopt.engines.state import Point, Run
from symopt.linalg.eigen import irregular
from symopt.vectors import EPS, Vector

_PROBES = ((0.0011, 3), (0.0037, -7), (0.0083, 19))  # a part of the step, and some units in the last place of x


def least_noise(f: float) -> float:
    return 16 * EPS * abs(f)


def measured_noise(run: Run, point: Point, step: Vector, weights: Vector) -> float:
    """How far f strays, over very short moves, from what its gradients say. Cancellation can make this far more than
    a rounding of f itself."""
    jitter, strays = EPS * point.x * irregular(len(step)), []
    for part, ulps in _PROBES:
        probe = run.evaluate(run.project(point.x + part * step + ulps * jitter))
        stray = abs(probe.f - point.f - 0.5 * (point.g + probe.g).dot(probe.x - point.x))
        strays.append(stray if math.isfinite(stray) else 0.0)
    # What grows as the cube of the distance is the shape of f, not its noise.
    is_shape = 0 < 15 * strays[0] < strays[1] and 5 * strays[1] < strays[2]
    worst = 0.0 if is_shape else max(strays)
    if run.structure.kinks:  # a jump is no rounding error
        worst = min(worst, 1e3 * EPS * (abs(point.f) + weights.dot(point.x**2)))
    return max(4 * worst, least_noise(point.f))
