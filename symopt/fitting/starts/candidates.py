"""From the minima of the search to starts for the engines."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from symopt.fitting.deviance import criterion, observations
from symopt.fitting.starts.groups import group_by_group
from symopt.fitting.starts.likelihood import by_likelihood
from symopt.fitting.starts.members import member_by_member
from symopt.fitting.starts.projection import Trials
from symopt.fitting.starts.search import Search
from symopt.fitting.starts.space import HELD, Space
from symopt.fitting.starts.symmetry import conventional
from symopt.pipeline.compiled import CompiledModel
from symopt.protocol import Constraints, excesses
from symopt.runtime.limits import allowing
from symopt.runtime.recursion import with_deep_stack
from symopt.runtime.threads import serial_blas
from symopt.vectors import Mask, Vector

_TESTED, _FEASIBLE = 1000, 3  # trials against the constraints, and those that are kept
_MAX_JUMPS = 10
_MAX_STEPS = 10_000  # of one trial's integration
_CONTENDER = 12.0  # behind the best, in twice the log-likelihood as the search estimates it


class Candidates(NamedTuple):
    starts: list[Vector]  # the most promising first
    contenders: int  # how many of them may be as good as the first
    searched: Mask
    given_nonlinear: Mask
    trials: int
    reserve: list[Vector]  # the best trial as it was drawn, since refining may carry one out onto a plateau


@with_deep_stack
def find_candidates(model: CompiledModel, start: Vector, unstarted: Mask, seed: int, deadline: float) -> Candidates:
    with np.errstate(all="ignore"), serial_blas(), allowing(math.inf, _MAX_STEPS):
        search = Search(space := Space(model, start, unstarted, deadline), seed, deadline)
        points, contenders = _minima(search)
        if any(fit.distribution.has_outliers for fit in model.problem.fits) and space.in_curves.any():
            robust = Search(space, seed, deadline, is_clipped=True)
            points = np.concatenate([points, _minima(robust)[0]])
            search.trials += robust.trials
        if model.constraints is not None:
            points = np.concatenate([points[:2], _feasible(search, model.constraints), points[2:]])
        if criterion(model) == "likelihood":
            points = by_likelihood(search, points)
        starts = list(map(space.unknowns, points)) or [start]
        if space.is_pooled and len(points) and space.is_exact:
            starts, contenders = [group_by_group(search, points[0], starts[0]), *starts], 2
        elif space.is_pooled and len(points) and (joined := member_by_member(search, points)) is not None:
            starts, contenders = [joined, *starts], 1
        while len(starts) > 1 and not np.isfinite(model.objective.value(starts[0])):  # at a row outside the sample
            del starts[0]
        if model.objective.structure.kinks and search.screened:
            starts[0] = _with_jumps_placed(search, starts[0])
        reserve = list(map(space.unknowns, _best_screened(search, 1))) if search.screened else []
        return Candidates(starts, contenders, unstarted, space.given_nonlinear, search.trials, reserve)


def _best_screened(search: Search, count: int = _TESTED) -> Vector:
    return Trials.joined(*search.screened).best(count).points


def _with_jumps_placed(search: Search, x: Vector) -> Vector:
    """The place of a step has no slope to follow, and a sample leaves it between the wrong rows. So try shorter and
    shorter moves, on all the rows."""
    space, tried = search.space, _best_screened(search)
    least, gradient = space.model.objective.value_and_gradient(x)
    for number in np.flatnonzero((gradient == 0) & (space.of_unknowns != HELD))[:_MAX_JUMPS] if len(tried) else ():
        move = np.zeros(len(x))
        move[number] = np.subtract(*np.quantile(tried[:, space.of_unknowns[number]], [0.9, 0.1])) / 4
        for _ in range(round(np.log2(observations(space.model))) + 4):
            for other in (space.model.unknowns.start_from(x + times * move) for times in (1, -1, 2, -2)):
                if (value := space.model.objective.value(other)) < least:
                    x, least = other, value
                    break
            move /= 2
    return x


def _minima(search: Search) -> tuple[Vector, int]:
    points, losses = search.minima()
    gaps = (search.curves.rows - search.space.n) * (losses / (losses.min(initial=np.inf) + 1e-300) - 1)
    contenders = int((gaps <= _CONTENDER).sum())
    if (model := search.space.model).constraints is None:  # a mirror image might break them
        for k in range(len(points) if criterion(model) == "likelihood" else contenders):
            points[k] = conventional(search.curves, points[k])
    return points, contenders


def _feasible(search: Search, constraints: Constraints) -> Vector:
    """The best few trials that happen to meet the inequalities."""
    if not search.screened:
        return np.empty((0, search.space.n))
    points, is_inequality = _best_screened(search), constraints.lower < constraints.upper
    met = (
        x
        for x in points
        if not excesses(constraints, constraints.values(search.space.unknowns(x)))[is_inequality].any()
    )
    return np.reshape(list(itertools.islice(met, _FEASIBLE)), (-1, search.space.n))
