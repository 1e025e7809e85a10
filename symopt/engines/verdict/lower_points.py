"""Ways down that the gradient and the Hessian at a point do not show."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.start import inward_signs, is_usable
from symopt.engines.state import Point, Run
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.second_order import curvature_at
from symopt.linalg.jacobians import least_squares_step
from symopt.vectors import EPS, Vector, densified

_REACH = 1e-6  # of the variables' sizes
_MAX_AXES, _MIXTURES = 50, 24
_MAX_SMOOTHED_UNKNOWNS = 300
_MAX_JACOBIAN_ENTRIES = 2_000_000


def off_the_bounds(face: Face) -> Point | None:
    """√x·√y has no slope along either edge of its corner, and yet rises between them."""
    point = face.point
    if face.bounds is None or face.structure.quadratic or not (inward := inward_signs(face.bounds, point.x)).any():
        return None
    step = _REACH * scale(point.x, face.origin) * inward
    is_mixed = 0 < np.count_nonzero(step[point.x == 0]) < np.count_nonzero(step)
    return _first_lower(face, iter([step, step * (point.x == 0)][: 1 + is_mixed]))


def around_kinks(face: Face) -> Point | None:
    """Beside a kink or a jump, a way down may fill only a narrow cone: the top of −|x| has zero in its hull too."""
    size = _REACH * scale(face.point.x, face.origin)
    return _first_lower(face, (side * step for step in _kink_steps(face.run, face.point, size) for side in (1, -1)))


def _kink_steps(run: Run, point: Point, size: Vector) -> Iterator[Vector]:
    groups = min(len(size), _MAX_AXES)  # many variables are moved in groups
    for first in range(groups):
        yield size * (np.arange(len(size)) % groups == first)
    yield size
    if len(size) > _MAX_SMOOTHED_UNKNOWNS:
        return
    yield from size * np.random.default_rng(0).standard_normal((_MIXTURES * (len(size) > 1), len(size)))
    # A way down that runs along one kink and off another is negative curvature once they are rounded.
    if (smooth := run.objective.smoothed(1e-8)) is not None:
        inner = Run(smooth, run.bounds)
        for direction in itertools.islice(curvature_at(inner, inner.evaluate(point.x), None).doubtful, 3):
            yield direction / np.abs(direction / size).max()


def _first_lower(face: Face, steps: Iterator[Vector]) -> Point | None:
    point = face.point
    for step in steps:
        trial = face.at(point.x + step)
        # What the slope at the point explains is no news, and nor is rounding error in the terms of f.
        expected = min(point.g.dot(trial.x - point.x), 0) if face.bounds is None else 0.0
        noise = face.noise(point) + 100 * EPS * np.abs(trial.g * trial.x).sum()
        is_falling = trial.g.dot(step) < 0 or point.f - trial.f > 1e-6 * abs(point.f)
        if is_usable(trial) and trial.f < point.f + 2 * expected - noise and is_falling:
            return further(face.at, point, trial, step)
    return None


def further(at: Callable[[Vector], Point], point: Point, best: Point, step: Vector) -> Point:
    """Double a step that led to `best` for as long as f falls."""
    for _ in range(60):
        step = 2 * step
        if not (is_usable(trial := at(point.x + step)) and trial.f < best.f):
            break
        best = trial
    return best


def by_orthogonal_factors(face: Face, noise: float) -> Point | None:
    """A Gauss-Newton step from J itself. JᵀJ loses twice the digits, which for a polynomial in the year is all."""
    run, point, structure, n = face.run, face.point, face.structure, len(face.point.x)
    if not structure.least_squares or structure.hessian != "dense":
        return None
    residuals = run.objective.residuals(point.x)
    if len(residuals) * n > _MAX_JACOBIAN_ENTRIES:
        return None
    jacobian = densified(run.jacobian(point.x)) * (1 if (free := face.free(point)) is None else free)
    if (step := least_squares_step(jacobian, residuals, 20 * EPS)) is None:
        return None
    trial = face.at(point.x + step)
    return trial if is_usable(trial) and trial.f < point.f - noise else None
