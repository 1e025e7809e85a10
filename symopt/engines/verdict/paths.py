"""Paths through a point along which f may be level: a line, or the profile of f by one variable."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.second_order import Curvature
from symopt.linalg.norms import largest
from symopt.vectors import Vector, densified

_MAX_TESTED = 4  # variables
_LEAST_GROWTH = 0.1  # of some variable, along a line that is worth following
_SHIFT = 1e-9  # of the diagonal: a smaller eigenvalue may be rounding error
_SLIGHT = 3e4  # times the noise, as the rise of f over a move as long as x
_SETTLING = (0.5, 1, 2)  # powers of the variable that runs away, by which others may near their limits
_MAX_STEPS = 30  # of Newton's method, for one value of the profile


def level_paths(face: Face, curvature: Curvature, noise: float) -> Iterator[Path]:
    point, start = face.point, face.first
    # A solve that has hardly moved may have started out there.
    behind = np.where(np.abs(point.x - start.x) > 0.5 * np.abs(point.x), start.x, 1e-4 * point.x)
    may_run = np.abs(point.x) > np.abs(behind)
    if face.bounds is not None:
        may_run &= face.bounds.is_open(point.x - behind)
    size = scale(point.x)
    if face.is_cheap:
        # Those that f holds least firmly for their size come first, or that the doubtful directions move most.
        looseness = sum((np.abs(way) for way in curvature.doubtful), 1 / np.sqrt(curvature.weights)) / size * may_run
        for k in np.argsort(-looseness)[: min(_MAX_TESTED, np.count_nonzero(looseness))]:
            yield Profile(face, int(k), behind, noise)
    if not face.structure.polynomial and (way := _level_part(face, point.x - start.x, curvature, noise)).any():
        growth = np.minimum(way * point.x / size**2, 1) * may_run
        if growth.max() > _LEAST_GROWTH:
            yield Line(face, int(np.argmax(growth * size)), point.x - way, noise)


def _level_part(face: Face, way: Vector, curvature: Curvature, noise: float) -> Vector:
    """The projection of `way` on the directions whose curvature is too slight for f to show."""
    if curvature.kind not in ("definite", "singular"):
        return np.zeros(len(way))
    shift = _SHIFT * curvature.diagonal + _SLIGHT * noise / largest(face.point.x) ** 2 * np.ones(len(way))
    return np.zeros(len(way)) if (solve := face.factor(shift)) is None else solve(shift * solve(shift * way))


class Path(ABC):
    """Points by the value of variable k, around a point. `behind` is where each variable came from."""

    def __init__(self, face: Face, k: int, behind: Vector, noise: float) -> None:
        self.face, self.point, self.k, self.behind, self.noise = face, face.point, k, behind, noise
        self._unit = abs(behind[k]) or 1e-4 * min(abs(face.point.x[k]), 1.0)
        self._known = [face.point]

    @abstractmethod
    def _found_at(self, value: float) -> Point | None: ...

    def at(self, value: float) -> Point | None:
        if (found := self._found_at(value)) is not None:
            self._known.append(found)
        return found

    def forget(self) -> None:
        self._known = [self.point]

    def position(self, value: float) -> float:
        """Even near 0, and by decades far from it."""
        return math.asinh(value / self._unit)

    def at_position(self, position: float) -> Point | None:
        return self.at(self._unit * math.sinh(position))

    def by_distance_from(self, value: float) -> list[Point]:
        """The points that have been found."""
        return sorted(self._known, key=lambda found: abs(self.position(found.x[self.k]) - self.position(value)))

    def rise(self, found: Point) -> float:
        return found.f - self.point.f


class Line(Path):
    """It serves where a profile costs too much, or where redundant variables make up for the one that is held."""

    def _found_at(self, value: float) -> Point | None:
        x, way = self.point.x, self.point.x - self.behind
        found = self.face.at(x + (value - x[self.k]) / way[self.k] * way, self.k)
        return found if is_usable(found) else None


class Profile(Path):
    def _found_at(self, value: float) -> Point | None:
        """The lowest point with variable k at `value`. None if Newton's method does not get there."""
        face, is_held = self.face, np.arange(len(self.behind)) == self.k
        trials = (face.at(np.where(is_held, value, x), self.k) for x in np.unique(self._guesses(value), axis=0))
        best = min(filter(is_usable, trials), key=lambda trial: trial.f, default=None)
        for _ in range(_MAX_STEPS if best else 0):
            assert best is not None
            curvature = face.curvature(best, self.k)
            if curvature.decrease(best) <= max(self.noise, 1e-3 * self.rise(best)):
                return best
            f, x = best.f, best.x
            trials = (face.at(x + 0.5**halvings * curvature.step, self.k) for halvings in range(20))
            if (lower := next((trial for trial in trials if is_usable(trial) and trial.f < f), None)) is None:
                return best if curvature.decrease(best) <= 0.1 * self.rise(best) else None  # its slope may be noisy
            best = lower
        return None

    def _guesses(self, value: float) -> list[Vector]:
        """The other variables may stay, go along a line with variable k, keep a product with it, or near a limit."""
        k, (nearest, *rest) = self.k, self.by_distance_from(value)
        x, other = nearest.x, rest[0].x if rest else self.behind
        factor, grows = value / (x[k] or math.inf), np.abs(self.point.x) > 10 * np.abs(self.behind)
        line = x + (value - x[k]) / (other[k] - x[k] or math.inf) * (other - x)
        guesses = [x, line, np.where(grows, factor * x, x), np.where(grows, factor * x, x / np.float64(factor))]
        if factor > 0:
            rate = x[k] * self._tangent(nearest)
            is_proportional = np.abs(rate - x) < 0.1 * np.abs(x)
            for power in _SETTLING:
                guesses.append(x + rate * np.where(is_proportional, factor - 1, (factor**-power - 1) / -power))
        return guesses

    def _tangent(self, at: Point) -> Vector:
        """How the variables go with variable k. A fit's Jacobian shows that with twice the digits of its Hessian."""
        run, x, others = self.face.run, at.x, self.face.free(at, self.k)
        matrix = densified(run.jacobian(x)) if run.structure.least_squares else run.curvature(x).dense()[others]
        tangent, norms = 1.0 * (np.arange(len(x)) == self.k), np.abs(matrix[:, others]).max(axis=0, initial=1e-300)
        if not np.isfinite(matrix).all():
            return 0 * tangent
        tangent[others] = np.linalg.lstsq(matrix[:, others] / norms, -matrix[:, self.k])[0] / norms
        return tangent
