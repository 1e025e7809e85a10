"""Telling a minimum from a limit that is approached ever more slowly, until doubles can no longer follow.

A negative binomial tends to a Poisson distribution, and c·(tᵐ − 1) to a logarithm. Out there the derivatives are
rounding error, so the test is on f along a path: a line, or the least value with one variable held at other sizes.
Towards a limit, f is level ahead and rises behind, out of the noise, as an exponential or a negative power does.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symopt.engines.scaling import scale, scattered
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run
from symopt.engines.termination.noise import granularity
from symopt.engines.termination.second_order import Curvature, curvature_at
from symopt.linalg.norms import largest
from symopt.vectors import Vector

_MAX_TESTED = 4  # variables
_LEVEL = 30  # between the noise and the least rise that is read, and between the rises
# The logarithm of an exponential has one slope, and that of a negative power is flatter near the limit. Where a line
# of minima ends, f rises as a positive power, whose logarithm is steeper there: by 1.76 times for the sixth power.
_MAX_STEEPENING = 1.5
_LEAST_GROWTH = 0.1  # of some variable, along a line that is worth following
_SHIFT = 1e-9  # of the diagonal: a smaller eigenvalue may be rounding error
_STRIDES = 8  # in which a path is followed back
_MAX_BISECTIONS = 40
_MAX_STEPS = 30  # of Newton's method, for one value of the profile


class Limit(NamedTuple):
    heading: Vector  # of those variables that grow as f levels off


def limit_or_lower(run: Run, point: Point, start: Point, curvature: Curvature, noise: float) -> Limit | Point | None:
    """For a smooth model: the limit that the point is on its way to, or a lower point behind it."""
    if run.structure.kinks or run.structure.quadratic:
        return None
    noise = max(noise, granularity(point, curvature.weights))
    for path in _paths(run, point, start, curvature, noise):
        is_level = path.is_level_ahead()
        if lower := path.followed_back(_STRIDES if is_level else 1):
            return lower
        if is_level and (inner := path.point_before_a_limit()) is not None:
            moved = point.x - inner.x
            growth = np.abs(moved) / scale(point.x) * (np.abs(point.x) > np.abs(inner.x))
            return Limit(moved * (growth > 0.3 * growth[path.k]))
    return None


def _paths(run: Run, point: Point, start: Point, curvature: Curvature, noise: float) -> Iterator[_Path]:
    # A solve that has hardly moved may have started out there.
    behind = np.where(np.abs(point.x - start.x) > 0.5 * np.abs(point.x), start.x, 1e-4 * point.x)
    may_run = np.abs(point.x) > np.abs(behind)
    if run.bounds is not None:
        may_run &= np.isinf(np.where(point.x > behind, run.bounds.upper, run.bounds.lower))
    size = scale(point.x)
    if run.is_cheap:
        # Those that f holds least firmly for their size come first, or that the doubtful directions move most.
        looseness = sum((np.abs(way) for way in curvature.doubtful), 1 / np.sqrt(curvature.weights)) / size * may_run
        for k in np.argsort(-looseness)[: min(_MAX_TESTED, np.count_nonzero(looseness))]:
            yield _Profile(run, point, int(k), behind, noise)
    if not run.structure.polynomial and (way := _level_part(run, point, point.x - start.x, curvature, noise)).any():
        growth = np.minimum(way * point.x / size**2, 1) * may_run
        if growth.max() > _LEAST_GROWTH:
            yield _Line(run, point, int(np.argmax(growth * size)), point.x - way, noise)


def _level_part(run: Run, point: Point, way: Vector, curvature: Curvature, noise: float) -> Vector:
    """The projection of `way` on the directions whose curvature is too slight for f to show."""
    if curvature.kind not in ("definite", "singular"):
        return np.zeros(len(way))
    free = curvature.free
    shift = _SHIFT * curvature.diagonal + _LEVEL**3 * noise / largest(point.x) ** 2 * np.ones(len(way))
    shift, part = (shift, way) if free is None else (shift[free], way[free])
    if not len(part) or (solve := run.curvature(point.x, free).factor(shift)) is None:
        return np.zeros(len(way))
    return scattered(solve(shift * solve(shift * part)), free)


class _Path(ABC):
    """Points by the value of variable k, around a point. `behind` is where each variable came from."""

    def __init__(self, run: Run, point: Point, k: int, behind: Vector, noise: float) -> None:
        self._run, self._point, self.k, self._behind, self._noise = run, point, k, behind, noise
        self._unit = abs(behind[k]) or 1e-4 * min(abs(point.x[k]), 1.0)
        self._known = [point]

    @abstractmethod
    def _found_at(self, value: float) -> Point | None: ...

    def _at(self, value: float) -> Point | None:
        if (found := self._found_at(value)) is not None:
            self._known.append(found)
        return found

    def is_level_ahead(self) -> bool:
        ahead = self._found_at(2 * self._point.x[self.k] - self._behind[self.k])
        return ahead is None or not self._exceeds_noise(self._rise(ahead), ahead)

    def followed_back(self, strides: int) -> Point | None:
        """Until f has risen well out of the noise. A lower point, if there is one on the way."""
        ends = self._position(self._point.x[self.k]), self._position(self._behind[self.k])
        for position in np.linspace(*ends, _STRIDES + 1)[1 : strides + 1]:
            found = self._at(self._unit * math.sinh(position))
            if found is None or self._rise(found) > _LEVEL**3 * self._noise:
                break
            if self._exceeds_noise(-self._rise(found) / _LEVEL, found):
                return found
        return None

    def _exceeds_noise(self, change: float, at: Point) -> bool:
        run = self._run
        return change > 4 * self._noise and not (run.is_cheap and change <= 4 * run.objective.rounding_error(at.x))

    def point_before_a_limit(self) -> Point | None:
        """A point on the way here, if f has the shape of a limit."""
        near, middle, far = (self._where_it_rises_by(_LEVEL**power * self._noise) for power in (1, 2, 3))
        if near is None or middle is None or far is None:
            return None
        return far if 0 < self._log_slope(near, middle) < _MAX_STEEPENING * self._log_slope(middle, far) else None

    def _rise(self, found: Point) -> float:
        return found.f - self._point.f

    def _log_slope(self, a: Point, b: Point) -> float:
        return math.log(self._rise(b) / self._rise(a)) / (abs(b.x[self.k] - a.x[self.k]) or math.inf)

    def _position(self, value: float) -> float:
        """Even near 0, and by decades far from it."""
        return math.asinh(value / self._unit)

    def _by_distance_from(self, value: float) -> list[Point]:
        return sorted(self._known, key=lambda found: abs(self._position(found.x[self.k]) - self._position(value)))

    def _where_it_rises_by(self, rise: float) -> Point | None:
        """To within a factor of 1.5, by bisection."""
        for _ in range(_MAX_BISECTIONS):
            order = self._by_distance_from(self._point.x[self.k])
            above = next((number for number, found in enumerate(order) if self._rise(found) > rise / 1.5), None)
            if above is None or self._rise(order[above]) < 1.5 * rise:
                return None if above is None else order[above]
            position = sum(self._position(found.x[self.k]) for found in order[above - 1 : above + 1]) / 2
            if self._at(self._unit * math.sinh(position)) is None:
                break
        return None


class _Line(_Path):
    """It serves where a profile costs too much, or where redundant variables make up for the one that is held."""

    def _found_at(self, value: float) -> Point | None:
        x, way = self._point.x, self._point.x - self._behind
        found = self._run.evaluate(self._run.project(x + (value - x[self.k]) / way[self.k] * way))
        return found if is_usable(found) else None


class _Profile(_Path):
    def _found_at(self, value: float) -> Point | None:
        """The lowest point with variable k at `value`. None if Newton's method does not get there."""
        run, others = self._run, np.arange(len(self._behind)) != self.k
        trials = (run.evaluate(run.project(np.where(others, x, value))) for x in self._guesses(value))
        best = min(filter(is_usable, trials), key=lambda trial: trial.f, default=None)
        for _ in range(_MAX_STEPS):
            if best is None:
                break
            free = run.free(best)
            curvature = curvature_at(run, best, others if free is None else others & free)
            if curvature.decrease(best) <= max(self._noise, 1e-3 * self._rise(best)):
                return best
            f, x = best.f, best.x
            trials = (run.evaluate(run.project(x + 0.5**halvings * curvature.step)) for halvings in range(20))
            best = next((trial for trial in trials if is_usable(trial) and trial.f < f), None)
        return None

    def _guesses(self, value: float) -> list[Vector]:
        """The other variables may stay, go along a line with variable k, or keep a product with it."""
        k, (nearest, *rest) = self.k, self._by_distance_from(value)
        x, other = nearest.x, rest[0].x if rest else self._behind
        factor, grows = value / (x[k] or math.inf), np.abs(self._point.x) > 10 * np.abs(self._behind)
        line = x + (value - x[k]) / (other[k] - x[k] or math.inf) * (other - x)
        return [x, line, np.where(grows, factor * x, x), np.where(grows, factor * x, x / np.float64(factor))]
