"""Variable projection (Golub and Pereyra, 1973) on a batch of trials: the linear coordinates are solved for exactly,
and Levenberg-Marquardt moves the others, with Kaufman's Jacobian."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from symopt.fitting.starts.curves import Curves
from symopt.vectors import Vector

_BLOCK = 40_000  # trials times rows, which stay in the cache
_RIDGE = 1e-13  # on columns of length 1
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-14, 1e6
_SETTLED = 1e-7  # the share of the loss that a Gauss-Newton step could still gain
_REACH = 3.0  # the factor by which one step may change a rate: more, or a change of sign, mostly ends on a plateau
EXACT = 1e-21  # of a constant's loss
_ITERATIONS, _CULL_EVERY, _NEVER_CULLED = 60, 6, 3


class Trials(NamedTuple):
    points: Vector
    losses: Vector  # infinite outside the domain

    def take(self, chosen: Any) -> Trials:
        return Trials(self.points[chosen], self.losses[chosen])

    def best(self, count: int) -> Trials:
        order = np.argsort(self.losses, kind="stable")[:count]
        return self.take(order[np.isfinite(self.losses[order])])

    @staticmethod
    def joined(*parts: Trials) -> Trials:
        return Trials(*map(np.concatenate, zip(*parts)))


class _Projected(NamedTuple):
    points: Vector
    losses: Vector
    residuals: Vector
    columns: Vector  # of the linear coordinates, with length 1; or 0 for one that is held at a bound


def screened(curves: Curves, points: Vector) -> Trials:
    """With the best linear coordinates for each point."""
    step = max(1, _BLOCK // curves.rows)
    blocks = (_projected(curves, points[first : first + step]) for first in range(0, max(1, len(points)), step))
    return Trials.joined(*(Trials(*block[:2]) for block in blocks))


def _normalised(columns: Vector) -> tuple[Vector, Vector]:
    """In place, with the old lengths. Squares would overflow for exp(0.2·year), so such columns are scaled twice."""
    lengths = np.sqrt(np.einsum("tkr,tkr->tk", columns, columns))
    if (is_extreme := ~((lengths > 1e-140) & (lengths < 1e140))).any():
        own = columns[is_extreme]
        sizes = np.abs(own).max(axis=1, keepdims=True)
        is_usable = (sizes > 1e-290) & (sizes < np.inf)
        own = np.where(is_usable, own / sizes, 0)
        columns[is_extreme] = own
        lengths[is_extreme] = np.where(is_usable[:, 0], np.linalg.norm(own, axis=1), 1)
        columns /= lengths[..., np.newaxis]
        lengths[is_extreme] *= np.where(is_usable, sizes, np.inf)[:, 0]
        return columns, lengths
    columns /= lengths[..., np.newaxis]
    return columns, lengths


def _solved(columns: Vector, sides: Vector) -> Any:
    """The least-squares coefficients of each of the `sides`, by trial, column and side."""
    normal = columns @ columns.mT + _RIDGE * np.eye(columns.shape[1])
    return np.linalg.solve(normal, columns @ sides.mT)


def _projected(curves: Curves, points: Vector) -> _Projected:
    space, points = curves.space, points.copy()
    points[:, space.linear] = values = np.tile(space.origin[space.linear], (len(points), 1))
    residuals, columns = curves(points, space.linear)
    if space.linear.any():
        (columns, lengths), lower, upper = _normalised(columns), space.lower[space.linear], space.upper[space.linear]
        for _ in range(1 + min(3, int((np.isfinite(lower) | np.isfinite(upper)).sum()))):
            wished = values - _solved(columns, residuals[:, np.newaxis])[..., 0] / lengths
            moved = np.clip(wished, lower, upper)
            residuals += (np.where(moved == values, 0, (moved - values) * lengths)[:, np.newaxis] @ columns)[:, 0]
            values = moved
            if not (is_held := (wished < lower) | (wished > upper)).any():
                break
            columns[is_held] = 0
        points[:, space.linear] = values
    losses = np.einsum("tr,tr->t", residuals, residuals)
    return _Projected(
        points, np.where(np.isfinite(losses + 0 * points.sum(axis=1)), losses, np.inf), residuals, columns
    )


def _step(curves: Curves, now: _Projected, damping: Vector) -> tuple[Vector, Vector]:
    """The next points, and the share of the loss that an undamped step would gain."""
    space, points = curves.space, now.points.copy()
    values, lower, upper = points[:, space.nonlinear], space.lower[space.nonlinear], space.upper[space.nonlinear]
    slopes, lengths = _normalised(np.nan_to_num(curves(points, space.nonlinear)[1], False, 0, 0, 0))
    if space.linear.any():
        slopes -= _solved(now.columns, slopes).mT @ now.columns
        slopes, left = _normalised(slopes)
        slopes[left < 1e-9] = 0  # the linear coordinates can do all that this one does
        lengths *= left
    gradient = (slopes @ now.residuals[..., np.newaxis])[..., 0]
    is_held = np.where(gradient > 0, values <= lower, values >= upper)
    slopes[is_held], gradient[is_held] = 0, 0
    curvatures, axes = np.linalg.eigh(slopes @ slopes.mT)
    along = (gradient[:, np.newaxis] @ axes)[:, 0]
    step = (axes @ (along / (np.abs(curvatures) + damping[:, np.newaxis]))[..., np.newaxis])[..., 0]
    moved, ends = values - step / lengths, np.sort([values / _REACH, values * _REACH], axis=0)
    moved = np.where(space.evolving[space.nonlinear] & (values != 0), np.clip(moved, *ends), moved)
    points[:, space.nonlinear] = np.clip(moved, lower, upper)
    return points, (along**2 / (np.abs(curvatures) + _LEAST_DAMPING)).sum(axis=1) / now.losses


def refined(curves: Curves, points: Vector, deadline: float, rival: float = np.inf) -> Trials:
    """Each point taken down to a local minimum, unless it falls too slowly to catch the best, or the loss `rival`."""
    now = _projected(curves, points)
    damping, marks = np.full(len(points), _FIRST_DAMPING), now.losses.copy()
    active = np.flatnonzero(np.isfinite(now.losses) & curves.space.nonlinear.any())
    for iteration in range(1, _ITERATIONS + 1):
        if not len(active) or time.perf_counter() > deadline:
            break
        points, gains = _step(curves, _Projected(*(part[active] for part in now)), damping[active])
        tried = _projected(curves, points)
        is_lower = tried.losses < now.losses[active]
        for kept, new in zip(now, tried):
            kept[active[is_lower]] = new[is_lower]
        damping[active] = np.maximum(damping[active] * np.where(is_lower, 0.2, 8), _LEAST_DAMPING)
        active = active[(gains > _SETTLED) & (damping[active] < _MOST_DAMPING) & (now.losses[active] > EXACT)]
        if iteration % _CULL_EVERY == 0:
            active, marks = _promising(active, now.losses, marks, rival, iteration), now.losses.copy()
    return Trials(now.points, now.losses)


def _promising(active: Any, losses: Vector, earlier: Vector, rival: float, iteration: int) -> Any:
    """Those that, falling by the same factor until the end, would beat the best."""
    rounds_left, best = (_ITERATIONS - iteration) / _CULL_EVERY, min(rival, losses.min())
    at_the_end = losses[active] * (losses[active] / earlier[active]) ** rounds_left
    is_young = (iteration <= _CULL_EVERY) & (losses[active] <= np.sort(losses)[: _NEVER_CULLED + 1][-1])
    return active[(at_the_end < best * (1 - _SETTLED)) | is_young]
