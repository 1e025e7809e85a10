"""From the minima of the least-squares surrogate to starts for the likelihood itself."""

from __future__ import annotations

from functools import partial

import numpy as np

from symopt.fitting.starts.projection import Trials, refined
from symopt.fitting.starts.search import Search
from symopt.fitting.starts.symmetry import conventional
from symopt.vectors import Vector

_MAX_DRAWS, _EVALUATIONS = 16, 6000  # for each minimum; and those times the rows
_EVOLVING_DRAWS = 64  # where a spread recurs, as in GARCH, and many draws are unstable
_SHRINKING = (0.02, 0.1, 0.5)


def by_likelihood(search: Search, minima: Vector) -> Vector:
    """Each minimum with its other variables, such as a spread, and one cruder point; the likeliest first."""
    count = int(np.clip(_EVALUATIONS / search.curves.cost, 2, _MAX_DRAWS))
    count = _EVOLVING_DRAWS if (search.space.evolving & ~search.space.in_curves).any() else count
    found = Trials.joined(_likeliest(search, minima[:0]), *(_completed(search, point, count) for point in minima))
    crude = [search.draw(4 * count, np.ones(search.space.n, bool), None, False)]
    for likeliest in found.best(1).points:
        unrefined = (own.best(max(1, 4 * count // len(search.screened))).points for own in search.screened)
        crude += [np.where(search.space.in_curves, points, likeliest) for points in unrefined]
    return Trials.joined(found, _tidied(search, _likeliest(search, np.concatenate(crude)))).best(len(minima) + 1).points


def _tidied(search: Search, trials: Trials) -> Trials:
    """In the conventional form, if that is as likely."""
    if search.space.model.constraints is not None or not len(trials.losses):
        return trials
    point, loss = trials.points[0], trials.losses[0]
    changed = conventional(search.curves, point)  # its linear coordinates are those of least squares
    tidy = _likeliest(search, np.array([changed, np.where(search.space.linear, point, changed)]))
    return tidy if tidy.losses.min(initial=np.inf) <= loss + 1e-9 * abs(loss) else trials


def _completed(search: Search, point: Vector, count: int) -> Trials:
    """Least squares may end where the likelihood is 0, as with a negative mean count. A curve for data that are shrunk
    towards their mean is much the same, and keeps clear of such limits."""
    nuisance = ~search.space.in_curves
    for share in (0, *_SHRINKING):
        if share:
            (point,), _ = refined(
                search.curves.with_target(partial(_shrunk, share)), point[np.newaxis], search.deadline
            )
        points = search.draw(count, nuisance, point, False) if nuisance.any() else point[np.newaxis]
        if len((found := _likeliest(search, points)).losses):
            break
    return found


def _shrunk(share: float, target: Vector, shares: Vector) -> Vector:
    return target + share * (np.average(target, weights=shares) - target)


def _likeliest(search: Search, points: Vector) -> Trials:
    losses = search.curves.likelihood(points) + 0 * points.sum(axis=1)
    return Trials(points, np.where(np.isfinite(losses), losses, np.inf)).best(1)
