"""Looking for a way down where the Hessian shows none for certain: x³ and −x⁴ are flat at 0, and are no minima."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from symopt.engines.start import inward_signs, is_usable
from symopt.engines.state import Point
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.second_order import Curvature
from symopt.vectors import Vector

_REACHES = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 0.4, 1.0, 3.0, 10.0)  # of the variables' own sizes
_FEW_REACHES = (1e-4, 1e-2, 1.0)
_BUDGET = 2e8  # operations
_MIXTURES = 6
_MAX_RELAXATIONS = 40


def way_down(face: Face, curvature: Curvature, noise: float) -> Point | None:
    """A point lower by more than the noise, along a doubtful direction or a mixture of them."""
    size = face.sizes()
    allowed = max(_BUDGET / (face.structure.gradient_cost + 1e5), 6)
    certain = curvature.kind == "indefinite"
    reaches = _REACHES if certain or allowed > 200 else _FEW_REACHES
    for direction in _directions(face, curvature.doubtful):
        direction = direction * (-1 if direction.dot(face.point.g) > 0 else 1)
        # By its largest move against the variables' sizes, and then against their norm, as one of them may be tiny.
        units = np.abs(direction / size).max(), np.sqrt(direction.dot(direction) / size.dot(size))
        for unit in units[: 1 + (units[0] > 1e3 * units[1])]:
            for sign in (1, -1):
                if lower := _along(face, sign * direction / unit, curvature.stiff, reaches, noise):
                    return lower
                allowed -= len(reaches)
        if allowed <= 0:
            break
    return None


def _directions(face: Face, doubtful: list[Vector]) -> Iterator[Vector]:
    yield from doubtful[:1]
    if len(doubtful) > 1 or (doubtful and face.bounds is not None):
        random, basis = np.random.default_rng(0), np.array(doubtful)
        inward = inward_signs(face.bounds, face.point.x)
        if (slopes := basis @ face.point.g).any():
            yield slopes / np.abs(slopes).max() @ basis
        for _ in range(_MIXTURES):
            mixture = random.standard_normal(len(basis)) @ basis
            yield np.where(inward != 0, inward * np.abs(mixture), mixture)
    yield from doubtful[1:]


def _along(
    face: Face, direction: Vector, stiff: Vector | None, reaches: tuple[float, ...], noise: float
) -> Point | None:
    """Go out until f clearly rises, which ends the search: what lies beyond a ridge is another basin."""
    point, best, lowest = face.point, None, face.point.f - noise
    for reach in reaches:
        trial = face.at(point.x + reach * direction)
        trial = trial if stiff is None else _relaxed(face, trial, stiff, noise)
        if is_usable(trial) and trial.f < lowest and point.f - trial.f > face.noise(trial):
            best, lowest = trial, trial.f
        elif best is not None or not trial.f <= point.f + 1e3 * noise:
            break
    return best


def _relaxed(face: Face, trial: Point, stiff: Vector, noise: float) -> Point:
    """The way down may curve, as in (y − x²)(y − 2x²), and so steeply walled that one step does not reach its floor."""
    for _ in range(_MAX_RELAXATIONS if is_usable(trial) else 0):
        before, after = trial, face.at(trial.x - (stiff @ trial.g) @ stiff)
        trial = after if after.f < before.f and is_usable(after) else before
        if not -noise < trial.f - face.point.f < 0.5 * (before.f - face.point.f) - noise:
            break
    return trial
