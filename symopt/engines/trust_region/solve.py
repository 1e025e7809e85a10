"""A trust-region solve to its verdict, going on from any lower point that the verdict turns up."""

from __future__ import annotations

from collections.abc import Generator

from symopt.engines.state import Point, Run, Status, Step, Verdict
from symopt.engines.termination.history import History
from symopt.engines.termination.judge import Finding, Stop, judge
from symopt.engines.trust_region.ending import Ending
from symopt.engines.trust_region.extrapolation import extrapolated_steps
from symopt.engines.trust_region.iteration import Policy

LAST_TOLERANCE = 1e-10  # of Newton's step, where rounding allows no more progress
_MAX_ESCAPES = 100
_LOST_IN_NOISE = "Stalled: the way down is too flat for doubles to follow. Try centring or scaling the data."
_FLAT = 1e-8  # of f and of its fall so far


def recorded(
    steps: Generator[Step, None, Ending], point: Point, history: History
) -> Generator[Step, None, tuple[Point, Ending | Verdict]]:
    """Pass steps on, noting each in the history, and stop them if they run away."""
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return point, end.value
        point = step.point
        yield step
        if runaway := history.record(point):
            return point, runaway


def solve(
    run: Run, point: Point, history: History, policy: Policy, escape: bool = True
) -> Generator[Step, None, tuple[Point, Finding | Ending]]:
    """The ending is passed on unjudged where the policy asked to leave early."""
    for escapes in range(_MAX_ESCAPES):
        point, ending = yield from recorded(extrapolated_steps(run, point, history.start, policy), point, history)
        if isinstance(ending, Verdict):
            return point, Finding(ending)
        if ending.early:
            return point, ending
        gain = negligible_gain(history, point, escapes)
        stop = Stop(ending.reason, LAST_TOLERANCE, convergence=ending.convergence, negligible_gain=gain)
        finding = judge(run, point, history, stop)
        if not (escape and finding.lower and may_escape(run, finding)):
            return point, finding
        if escapes_diverge(history, escapes) and (runaway := history.runaway(point)):
            return point, Finding(runaway)
        yield Step(point := finding.lower)
        if runaway := history.record(point):
            return point, Finding(runaway)
    return point, Finding(Verdict(Status.STALLED, _LOST_IN_NOISE))


def may_escape(run: Run, finding: Finding) -> bool:
    """A lower point leads off a saddle or along a flat valley. A stall at a kink is left to the methods for kinks."""
    return not (run.structure.kinks and finding.verdict.status is Status.STALLED)


def escapes_diverge(history: History, escapes: int) -> bool:
    """Far down an endless valley, each probe finds a lower point, and doubles allow no step from it."""
    return escapes > 2 and history.has_diverged()


def negligible_gain(history: History, point: Point, escapes: int) -> float:
    """After a few escapes, a valley that sinks by no more than this for each is taken for level."""
    gained = history.start.f - point.f
    return max(_FLAT * min(abs(point.f), gained), 1e-20 * gained) if escapes > 3 else 0.0
