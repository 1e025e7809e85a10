"""Points at which the gradient jumps. One is stationary if the gradients around it have zero in their convex hull."""

from __future__ import annotations

import numpy as np

from symopt.engines.noise import least_noise
from symopt.engines.scaling import scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run
from symopt.engines.verdict.lower_points import further
from symopt.linalg.base import all_finite
from symopt.linalg.eigen import irregular
from symopt.vectors import Vector

_NEAR = 1e-8  # of the variables' sizes
_SMALL_HULL = 1e-6  # the least gradient in the hull, against the largest that spans it
_MAX_GRADIENTS = 200


def has_kink(run: Run, point: Point, origin: Vector) -> bool:
    """Across a kink, the change in the gradient does not shrink with the distance."""
    size = scale(point.x, origin)
    move = _NEAR * size * irregular(len(size))

    def change(reach: float) -> Vector:
        ahead, behind = (run.at(point.x + side * reach * move) for side in (1, -1))
        return np.abs(ahead.g - behind.g) * size

    near, far = change(1), change(30)
    return bool(near.max() > 0 and ((near > 0.5 * far) & (near > 1e-3 * near.max()) & (near > 1e-6 * far.max())).any())


def is_stationary_kink(run: Run, point: Point, start: Point, reach: float = _NEAR) -> tuple[bool, Point | None]:
    """Whether the point is stationary at this distance; and if not, a lower point where one was found.

    Step against the least gradient in the hull. Either f falls, or the gradient there enlarges the hull (Goldstein,
    1977).
    """
    size = scale(point.x, start.x)
    stake = abs(start.f - point.f) + np.abs(start.g) @ size or np.inf
    free = 1.0 if run.bounds is None else run.bounds.free(point)
    hull, least = np.empty((0, len(size))), np.zeros(len(size))
    # A gradient on the kink itself may be the zero between two slopes that both lead down, so begin beside it.
    direction = irregular(len(size)) * free
    for _ in range(min(10 + 4 * len(size), _MAX_GRADIENTS)):
        step = reach * size * direction / (np.linalg.norm(direction) or 1.0)
        trial = run.at(point.x + step)
        jump = abs(trial.f - point.f) - 100 * (np.abs(trial.g) + np.abs(point.g)) @ np.abs(step)
        if not is_usable(trial) or (trial.f > point.f and jump > 1e-6 * abs(point.f) + 1e-3 * abs(trial.f - point.f)):
            break
        if len(hull) and point.f - trial.f > max(0.1 * reach * float(np.linalg.norm(least)), least_noise(point.f)):
            return False, further(run.at, point, trial, step)
        hull = np.vstack([hull, trial.g * size * free])
        if not all_finite(hull[-1]):
            break
        least = least_in_hull(hull)
        # Beside a cusp the gradients are enormous, and would hide the slope along it.
        if np.linalg.norm(least) <= _SMALL_HULL * min(np.linalg.norm(hull, axis=1).max(), 1e3 * stake):
            return True, None
        direction = -least
    return False, None


def least_in_hull(rows: Vector) -> Vector:
    """The shortest convex combination of the rows, by Wolfe's algorithm (1976)."""
    scaled = rows / (np.abs(rows).max() or 1.0)  # or their products may overflow
    gram = scaled @ scaled.T
    gram = gram / (gram.diagonal().max() or 1.0)
    weights = np.zeros(len(rows))
    weights[gram.diagonal().argmin()] = 1
    for _ in range(5 * len(rows)):
        products = gram @ weights
        if products.min() >= weights @ products - 1e-15:
            break
        used = weights > 0
        used[products.argmin()] = True
        while True:
            affine = np.zeros(len(rows))
            affine[used] = np.linalg.lstsq(gram[np.ix_(used, used)] + 1, np.ones(used.sum()))[0]
            affine /= affine.sum()
            if not (leaving := used & (affine < 0)).any():
                weights = affine
                break
            parts = np.where(leaving, weights / (weights - affine), np.inf)
            weights = np.maximum(weights + parts.min() * (affine - weights), 0)
            used[parts.argmin()], weights[parts.argmin()] = False, 0
    return weights @ rows
