"""Going on from where kinks have stopped Newton's method."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from symopt.engines.nonsmooth.continuation import follow_smoothing
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.termination.history import History
from symopt.engines.termination.judge import Finding, Stop, judge
from symopt.engines.termination.kinks import has_kink, is_stationary_kink
from symopt.engines.trust_region.iteration import Policy
from symopt.engines.trust_region.restarts import Attempt
from symopt.engines.trust_region.solve import LAST_TOLERANCE, solve

_LAST_MAX_KINKS = 300
_MAX_SAMPLED_UNKNOWNS = 100
_MAX_SAMPLED_STEPS = 200  # at one radius
_SAMPLING_RADII = 10.0 ** -np.arange(2, 13)  # of the variables' scale


def through_kinks(run: Run, point: Point, history: History, policy: Policy) -> Attempt:
    """Smoothing; then Newton's method, in case the minimum is off the kinks; and gradient sampling if that stalls."""
    if can_smooth(run):
        run.method += " + smoothing"
        point, finished = yield from follow_smoothing(run, point, history.start)
        if runaway := history.record(point):
            return point, Finding(runaway)
        if finished and has_kink(run, point, history.start.x):
            finding = judge(run, point, history, Stop("", LAST_TOLERANCE, ends_smoothing=True))
            if finding.lower is None:
                return point, finding
            yield Step(point := finding.lower)
    policy = policy._replace(leave_if_indefinite=False, max_kinks=_LAST_MAX_KINKS)
    point, finding = yield from _judged(run, point, history, policy)
    if finding.verdict.status is Status.STALLED and can_sample(run):
        point = yield from _gradient_sampling(run, point, history.start)
        point, finding = yield from _judged(run, point, history, policy)
    return point, finding


def can_smooth(run: Run) -> bool:
    """The compiler can round off abs, min, max, norms and branches that meet, but not a jump."""
    return run.objective.smoothed(1.0) is not None


def can_sample(run: Run) -> bool:
    """Gradient sampling copes with any kink, but needs more gradients for each step than there are unknowns."""
    return run.objective.n <= _MAX_SAMPLED_UNKNOWNS


def _judged(run: Run, point: Point, history: History, policy: Policy) -> Attempt:
    point, outcome = yield from solve(run, point, history, policy)
    if isinstance(outcome, Finding):
        return point, outcome
    return point, judge(run, point, history, Stop(outcome.reason, LAST_TOLERANCE))


def _gradient_sampling(run: Run, point: Point, start: Point) -> Generator[Step, None, Point]:
    """Step against the hull of the gradients nearby, ever more finely."""
    for radius in _SAMPLING_RADII:
        for _ in range(_MAX_SAMPLED_STEPS):
            if (lower := is_stationary_kink(run, point, start, radius)[1]) is None:
                break
            yield Step(point := lower)
    return point
