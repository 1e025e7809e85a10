"""The witness that a problem with constraints is unbounded: feasible points, ever further out and never higher."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.history import FAR
from symopt.engines.start import is_usable
from symopt.engines.state import Point
from symopt.engines.verdict.face import Face
from symopt.vectors import Vector

_GROWTH, _MAX_GROWTH, _LEAST_GROWTH = 10.0, 1e4, 1.5  # of the distance in one stride
_ENDLESS = 1e50  # times the size at the start; much further out, products of squares overflow
_MAX_STRIDES = 150
_MAX_STEPS = 8  # of Newton's method across the way
_HIGHER = 1e3  # times the noise


class Way(NamedTuple):
    lowest: Point  # of those whose values have digits
    is_endless: bool
    limit: float | None = None  # of f


def followed_outward(face: Face, point: Point, heading: Vector, must_fall: bool) -> Way:
    """The variable that moves most for its size is set ever further out, and the others follow it."""
    if not heading.any():
        return Way(point, False)
    size = np.minimum(face.sizes(), np.maximum(np.abs(point.x), 1))
    k = int(np.argmax(np.abs(heading) / size))
    before, last, lowest = point.x - heading * size[k] / abs(heading[k]), point, point
    distance, growth, fall = np.sign(heading[k]) * size[k] / _GROWTH, _GROWTH, np.inf
    for _ in range(_MAX_STRIDES):
        found = _no_higher(face, _guesses(before, last.x, k, point.x[k] + growth * distance), k, last)
        if found is None:
            if (growth := growth**0.5) < _LEAST_GROWTH:
                break
            continue
        fall = lowest.f - found.f
        before, last, distance = last.x, found, growth * distance
        lowest = found if fall > _HIGHER * face.noise(found) else lowest
        if must_fall and lowest is point:
            break
        if np.abs(found.x).max() > _ENDLESS * max(size[k], 1) or -found.f > FAR * max(abs(point.f), 1):
            noise = face.noise(found)
            is_level = abs(fall) <= _HIGHER * noise <= 1e-6 * (abs(point.f) + abs(found.f))
            return Way(lowest, True, found.f * (abs(found.f) > noise) if is_level else None)
        growth = min(growth**1.2, _MAX_GROWTH)
    return Way(lowest, False)


def _guesses(before: Vector, x: Vector, k: int, value: float) -> list[Vector]:
    """The other variables may go along a line with variable k, go as a power of it, or stay."""
    line = x + (value - x[k]) / (x[k] - before[k]) * (x - before)
    power = x * (x / before) ** (np.log(value / x[k]) / np.log(x[k] / before[k]))
    return [np.where(np.arange(len(x)) == k, value, own) for own in (line, np.where(np.isfinite(power), power, x), x)]


def _no_higher(face: Face, guesses: list[Vector], k: int, last: Point) -> Point | None:
    trials = (face.feasible_near(guess, k) for guess in guesses)
    usable = (own for own in trials if is_usable(own) and own.x[k] == guesses[0][k])
    best = min(usable, key=lambda own: own.f, default=None)
    for _ in range(_MAX_STEPS):
        if best is None or not is_usable(best):
            break
        if best.f <= last.f + _HIGHER * (face.noise(best) + face.noise(last)):
            return best
        step = face.curvature(best, k).step if face.is_cheap else 0 * best.x
        best = face.feasible_near(best.x + step, k) if step.any() else None
    return None
