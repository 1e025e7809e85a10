"""Reaching a minimum on a kink through a path of smoothed problems, on each of which Newton's method is fast."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator

import numpy as np

from symopt.engines.methods.trust_region.iteration import Policy, TrustRegion
from symopt.engines.noise import least_noise
from symopt.engines.scaling import scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Step
from symopt.vectors import Vector

_SHRINK = 0.1
_MAX_WIDTHS = 16
_MAX_STEPS = 200  # for one width
_SOLVED = 1e-7  # a width counts as solved once a step gains only this part of what the smoothing costs
_CLOSE = 1e-11  # the smoothing's last cost, against its first


def follow_smoothing(run: Run, point: Point, start: Point) -> Generator[Step, None, tuple[Point, bool]]:
    """Minimise with the kinks rounded off ever more narrowly. True if that path was followed to its end."""
    width = _first_width(run, point, start)
    x, previous, first_cost = point.x, None, 0.0
    for _ in range(_MAX_WIDTHS):
        guesses = [x] if previous is None else [x, run.project(predicted(x, previous))]
        solved, smooth = _minimised(run, width, guesses, start.x)
        x, previous = smooth.x, x if first_cost else None
        reached = run.evaluate(x)
        cost = abs(smooth.f - reached.f)
        first_cost = first_cost or cost
        if is_usable(reached) and reached.f < point.f:
            point = reached
            yield Step(point)
        if cost <= max(_CLOSE * first_cost, least_noise(point.f)) or np.abs(x).max() > 1e100:
            return point, solved and reached.f <= point.f + 1e-9 * first_cost + least_noise(point.f)
        width *= _SHRINK
    return point, False


def predicted(x: Vector, previous: Vector) -> Vector:
    """The path of minima is nearly straight in the width, so the next follows from the last two."""
    return x + _SHRINK * (x - previous)


def _first_width(run: Run, point: Point, start: Point) -> float:
    """A width at which the smoothing changes f by a tenth of what is at stake."""
    stake = max(start.f - point.f, float(np.abs(point.g) @ scale(point.x, start.x))) or abs(point.f) or 1.0
    width = 1.0
    for _ in range(60):
        smooth = run.objective.smoothed(width)
        assert smooth is not None
        excess = abs(smooth.value(point.x) - point.f) / (0.1 * stake)
        if 0.1 <= excess <= 3:
            break
        width *= min(max(excess**-0.5, 1e-4), 1e4) if 0 < excess < math.inf else 1e4 if excess == 0 else 1e-4
    return width


def _minimised(run: Run, width: float, guesses: list[Vector], origin: Vector) -> tuple[bool, Point]:
    smooth = run.objective.smoothed(width)
    assert smooth is not None
    with run.nested(smooth, run.bounds) as inner:
        point = min(map(inner.evaluate, guesses), key=lambda guess: guess.f if is_usable(guess) else math.inf)
        cost = abs(point.f - run.value(point.x))
        region, count = TrustRegion(inner, origin, Policy()), 0
        for count, step in enumerate(itertools.islice(region.steps(point), _MAX_STEPS), 1):  # noqa: B007
            gain, point = point.f - step.point.f, step.point
            if (region.was_interior and gain <= _SOLVED * cost) or np.abs(point.x).max() > 1e100:
                break
        return count < _MAX_STEPS, point
