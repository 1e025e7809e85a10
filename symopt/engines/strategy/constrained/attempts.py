"""One attempt under constraints: iterate, finish on the active set, ask the judge, and go on from any better point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symopt.engines.constraints.nlp import Nlp, Sample
from symopt.engines.constraints.residuals import Sizes, has_digits, variable_sizes
from symopt.engines.methods.constrained.active_set import finish
from symopt.engines.methods.constrained.iteration import CONVERGED, NO_STEP, NOT_RESTORED, Iteration
from symopt.engines.outcome import DIVERGED, Attempt, Outcome, Stop, is_better
from symopt.engines.state import Run
from symopt.engines.strategy.constrained.conflicts import infeasible, least_violation
from symopt.engines.strategy.schedule import Next, follow
from symopt.engines.verdict.judge import judge
from symopt.engines.verdict.row_face import RowFace
from symopt.vectors import Vector

# Begins an iteration at a point. The flag says that it is a good point, which the iteration should stay near.
Starter = Callable[[Nlp, Vector, bool], Iteration]
_EXACT = 1e-11
_PERTURBATION = 1e-2  # of the variables' sizes
_MAX_ESCAPES, _MAX_RESTARTS = 20, 2


def attempt(nlp: Nlp, x: Vector, starter: Starter) -> Attempt:
    def from_beside(nlp: Nlp, outcome: Outcome) -> Attempt:
        """In a direction with no symmetry, unless the domain ends there."""
        x = outcome.point.x
        moved = nlp.bounds.project(x + _PERTURBATION * variable_sizes(nlp, x)[1] * nlp.inward(x))
        return _with_restarts(nlp, moved if nlp.evaluate(moved).is_finite else x, starter, is_warm=True)

    outcome = yield from _with_restarts(nlp, x, starter)
    for _ in range(_MAX_ESCAPES):
        before = outcome
        outcome = yield from follow([Next(may_be_a_saddle, from_beside, "second opinion")], nlp.run, nlp, outcome)
        if outcome is before:
            break
    return outcome


def may_be_a_saddle(nlp: Nlp, outcome: Outcome) -> bool:
    """Where more rows are active than can stay so, the way down from a saddle takes a solve from beside it to find."""
    return outcome.curvature == "indefinite"


def _with_restarts(nlp: Nlp, x: Vector, starter: Starter, is_warm: bool = False) -> Attempt:
    """After a failure it begins again where it ended, on the constraints, and in the scales of that point."""
    best = outcome = yield from _converged(nlp, starter(nlp, x, is_warm))
    escapes = restarts = 0
    while not outcome.is_final and escapes < _MAX_ESCAPES:
        x = outcome.point.x
        if outcome.lower is not None:
            x, escapes = outcome.lower.x, escapes + 1
        elif not may_restart(restarts := restarts + 1):
            break
        elif not outcome.is_feasible:
            x = x if has_digits(nlp, nlp.evaluate(x)) else nlp.bounds.project(nlp.origin)
            sample, is_minimum = yield from least_violation(nlp, x)
            if is_minimum:
                return kept(nlp.run, infeasible(nlp, sample), best)
            x = sample.x
        nlp = nlp.rescaled(x, variable_sizes(nlp, x)[1])
        outcome = yield from _converged(nlp, starter(nlp, x, True))
        best = kept(nlp.run, outcome, best)
    return best


def kept(run: Run, outcome: Outcome, earlier: Outcome | None) -> Outcome:
    """The better of the two. But a success is more use than a failure that came lower, which its message then names."""
    if earlier is None or is_better(outcome, earlier):
        return outcome
    if not outcome.status.success:
        return earlier
    doubt = f" It is only local: another attempt stalled at {run.sign * earlier.point.f:.6g}, within the constraints."
    return outcome._replace(message=outcome.message + doubt * is_better(earlier, outcome))


def may_restart(count: int) -> bool:
    """Scales that suited the start may not suit the point where an iteration has failed."""
    return count <= _MAX_RESTARTS


def from_multipliers(nlp: Nlp, sample: Sample, multipliers: Vector) -> Attempt:
    """A warm start: the active set of an earlier solution is usually still right, or nearly."""
    y = multipliers * nlp.objective_scale / nlp.row_scale
    estimate = nlp.with_multipliers(sample, y * np.isfinite(np.where(y > 0, nlp.limits.upper, nlp.limits.lower)))
    path = finish(nlp, estimate, Sizes(nlp, estimate))
    outcome = judge(RowFace(nlp, path[-1] if path else estimate), Stop("the active set has changed too much"))
    if outcome.status.success:
        yield from [*map(nlp.step_to, path[:-1]), outcome.step]
    return outcome


def _converged(nlp: Nlp, iteration: Iteration) -> Attempt:
    """The active set is clearer at each lower tolerance, so the iteration goes on if the finish fails."""
    asked = (nlp.run.gtol or 0.0) * nlp.objective_scale
    for tolerance in (asked, *iteration.tolerances) if asked > iteration.tolerances[0] else iteration.tolerances:
        stop = yield from iteration.steps(tolerance)
        sizes = Sizes(nlp, estimate := iteration.estimate())
        path = [] if stop in (NOT_RESTORED, DIVERGED) else finish(nlp, estimate, sizes)
        estimate = path[-1] if path else estimate
        residuals = sizes.residuals(estimate)
        is_enough = residuals.largest <= _EXACT or (residuals.excess <= 1 and tolerance < 100 * _EXACT)
        if is_enough or stop not in (CONVERGED, NO_STEP):
            break
    yield from map(nlp.step_to, path[:-1])
    outcome = judge(RowFace(nlp, estimate), stop)
    yield outcome.step
    return outcome._replace(met_negative_curvature=iteration.met_negative_curvature)
