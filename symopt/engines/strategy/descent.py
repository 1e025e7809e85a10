"""Trust-region steps to a verdict, going on from any lower point that the judge turns up."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from symopt.engines.history import History
from symopt.engines.methods.trust_region.extrapolation import extrapolated_steps
from symopt.engines.methods.trust_region.iteration import Policy
from symopt.engines.outcome import DIVERGED, Outcome, Stop
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.judge import judge
from symopt.vectors import Mask

_MAX_ESCAPES = 100
_LOST_IN_NOISE = "Stalled: the way down is too flat for doubles to follow. Try centring or scaling the data."
_SHRUNK = 1e-4  # of the start: a flat valley may lead such variables to 0


def descent(history: History, policy: Policy) -> Generator[Step, None, Outcome | Stop]:
    """From the latest point. A stop is passed on unjudged where the policy asked to leave early."""
    run = history.run
    for escapes in range(_MAX_ESCAPES):
        stop = yield from history.recorded(extrapolated_steps(run, history.latest, history.start, policy))
        if stop.early:
            return stop
        outcome = judged(history, stop)
        if not (policy.escapes and outcome.lower and may_escape(run, outcome)):
            return outcome
        has_shrunk = np.abs(outcome.lower.x) < _SHRUNK * np.abs(history.start.x).max()
        yield Step(lower := snapped_to_zero(run, outcome.lower, has_shrunk) or outcome.lower)
        if history.record(lower) or escapes_diverge(history, escapes):
            return judged(history, DIVERGED)
    return Outcome(history.latest, Status.STALLED, _LOST_IN_NOISE)


def judged(history: History, stop: Stop) -> Outcome:
    return judge(Face(history.run, history.latest, history), stop)


def may_escape(run: Run, outcome: Outcome) -> bool:
    """A lower point leads off a saddle or along a flat valley. A stall at a kink is left to the methods for kinks."""
    return not (run.structure.kinks and outcome.status is Status.STALLED)


def escapes_diverge(history: History, escapes: int) -> bool:
    """Far down an endless valley, each probe finds a lower point, and doubles allow no step from it."""
    return escapes > 2 and history.has_diverged()


def snapped_to_zero(run: Run, point: Point, which: Mask) -> Point | None:
    """The point with those variables at exactly 0, if that is no worse. They would never get there by steps."""
    if not point.x[which].any():
        return None
    snapped = run.at(np.where(which, 0.0, point.x))
    return snapped if is_usable(snapped) and snapped.f <= point.f and run.slope(snapped) <= run.slope(point) else None
