"""Telling a minimum from a limit that is approached ever more slowly, until doubles can no longer follow.

A negative binomial tends to a Poisson distribution, and c·(tᵐ − 1) to a logarithm. Out there the derivatives are
rounding error, so the test is on f along a path: a line, or the least value with one variable held at other sizes.
Towards a limit, f is level ahead and rises behind, out of the noise, as an exponential or a negative power does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symopt.engines.noise import granularity
from symopt.engines.scaling import scale
from symopt.engines.state import Point
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.paths import Path, level_paths
from symopt.engines.verdict.second_order import Curvature
from symopt.vectors import Vector

_LEVEL = 30  # between the noise and the least rise that is read, and between the rises
# The logarithm of an exponential has one slope, and that of a negative power is flatter near the limit. Where a line
# of minima ends, f rises as a positive power, whose logarithm is steeper there: by 1.76 times for the sixth power.
_MAX_STEEPENING = 1.5
_STRIDES = 8  # in which a path is followed back
_MAX_DOUBLINGS = 40
_SETTLED = 1e-6  # of f, as the gain from the last doubling
_MAX_BISECTIONS = 40


class Limit(NamedTuple):
    heading: Vector  # of those variables that grow as f levels off
    value: float


def limit_or_lower(face: Face, curvature: Curvature, noise: float) -> Limit | Point | None:
    """For a smooth model: the limit that the point is on its way to, or a lower point along its valley."""
    if face.structure.kinks or face.structure.quadratic:
        return None
    noise = max(noise, granularity(face.point, curvature.weights))
    return next(filter(None, map(_along, level_paths(face, curvature, noise))), None)


def _along(path: Path) -> Limit | Point | None:
    ahead, is_level = _followed_ahead(path)
    path.forget()
    behind = _followed_back(path, _STRIDES if is_level else 1)
    if is_level and path.rise(behind) > -path.rise(ahead) > _LEVEL * path.noise:
        return Limit(_heading(path.point, ahead, path.k), ahead.f)
    if _is_clearly_lower(path, lowest := min(ahead, behind, key=path.rise)):
        return lowest
    inner = _point_before_a_limit(path) if is_level else None
    return inner and Limit(_heading(inner, path.point, path.k), path.point.f)


def _heading(inner: Point, outer: Point, k: int) -> Vector:
    moved = outer.x - inner.x
    growth = np.abs(moved) / scale(outer.x) * (np.abs(outer.x) > np.abs(inner.x))
    return moved * (growth > 0.3 * growth[k])


def _followed_ahead(path: Path) -> tuple[Point, bool]:
    """The lowest point as the way is doubled again and again, and whether f is level beyond it."""
    lowest, fall = path.point, 0.0
    for _ in range(_MAX_DOUBLINGS):
        if (found := path.at(2 * lowest.x[path.k] - path.behind[path.k])) is None:
            break
        if not _exceeds_noise(path, abs(found.f - lowest.f), found):
            return lowest, True
        if found.f > lowest.f:
            return lowest, False
        lowest, fall = found, lowest.f - found.f
    return lowest, fall <= _SETTLED * abs(lowest.f)


def _followed_back(path: Path, strides: int) -> Point:
    """The first point where f has risen or fallen well out of the noise, or else the last that is reached."""
    last, ends = path.point, (path.position(path.point.x[path.k]), path.position(path.behind[path.k]))
    for position in np.linspace(*ends, _STRIDES + 1)[1 : strides + 1]:
        if (found := path.at_position(position)) is None:
            break
        if path.rise(last := found) > _LEVEL**3 * path.noise or _is_clearly_lower(path, found):
            break
    return last


def _exceeds_noise(path: Path, change: float, at: Point) -> bool:
    face = path.face
    if change <= 4 * path.noise or change <= face.noise(at):
        return False
    return not (face.is_cheap and change <= 4 * face.run.objective.rounding_error(at.x))


def _is_clearly_lower(path: Path, found: Point) -> bool:
    return _exceeds_noise(path, -path.rise(found) / _LEVEL, found)


def _point_before_a_limit(path: Path) -> Point | None:
    """A point on the way here, if f has the shape of a limit."""

    def log_slope(a: Point, b: Point) -> float:
        return math.log(path.rise(b) / path.rise(a)) / (abs(b.x[path.k] - a.x[path.k]) or math.inf)

    near, middle, far = (_where_it_rises_by(path, _LEVEL**power * path.noise) for power in (1, 2, 3))
    if near is None or middle is None or far is None:
        return None
    return far if 0 < log_slope(near, middle) < _MAX_STEEPENING * log_slope(middle, far) else None


def _where_it_rises_by(path: Path, rise: float) -> Point | None:
    """To within a factor of 1.5, by bisection."""
    for _ in range(_MAX_BISECTIONS):
        order = path.by_distance_from(path.point.x[path.k])
        above = next((number for number, found in enumerate(order) if path.rise(found) > rise / 1.5), None)
        if above is None or path.rise(order[above]) < 1.5 * rise:
            return None if above is None else order[above]
        if path.at_position(sum(path.position(found.x[path.k]) for found in order[above - 1 : above + 1]) / 2) is None:
            break
    return None
