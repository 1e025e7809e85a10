"""The augmented Lagrangian method: minimise with a penalty, update the multipliers, and again.

It needs no interior and no independent rows. The rules for the penalty are those of Birgin and Martínez (2014).
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from symopt.engines.constrained.iteration import Stop
from symopt.engines.constrained.nlp import Estimate, Nlp, Sample
from symopt.engines.constrained.penalty import Penalty
from symopt.engines.state import Engine, Iterations, Point, Run, Status, Step, Verdict
from symopt.engines.termination.history import History
from symopt.engines.trust_region.extrapolation import extrapolated_steps
from symopt.engines.trust_region.iteration import Policy
from symopt.engines.trust_region.solve import recorded
from symopt.vectors import Vector

_GROWTH, _MAX_PENALTY = 10.0, 1e14
_ENOUGH = 0.1  # a round that leaves more than this share of the violation raises the penalty
_FIRST_PENALTIES, _FIRST_GTOL = (1.0, 100.0), 1e-2  # a stiff penalty makes a valley along curved rows
_ROUNDING = 1e-14  # of the terms of a row; a stiffer penalty on that would only spoil its multiplier
_MAX_ROUNDS, _MAX_INNER_STEPS = 60, 2000
_MAX_RUNAWAYS, _MAX_STUCK = 3, 3  # rounds


class TrustNewton:
    """Trust-region Newton steps with no verdict of their own, which a subproblem does not need."""

    def iterate(self, run: Run, start: Point) -> Iterations:
        steps = extrapolated_steps(run, start, start, Policy("hybrid" if run.structure.least_squares else "newton"))
        _, ending = yield from recorded(steps, start, History(run, start))
        return ending if isinstance(ending, Verdict) else Verdict(Status.STALLED, ending.reason)


def minimised(
    nlp: Nlp, penalty: Penalty, x: Vector, engine: Engine, gtol: float | None
) -> Generator[Step, None, tuple[Sample, Verdict | None]]:
    """The point at which the engine ends, and its verdict unless it ran out of steps."""
    bounds = nlp.bounds if np.isfinite(nlp.bounds.lower).any() or np.isfinite(nlp.bounds.upper).any() else None
    run = Run(penalty, bounds, gtol)
    run.deadline, run.label = nlp.run.deadline, nlp.run.label
    point = run.first = run.evaluate(x)
    steps = engine.iterate(run, point)
    for _ in range(_MAX_INNER_STEPS):
        try:
            point, length, _ = next(steps)
        except StopIteration as end:
            return penalty.sample(point.x), end.value
        yield nlp.step_to(estimate_at(nlp, penalty, penalty.sample(point.x)))._replace(length=length)
    return penalty.sample(point.x), None


def estimate_at(nlp: Nlp, penalty: Penalty, sample: Sample) -> Estimate:
    return (
        nlp.with_multipliers(sample, penalty.multipliers(sample.c))
        if penalty.weight
        else nlp.without_multipliers(sample)
    )


class AugmentedLagrangianIteration:
    tolerances = (1e-4, 1e-7, 1e-10, 1e-13)
    met_negative_curvature = False  # as far as it can tell

    def __init__(self, nlp: Nlp, x: Vector, engine: Engine) -> None:
        self._nlp, self._engine = nlp, engine
        self._estimate = nlp.without_multipliers(sample := nlp.evaluate(nlp.bounds.project(x)))
        violations = nlp.violations(sample.c)
        balance = max(1.0, abs(sample.f)) / max(1.0, 0.5 * violations.dot(violations))
        self._rho = float(np.clip(_GROWTH * balance, *_FIRST_PENALTIES))
        self._rounds, self._gtol = 0, _FIRST_GTOL

    def estimate(self) -> Estimate:
        return self._estimate

    def steps(self, tolerance: float) -> Generator[Step, None, Stop]:
        nlp, previous, stuck = self._nlp, math.inf, 0
        while self._rho <= _MAX_PENALTY and self._rounds < _MAX_ROUNDS:
            before, self._rounds = self._estimate, self._rounds + 1
            penalty = Penalty(nlp, before.y, self._rho, float(not nlp.run.is_system))
            sample, verdict = yield from minimised(nlp, penalty, before.sample.x, self._engine, self._gtol)
            if verdict is not None and verdict.status is Status.UNBOUNDED and self._rounds <= _MAX_RUNAWAYS:
                self._rho *= _GROWTH**2  # the penalty may be too weak to hold f, so go back
                continue
            self._estimate = estimate_at(nlp, penalty, sample)
            if verdict is not None and verdict.status is Status.UNBOUNDED:
                return Stop.DIVERGED
            # The change in the multipliers measures both the violation and the complementarity.
            errors = np.abs(penalty.multipliers(sample.c) - before.y) / self._rho
            error = float(errors.max(initial=0, where=errors > _ROUNDING * (abs(sample.jacobian) @ np.abs(sample.x))))
            is_converged = max(error, self._gtol) <= tolerance
            self._gtol = max(0.5 * tolerance, min(0.1 * self._gtol, max(error, 1e-3 * self._gtol)))
            if is_converged:
                return Stop.CONVERGED
            self._rho *= _GROWTH if error > max(_ENOUGH * previous, tolerance) else 1
            stuck, previous = stuck + 1 if error > max(0.95 * previous, tolerance) else 0, error
            if stuck > _MAX_STUCK:
                return Stop.NOT_RESTORED if error > 1e-6 else Stop.NO_STEP
        return Stop.SLOW
