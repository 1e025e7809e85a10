"""Telling a minimum from a limit that is approached ever more slowly, until doubles can no longer follow.

A negative binomial tends to a Poisson distribution, and c·(tᵐ − 1) to a logarithm. Out there the derivatives are
rounding error, so the test is on the profile of f: its least value with one variable held at other sizes. Towards a
limit, the profile is level ahead and rises behind, out of the noise, as an exponential or a negative power does.
"""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run
from symopt.engines.termination.noise import granularity
from symopt.engines.termination.second_order import Curvature, curvature_at
from symopt.vectors import Vector

_MAX_TESTED = 4  # variables
_LEVEL = 30  # between the noise and the least rise that is read, and between the rises
_LEAST_NOISE = 1e-15  # of the gain so far
# The logarithm of an exponential has one slope, and that of a negative power is flatter near the limit. Where a line
# of minima ends, f rises as a positive power, whose logarithm is steeper there: by 1.76 times for the sixth power.
_MAX_STEEPENING = 1.5
_STRIDES = 8  # in which the profile is followed back
_MAX_BISECTIONS = 40
_MAX_STEPS = 30  # of Newton's method, for one value of the profile


def heading_to_a_limit(run: Run, point: Point, start: Point, curvature: Curvature, noise: float) -> Vector | None:
    """For a small, smooth model: the way that those variables go which grow as f levels off, if any do."""
    if not run.is_cheap or run.structure.kinks or run.structure.quadratic:
        return None
    noise = max(noise, granularity(point, curvature.weights), _LEAST_NOISE * (start.f - point.f))
    # A solve that has hardly moved may have started out there.
    behind = np.where(np.abs(point.x - start.x) > 0.5 * np.abs(point.x), start.x, 1e-4 * point.x)
    # Those that f holds least firmly for their size come first, or that the Hessian's doubtful directions move most.
    size, roots = scale(point.x), np.sqrt(curvature.weights)
    looseness = sum((np.abs(direction) for direction in curvature.doubtful), 1 / roots) / size
    looseness *= np.abs(point.x) > np.abs(behind)
    if run.bounds is not None:
        looseness *= np.isinf(np.where(point.x > behind, run.bounds.upper, run.bounds.lower))
    for k in np.argsort(-looseness)[: min(_MAX_TESTED, np.count_nonzero(looseness))]:
        if (inner := _Profile(run, point, int(k), behind, noise).point_before_a_limit()) is not None:
            moved = point.x - inner.x
            growth = np.abs(moved) / scale(point.x) * (np.abs(point.x) > np.abs(inner.x))
            return moved * (growth > 0.3 * growth[k])
    return None


class _Profile:
    """By variable k, around a point. `behind` is where each variable came from."""

    def __init__(self, run: Run, point: Point, k: int, behind: Vector, noise: float) -> None:
        self._run, self._point, self._k, self._behind, self._noise = run, point, k, behind, noise
        self._others = np.arange(len(behind)) != k
        self._unit = abs(behind[k]) or 1e-4 * min(abs(point.x[k]), 1.0)
        self._known = [point]

    def point_before_a_limit(self) -> Point | None:
        """A point on the way here, if the profile has the shape of a limit."""
        k, point, noise = self._k, self._point, self._noise
        ahead = self._at(2 * point.x[k] - self._behind[k])
        if ahead is not None and self._rise(ahead) > 4 * max(noise, self._run.objective.rounding_error(ahead.x)):
            return None
        self._known = [point]
        for position in np.linspace(self._position(point.x[k]), self._position(self._behind[k]), _STRIDES + 1)[1:]:
            if (found := self._at(self._unit * math.sinh(position))) is None or self._rise(found) > _LEVEL**3 * noise:
                break
        near, middle, far = (self._where_it_rises_by(_LEVEL**power * noise) for power in (1, 2, 3))
        if near is None or middle is None or far is None:
            return None
        return far if 0 < self._log_slope(near, middle) < _MAX_STEEPENING * self._log_slope(middle, far) else None

    def _rise(self, found: Point) -> float:
        return found.f - self._point.f

    def _log_slope(self, a: Point, b: Point) -> float:
        return math.log(self._rise(b) / self._rise(a)) / (abs(b.x[self._k] - a.x[self._k]) or math.inf)

    def _position(self, value: float) -> float:
        """Even near 0, and by decades far from it."""
        return math.asinh(value / self._unit)

    def _by_distance_from(self, value: float) -> list[Point]:
        return sorted(self._known, key=lambda found: abs(self._position(found.x[self._k]) - self._position(value)))

    def _where_it_rises_by(self, rise: float) -> Point | None:
        """To within a factor of 1.5, by bisection."""
        for _ in range(_MAX_BISECTIONS):
            order = self._by_distance_from(self._point.x[self._k])
            above = next((number for number, found in enumerate(order) if self._rise(found) > rise / 1.5), None)
            if above is None or self._rise(order[above]) < 1.5 * rise:
                return None if above is None else order[above]
            position = sum(self._position(found.x[self._k]) for found in order[above - 1 : above + 1]) / 2
            if self._at(self._unit * math.sinh(position)) is None:
                break
        return None

    def _at(self, value: float) -> Point | None:
        """The lowest point with variable k at `value`. None if Newton's method does not get there."""
        run = self._run
        trials = (run.evaluate(run.project(np.where(self._others, x, value))) for x in self._guesses(value))
        best = min(filter(is_usable, trials), key=lambda trial: trial.f, default=None)
        for _ in range(_MAX_STEPS):
            if best is None:
                break
            free = run.free(best)
            curvature = curvature_at(run, best, self._others if free is None else self._others & free)
            if curvature.decrease(best) <= max(self._noise, 1e-3 * self._rise(best)):
                self._known.append(best)
                return best
            f, x = best.f, best.x
            trials = (run.evaluate(run.project(x + 0.5**halvings * curvature.step)) for halvings in range(20))
            best = next((trial for trial in trials if is_usable(trial) and trial.f < f), None)
        return None

    def _guesses(self, value: float) -> list[Vector]:
        """The other variables may stay, go along a line with variable k, or keep a product with it."""
        k, (nearest, *rest) = self._k, self._by_distance_from(value)
        x, other = nearest.x, rest[0].x if rest else self._behind
        factor, grows = value / (x[k] or math.inf), np.abs(self._point.x) > 10 * np.abs(self._behind)
        line = x + (value - x[k]) / (other[k] - x[k] or math.inf) * (other - x)
        return [x, line, np.where(grows, factor * x, x), np.where(grows, factor * x, x / np.float64(factor))]
