"""One attempt at a problem: iterate, finish on the active set, ask for the verdict, and go on from any better point."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from symopt.engines.constrained.active_set import finish
from symopt.engines.constrained.infeasibility import infeasible, least_violation
from symopt.engines.constrained.iteration import Iteration, Stop
from symopt.engines.constrained.nlp import Estimate, Nlp, Sample
from symopt.engines.constrained.residuals import Sizes, variable_sizes
from symopt.engines.constrained.verdict import Finding, judge, runaway
from symopt.engines.state import Run, Status, Step
from symopt.engines.trust_region.retries import run_to_its_end
from symopt.vectors import Vector

Attempt = Generator[Step, None, Finding]
# Begins an iteration at a point. The flag says that it is a good point, which the iteration should stay near.
Starter = Callable[[Nlp, Vector, bool], Iteration]
End = TypeVar("End")
_EXACT, _CLEARLY_LOWER = 1e-11, 1e-7
_SHAKE = 1e-2
_MAX_ESCAPES, _MAX_RESTARTS = 20, 2


def attempt(nlp: Nlp, x: Vector, starter: Starter) -> Attempt:
    """Where more rows are active than can stay so, the way down from a saddle takes a solve from beside it to find."""
    finding = yield from _with_restarts(nlp, x, starter)
    for _ in range(_MAX_ESCAPES):
        if not finding.is_indefinite or (beside := shaken(nlp, finding.step.point.x, _SHAKE)) is None:
            break
        if (lower := if_lower(nlp, _with_restarts(nlp, beside, starter, is_warm=True), finding)) is None:
            break
        finding = lower
    return finding


def shaken(nlp: Nlp, x: Vector, share: float) -> Vector | None:
    """Moved by that share of the variables' sizes, in a way that breaks any symmetry; None if the domain ends there."""
    moved = nlp.bounds.project(x + share * variable_sizes(nlp, x)[1] * nlp.inward(x))
    return moved if nlp.evaluate(moved).is_finite else None


def if_lower(nlp: Nlp, other: Attempt, first: Finding) -> Finding | None:
    """The end of the `other` attempt, if it is soon a success, and clearly lower."""
    if (second := run_to_its_end(other)[1]) is None or not second.verdict.status.success:
        return None
    (x, f, g), duals = first.step.point, second.step.duals
    assert duals is not None
    margin = _CLEARLY_LOWER * (abs(f) + np.abs(g) @ variable_sizes(nlp, x)[1] + 1e-3 / nlp.objective_scale)
    by_violation = 10 * np.abs(duals.rows).dot(np.abs(nlp.violations(nlp.row_scale * duals.values)) / nlp.row_scale)
    return second if f - second.step.point.f > margin + by_violation else None


def _with_restarts(nlp: Nlp, x: Vector, starter: Starter, is_warm: bool = False) -> Attempt:
    """After a failure it begins again where it ended, on the constraints, and in the scales of that point."""
    best = finding = yield from _converged(nlp, starter(nlp, x, is_warm))
    escapes = restarts = 0
    while not is_final(finding) and escapes < _MAX_ESCAPES:
        x = finding.step.point.x
        if finding.lower is not None:
            x, escapes = finding.lower, escapes + 1
        elif (restarts := restarts + 1) > _MAX_RESTARTS:
            break
        elif not finding.is_feasible:
            sample, is_minimum = yield from least_violation(nlp, x)
            if is_minimum:
                return better(best, infeasible(nlp, sample))
            x = sample.x
        nlp = nlp.rescaled(x, variable_sizes(nlp, x)[1])
        finding = yield from _converged(nlp, starter(nlp, x, True))
        best = better(best, finding)
    return best


def from_multipliers(nlp: Nlp, sample: Sample, multipliers: Vector) -> Attempt:
    """A warm start: the active set of an earlier solution is usually still right, or nearly."""
    y = multipliers * nlp.objective_scale / nlp.row_scale
    estimate = nlp.with_multipliers(sample, y * np.isfinite(np.where(y > 0, nlp.limits.upper, nlp.limits.lower)))
    path = finish(nlp, estimate, Sizes(nlp, estimate))
    finding = judge(nlp, path[-1] if path else estimate, "the active set has changed too much")
    if finding.verdict.status.success:
        yield from [*map(nlp.step_to, path[:-1]), finding.step]
    return finding


def relayed(
    run: Run, inner: Run, steps: Generator[Step, None, End], restated: Callable[[Step], Step]
) -> Generator[Step, None, End]:
    """The steps of a nested run, as those of `run`."""
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        finally:
            run.method = inner.method
        yield restated(step)


def is_final(finding: Finding) -> bool:
    status = finding.verdict.status
    return status.success or status is Status.UNBOUNDED or finding.verdict.is_global


def better(first: Finding, second: Finding) -> Finding:
    def rank(finding: Finding) -> tuple[bool, bool, bool, tuple[float, float]]:
        is_explained = finding.verdict.status is Status.INFEASIBLE
        return not is_final(finding), not finding.is_feasible, not is_explained, finding.step.rank

    return min(first, second, key=rank)


def _converged(nlp: Nlp, iteration: Iteration) -> Attempt:
    """The active set is clearer at each lower tolerance, so the iteration goes on if the finish fails."""
    asked = (nlp.run.gtol or 0.0) * nlp.objective_scale
    for tolerance in (asked, *iteration.tolerances) if asked > iteration.tolerances[0] else iteration.tolerances:
        stop = yield from iteration.steps(tolerance)
        estimate = iteration.estimate()
        if stop is Stop.DIVERGED:
            return _diverged(nlp, estimate)
        sizes = Sizes(nlp, estimate)
        path = finish(nlp, estimate, sizes) if stop is not Stop.NOT_RESTORED else []
        estimate = path[-1] if path else estimate
        residuals = sizes.residuals(estimate)
        is_enough = residuals.largest <= _EXACT or (residuals.excess <= 1 and tolerance < 100 * _EXACT)
        if is_enough or stop not in (Stop.CONVERGED, Stop.NO_STEP):
            break
    yield from map(nlp.step_to, path[:-1])
    finding = judge(nlp, estimate, stop.value)
    yield finding.step
    return finding._replace(met_negative_curvature=iteration.met_negative_curvature)


def _diverged(nlp: Nlp, estimate: Estimate) -> Finding:
    finding = judge(nlp, estimate, Stop.DIVERGED.value)
    has_fallen = not estimate.sample.f >= nlp.gradient(nlp.bounds.project(nlp.origin))[0]
    if finding.is_feasible and has_fallen and not finding.verdict.status.success:
        return finding._replace(verdict=runaway(nlp, nlp.origin, estimate.sample.x), lower=None)
    return finding
