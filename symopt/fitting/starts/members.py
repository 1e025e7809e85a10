"""A start for each of many groups that evolve, such as the subjects of a trial.

They cannot be searched one by one, since the compiled model runs them all. So all are solved from a few starts, and
each keeps what suited its own rows best.
"""

from __future__ import annotations

import contextlib
import time

import numpy as np

from symopt.errors import ModelError
from symopt.fitting.fitted import fitted_rows, on_arrays
from symopt.fitting.starts.search import Search
from symopt.fitting.starts.space import Space
from symopt.pipeline.task import solve_once
from symopt.vectors import Vector

_STARTS, _ITERATIONS = 9, 40
_GAIN = 1e-6  # of a group's loss. Below this a tie goes to the earlier start, so that groups keep to one labelling


def member_by_member(pooled: Search, minima: Vector) -> Vector | None:
    """None if no solve had a finite start."""
    space, found = pooled.space, []
    independent = (batch.best(1).points for batch in pooled.screened)  # the first ones; they differ in labelling too
    for point in np.vstack([minima[:1], *independent])[:_STARTS]:
        settings = {"max_iter": _ITERATIONS, "time_limit": max(0.0, pooled.deadline - time.perf_counter())}
        with contextlib.suppress(ModelError):
            found.append(solve_once(space.model.task, space.unknowns(point), settings).point)
    if not (found := sorted((point for point in found if np.isfinite(point.f)), key=lambda point: point.f)):
        return None
    x, losses = found[0].x.copy(), _losses(space, found[0].x)
    for point in found[1:]:
        is_better = (own := _losses(space, point.x)) < losses - _GAIN * np.abs(losses)
        x[is_better], losses[is_better] = point.x[is_better], own[is_better]
    return x if space.model.objective.value(x) < found[0].f else found[0].x


def _losses(space: Space, x: Vector) -> Vector:
    """For each unknown, that of the rows which read it. It is 0 for one that all share."""
    totals = np.zeros(len(space.everything))
    for formulas, fitted in zip(space.formulas, fitted_rows(space.model, x)):
        losses = on_arrays(formulas.fit.distribution.loss, fitted.observed, *fitted.arguments)
        for places in (own for element in formulas.elements if len(own := formulas.places(element)) > 1):
            np.add.at(totals, places, losses)
    return totals[space.model.unknowns.placement.free]
