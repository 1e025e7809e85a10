"""The augmented Lagrangian method: minimise with a penalty, update the multipliers, and again.

It needs no interior and no independent rows. The rules for the penalty are those of Birgin and Martínez (2014).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Generator

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp, Sample
from symopt.engines.constraints.penalty import Penalty
from symopt.engines.history import History
from symopt.engines.methods.constrained.iteration import CONVERGED, NO_STEP, NOT_RESTORED, SLOW
from symopt.engines.methods.trust_region.extrapolation import extrapolated_steps
from symopt.engines.methods.trust_region.iteration import Policy
from symopt.engines.outcome import DIVERGED, End, Resumable, Steps
from symopt.engines.state import Point, Run, Step
from symopt.vectors import Vector

_GROWTH, _MAX_PENALTY = 10.0, 1e14
_ENOUGH = 0.1  # a round that leaves more than this share of the violation raises the penalty
_FIRST_PENALTIES, _FIRST_GTOL = (1.0, 100.0), 1e-2  # a stiff penalty makes a valley along curved rows
_ROUNDING = 1e-14  # of the terms of a row; a stiffer penalty on that would only spoil its multiplier
_MAX_ROUNDS, _MAX_INNER_STEPS = 60, 2000
_MAX_RUNAWAYS, _MAX_STUCK = 3, 3  # rounds


def trust_newton(run: Run, start: Point) -> Steps:
    """A subproblem needs no verdict."""
    policy = Policy("hybrid" if run.structure.least_squares else "newton")
    return History(run, start).recorded(extrapolated_steps(run, start, start, policy))


def minimised(
    nlp: Nlp,
    penalty: Penalty,
    x: Vector,
    method: Callable[[Run, Point], Generator[Step, None, End]],
    gtol: float | None,
) -> Generator[Step, None, tuple[Sample, End | None]]:
    """The point at which the method ends, and how, unless it ran out of steps."""
    run = Run(penalty, nlp.bounds.if_any(), gtol)
    run.deadline, run.label = nlp.run.deadline, nlp.run.label
    point = run.first = run.evaluate(x)
    for point, length, _ in itertools.islice(steps := Resumable(method(run, run.first)), _MAX_INNER_STEPS):
        yield nlp.step_to(estimate_at(nlp, penalty, penalty.sample(point.x)))._replace(length=length)
    return penalty.sample(point.x), steps.end


def estimate_at(nlp: Nlp, penalty: Penalty, sample: Sample) -> Estimate:
    y = penalty.multipliers(sample.c)
    return nlp.with_multipliers(sample, y) if penalty.weight else nlp.without_multipliers(sample)


class AugmentedLagrangianIteration:
    tolerances = (1e-4, 1e-7, 1e-10, 1e-13)
    met_negative_curvature = False  # as far as it can tell

    def __init__(self, nlp: Nlp, x: Vector, inner: Callable[[Run, Point], Steps]) -> None:
        self._nlp, self._inner = nlp, inner
        self._estimate = nlp.without_multipliers(sample := nlp.evaluate(nlp.bounds.project(x)))
        violations = nlp.violations(sample.c)
        balance = max(1.0, abs(sample.f)) / max(1.0, 0.5 * violations.dot(violations))
        self._rho = float(np.clip(_GROWTH * balance, *_FIRST_PENALTIES))
        self._rounds, self._gtol = 0, _FIRST_GTOL

    def estimate(self) -> Estimate:
        return self._estimate

    def steps(self, tolerance: float) -> Steps:
        nlp, previous, stuck = self._nlp, math.inf, 0
        while self._rho <= _MAX_PENALTY and self._rounds < _MAX_ROUNDS:
            before, self._rounds = self._estimate, self._rounds + 1
            penalty = Penalty(nlp, before.y, self._rho, float(not nlp.run.is_system))
            sample, stop = yield from minimised(nlp, penalty, before.sample.x, self._inner, self._gtol)
            if stop is DIVERGED and self._rounds <= _MAX_RUNAWAYS:
                self._rho *= _GROWTH**2  # the penalty may be too weak to hold f, so go back
                continue
            self._estimate = estimate_at(nlp, penalty, sample)
            if stop is DIVERGED:
                return DIVERGED
            # The change in the multipliers measures both the violation and the complementarity.
            errors = np.abs(penalty.multipliers(sample.c) - before.y) / self._rho
            error = float(errors.max(initial=0, where=errors > _ROUNDING * (abs(sample.jacobian) @ np.abs(sample.x))))
            is_converged = max(error, self._gtol) <= tolerance
            self._gtol = max(0.5 * tolerance, min(0.1 * self._gtol, max(error, 1e-3 * self._gtol)))
            if is_converged:
                return CONVERGED
            self._rho *= _GROWTH if error > max(_ENOUGH * previous, tolerance) else 1
            stuck, previous = stuck + 1 if error > max(0.95 * previous, tolerance) else 0, error
            if stuck > _MAX_STUCK:
                return NOT_RESTORED if error > 1e-6 else NO_STEP
        return SLOW
