"""Going on from where kinks have stopped Newton's method."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from symopt.engines.history import History
from symopt.engines.methods.smoothing import follow_smoothing
from symopt.engines.methods.trust_region.iteration import Policy
from symopt.engines.outcome import DIVERGED, Attempt, Stop
from symopt.engines.state import Run, Status, Step
from symopt.engines.strategy.descent import descent, judged
from symopt.engines.verdict.kinks import has_kink, is_stationary_kink

_LAST_MAX_KINKS = 300
_MAX_SAMPLED_UNKNOWNS = 100
_MAX_SAMPLED_STEPS = 200  # at one radius
_SAMPLING_RADII = 10.0 ** -np.arange(2, 13)  # of the variables' scale


def through_kinks(history: History, policy: Policy) -> Attempt:
    """Smoothing; then Newton's method, in case the minimum is off the kinks; and gradient sampling if that stalls."""
    run = history.run
    if can_smooth(run):
        run.method += " + smoothing"
        point, finished = yield from follow_smoothing(run, history.latest, history.start)
        if history.record(point):
            return judged(history, DIVERGED)
        if finished and has_kink(run, point, history.start.x):
            if (outcome := judged(history, Stop("", ends_smoothing=True))).lower is None:
                return outcome
            yield Step(outcome.lower)
            history.record(outcome.lower)
    policy = policy._replace(leave_if_indefinite=False, max_kinks=_LAST_MAX_KINKS)
    outcome = yield from _to_a_verdict(history, policy)
    if outcome.status is Status.STALLED and can_sample(run):
        yield from _gradient_sampling(history)
        outcome = yield from _to_a_verdict(history, policy)
    return outcome


def can_smooth(run: Run) -> bool:
    """The compiler can round off abs, min, max, norms and branches that meet, but not a jump."""
    return run.objective.smoothed(1.0) is not None


def can_sample(run: Run) -> bool:
    """Gradient sampling copes with any kink, but needs more gradients for each step than there are unknowns."""
    return run.objective.n <= _MAX_SAMPLED_UNKNOWNS


def _to_a_verdict(history: History, policy: Policy) -> Attempt:
    end = yield from descent(history, policy)
    return judged(history, end) if isinstance(end, Stop) else end


def _gradient_sampling(history: History) -> Iterator[Step]:
    """Step against the hull of the gradients nearby, ever more finely."""
    point = history.latest
    for radius in _SAMPLING_RADII:
        for _ in range(_MAX_SAMPLED_STEPS):
            if (lower := is_stationary_kink(history.run, point, history.start, radius)[1]) is None:
                break
            yield Step(point := lower)
    history.record(point)
