"""A trust-region solve to its verdict, going on from any lower point that the verdict turns up."""

from __future__ import annotations

from collections.abc import Generator

from symopt.engines.state import Point, Run, Status, Step, Verdict
from symopt.engines.termination.course import Course
from symopt.engines.termination.first_order import step_evidence
from symopt.engines.termination.hidden import off_the_bounds
from symopt.engines.termination.judge import Finding, converged, judge
from symopt.engines.termination.second_order import is_definite
from symopt.engines.trust_region.ending import Ending
from symopt.engines.trust_region.polish import NOISY_TOLERANCE, TOLERANCE
from symopt.engines.trust_region.region import Policy
from symopt.engines.trust_region.restarts import is_cheap
from symopt.engines.trust_region.valleys import steps_and_leaps

LAST_TOLERANCE = 1e-10  # of Newton's step, where rounding allows no more progress
_MAX_ESCAPES = 100
_LOST_IN_NOISE = "Stalled: the way down is too flat for doubles to follow. Try centring or scaling the data."
_FLAT = 1e-8  # of f and of its fall so far: a valley that sinks by less for each probe is taken for level


def followed(
    steps: Generator[Step, None, Ending], point: Point, course: Course
) -> Generator[Step, None, tuple[Point, Ending | Verdict]]:
    """Pass steps on, and stop them if they run away."""
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return point, end.value
        point = step.point
        yield step
        if runaway := course.record(point):
            return point, runaway


def descend(
    run: Run, point: Point, course: Course, policy: Policy, escape: bool = True
) -> Generator[Step, None, tuple[Point, Finding | Ending]]:
    """The ending is passed on unjudged where the policy asked to leave early."""
    for escapes in range(_MAX_ESCAPES):
        point, ending = yield from followed(steps_and_leaps(run, point, course.start, policy), point, course)
        if isinstance(ending, Verdict):
            return point, Finding(ending)
        if ending.early:
            return point, ending
        finding = _certified(run, point, course, ending) or judge(run, point, course, ending.reason, LAST_TOLERANCE)
        if finding.lower is None or not escape:
            break
        if run.structure.kinks and finding.verdict.status is Status.STALLED:
            break
        if escapes > 2 and course.has_crept_away():
            return point, Finding(course.runaway(point))
        gain, gained = point.f - finding.lower.f, course.start.f - point.f
        if escapes > 3 and finding.is_level and gain <= max(_FLAT * min(abs(point.f), gained), 1e-20 * gained):
            return point, Finding(converged(run, point, f"moving along the valley gains only {gain:.1g}", "valley"))
        point = finding.lower
        yield Step(point)
        if runaway := course.record(point):
            return point, Finding(runaway)
    else:
        finding = Finding(Verdict(Status.STALLED, _LOST_IN_NOISE))
    return point, finding


def _certified(run: Run, point: Point, course: Course, ending: Ending) -> Finding | None:
    """The verdict from the last factorisation, where that settles it."""
    if ending.settled is None or run.structure.kinks:
        return None
    model, proposal, relative = ending.settled
    if proposal.solve is None or proposal.shift:
        return None
    free, error = model.face.free, 0.0 if run.structure.quadratic else proposal.length / model.extent
    doubt = error * (1e5 if is_cheap(run) else 10)
    if not is_definite(proposal.solve, model.face.weights, doubt, lambda: run.curvature(point.x, free)):
        return None
    if off_the_bounds(run, point, course.start.x):
        return None
    evidence = step_evidence(relative, TOLERANCE if relative <= TOLERANCE else NOISY_TOLERANCE)
    return Finding(converged(run, point, evidence, "definite"), is_clean=True)
