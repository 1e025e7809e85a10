"""The finish: Newton's method with the active constraints as equations, which meets them to rounding.

After each step, limits that are crossed join the active set, and those whose multipliers have the wrong sign leave it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp, Sample, Sides
from symopt.engines.constraints.residuals import Residuals, Sizes
from symopt.engines.methods.constrained.near_zero import implied_by_near_zero, near_zero, stepped
from symopt.linalg.saddle import SaddleFactors
from symopt.vectors import EPS, Vector

# Primal and dual, each against its natural size. They keep a step short where x or y is not unique.
_SHIFTS = ((1e-10, 1e-14), (1e-9, 1e-10), (1e-7, 1e-6))
_ROUNDING, _NOISE = 4 * EPS, 1e-13
_PROGRESS = 0.7
_FAST = 1e-3  # a step that cuts the residuals to this share lets a large problem keep its factors
_MAX_STEPS, _PATIENCE = 60, 8  # in a small problem
_MAX_COSTLY_STEPS, _COSTLY_PATIENCE = 20, 3


class _Reached(NamedTuple):
    estimate: Estimate
    residuals: Residuals
    changes: int  # that it calls for in the active set


def finish(nlp: Nlp, estimate: Estimate, sizes: Sizes) -> list[Estimate]:
    """The iterates, up to the best one; none if no iterate is better than `estimate`."""
    first = sizes.residuals(estimate)
    path = list(_while_improving(nlp, _newton_steps(nlp, sizes, estimate))) if nlp.is_stored else []
    excesses = [max(first.excess, 1e-6), *(reached.residuals.excess for reached in path)]
    estimates, best = [reached.estimate for reached in path], int(np.argmin(excesses))
    if excesses[best] > 1 and not nlp.run.is_system:
        # Where a row's slope vanishes, x converges while its multiplier, which must grow without limit, lags behind.
        for count in dict.fromkeys((len(path), 0)):
            last = estimates[count - 1] if count else estimate
            fitted = sizes.residuals(last).is_feasible and with_refitted_multipliers(nlp, sizes, last)
            if fitted and sizes.residuals(fitted).excess <= 1:
                return [*estimates[:count], fitted]
    return estimates[:best]


def _while_improving(nlp: Nlp, steps: Iterator[_Reached]) -> Iterator[_Reached]:
    """A step makes progress if it cuts the largest residual, the violation, or the changes still to be made."""
    count, patience = (_MAX_STEPS, _PATIENCE) if nlp.is_small else (_MAX_COSTLY_STEPS, _COSTLY_PATIENCE)
    records, idle = np.full(3, math.inf), 0
    for reached in itertools.islice(steps, count):
        yield reached
        _, residuals, changes = reached
        figures = np.array([residuals.largest, max(residuals.primal, 1e-11), changes or math.inf])
        idle, records = 0 if (figures < _PROGRESS * records).any() else idle + 1, np.minimum(records, figures)
        is_done = not changes and residuals.largest <= (_ROUNDING if nlp.is_small and not idle else _NOISE)
        is_lost = residuals.primal > 1 or changes > max(100, min(2 * records[2], 0.05 * (nlp.n + nlp.m)))
        if is_done or idle >= patience or (is_lost and not nlp.is_small):
            return


def _newton_steps(nlp: Nlp, sizes: Sizes, estimate: Estimate) -> Iterator[_Reached]:
    sample, y, sides = estimate.sample, estimate.y, estimate.sides.copy()
    is_tiny = near_zero(nlp, sizes, estimate)
    is_implied = implied_by_near_zero(nlp, estimate, is_tiny) if is_tiny.any() else is_tiny
    sides[: nlp.n] *= ~(is_tiny | is_implied)
    factors, previous = None, sizes.residuals(estimate).largest
    while True:
        sample, y = _on_its_bounds(nlp, sample, sides), y * (sides[nlp.n :] != 0)
        if (factors := factors or _factored(nlp, sizes, sample, y, sides)) is None:
            return
        dx, dy = factors.solve(-(sample.g + y @ sample.jacobian), nlp.targets(sample.c, sides) - sample.c)
        wanted, y = stepped(sample.x, dx, is_tiny), y if nlp.run.is_system else y + dy
        if not (sample := nlp.evaluate(nlp.bounds.project(wanted))).is_finite:
            return
        estimate, wrong = _with_signs_checked(nlp, sample, y, sides)
        beyond = np.where(is_implied & np.isclose(wanted, sample.x, atol=0), 0, wanted - sample.x)
        crossed = np.concatenate([np.sign(beyond), _violated(nlp, sizes, sample)])
        sides = np.where(sides != 0, sides * ~(wrong * sizes.influence > _NOISE), crossed).astype(np.int8)
        reached = _Reached(estimate, sizes.residuals(estimate), int(np.count_nonzero(sides != estimate.sides)))
        if nlp.is_small or reached.changes or not reached.residuals.largest <= max(_FAST * previous, 1e-8):
            factors = None
        previous = reached.residuals.largest
        yield reached


def _on_its_bounds(nlp: Nlp, sample: Sample, sides: Sides) -> Sample:
    held = sides[: nlp.n]
    x = np.where(held < 0, nlp.bounds.lower, np.where(held > 0, nlp.bounds.upper, sample.x))
    if np.array_equal(x, sample.x):
        return sample
    moved = nlp.evaluate(x)
    return moved if moved.is_finite else sample


def _factored(nlp: Nlp, sizes: Sizes, sample: Sample, y: Vector, sides: Sides) -> SaddleFactors | None:
    matrix = nlp.saddle_matrix(sample, None if nlp.run.is_system else y)
    tries = (sizes.factored(matrix, sides != 0, *shifts) for shifts in _SHIFTS)
    return next((factors for factors in tries if factors is not None and factors.excess >= 0), None)


def _with_signs_checked(nlp: Nlp, sample: Sample, y: Vector, sides: Sides) -> tuple[Estimate, Vector]:
    """The estimate, with 0 for each multiplier that pulls the wrong way; and how large those were."""
    multipliers = np.concatenate([-(sample.g + y @ sample.jacobian) * (sides[: nlp.n] != 0), y])
    is_wrong = (multipliers * sides < 0) & ~nlp.is_equation
    return Estimate(sample, np.where(is_wrong, 0.0, multipliers), sides), np.abs(multipliers) * is_wrong


def _violated(nlp: Nlp, sizes: Sizes, sample: Sample) -> Vector:
    violations = nlp.violations(sample.c)
    return np.sign(violations) * (np.abs(violations) > _ROUNDING * sizes.limits[nlp.n :])


def with_refitted_multipliers(nlp: Nlp, sizes: Sizes, estimate: Estimate) -> Estimate | None:
    """By least squares, at the same point."""
    sample, _, sides = estimate
    if (factors := sizes.factored(nlp.saddle_matrix(sample, None), sides != 0, 1.0, 1e-12)) is None:
        return None
    y = estimate.y * (sides[nlp.n :] != 0)
    y = y + factors.solve(-(sample.g + y @ sample.jacobian), np.zeros(nlp.m))[1]
    return _with_signs_checked(nlp, sample, y, sides)[0]
