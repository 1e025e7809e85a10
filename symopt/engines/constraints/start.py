"""A start at which the objective, the rows and their slopes are all finite."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from symopt.engines.constraints.nlp import STEEPEST, Nlp, Sample
from symopt.engines.constraints.presolve import FAR
from symopt.engines.scaling import scale
from symopt.engines.start import is_usable
from symopt.engines.state import Duals, Run, Step
from symopt.linalg.base import all_finite
from symopt.linalg.jacobians import entries
from symopt.linalg.saddle import factor_saddle
from symopt.protocol import excesses
from symopt.vectors import Vector

_NUDGES = (1e-2, 1e-5, 1e-9)  # of a variable's size, or of the room between its bounds


def constrained_start(run: Run, x0: Vector) -> Step:
    """At `x0` or near it. If there is no finite point, at `x0` itself, for the caller to refuse."""
    constraints = run.constraints
    assert constraints is not None
    point, c = run.evaluate(x0.copy()), constraints.values(x0)
    if not (is_usable(point) and all_finite(c)):
        nlp, sample = prepared(run, x0)
        return nlp.step_to(nlp.without_multipliers(sample))
    violation, active = float(excesses(constraints, c).max()), (c == constraints.lower) | (c == constraints.upper)
    duals = Duals(c, np.zeros(len(c)), np.zeros(len(x0)), point.g, violation, violation and math.inf, active)
    return Step(point, math.nan, duals)


def prepared(run: Run, x0: Vector, presolves: bool = True, far: float = FAR) -> tuple[Nlp, Sample]:
    nlp = Nlp(run, x0, presolves, far)
    if _is_usable(first := nlp.evaluate(nlp.bounds.project(x0))):
        return nlp, first
    if (other := next(filter(_is_usable, map(nlp.evaluate, _others(nlp, first))), None)) is None:
        return nlp, first
    nlp = Nlp(run, other.x, presolves, far)
    nlp.start_sizes = np.abs(x0)  # a nudge is no hint
    return nlp, nlp.evaluate(nlp.bounds.project(other.x))


def _is_usable(sample: Sample) -> bool:
    return sample.is_finite and all(
        np.abs(slopes).max(initial=0) < STEEPEST for slopes in (sample.g, entries(sample.jacobian))
    )


def _others(nlp: Nlp, first: Sample) -> Iterator[Vector]:
    x, bounds = first.x, nlp.bounds
    inward = np.minimum(scale(x), bounds.upper - bounds.lower) * nlp.inward(x)
    on_a_bound = (x <= bounds.lower) | (x >= bounds.upper)
    directions = [inward * on_a_bound] * bool(on_a_bound.any())
    if math.isfinite(first.f) and np.isfinite(first.c).all():  # only a slope is at fault
        directions += [inward, np.abs(inward), -np.abs(inward)]
    yield from (bounds.project(x + nudge * direction) for direction in directions for nudge in _NUDGES)
    # The constraints may be what keeps the objective in its domain, as sum(x) == 1 does for log(x).
    rows = nlp.kept & nlp.constraints.linear & ((nlp.violations(first.c) != 0) | nlp.is_equation[nlp.n :])
    if rows.any():
        factors = factor_saddle(nlp.saddle_matrix(first, None), np.ones(nlp.n), np.full(nlp.m, 1e-10), nlp.free, rows)
        if factors is not None:
            yield bounds.project(x + factors.solve(np.zeros(nlp.n), np.where(rows, -nlp.violations(first.c), 0))[0])
