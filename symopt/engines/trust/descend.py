"""A trust-region solve to its verdict, going on from any lower point that the verdict turns up."""

from __future__ import annotations

from collections.abc import Generator

from symopt.engines.scaling import length
from symopt.engines.state import Point, Run, Status, Step, Verdict
from symopt.engines.trust.region import INDEFINITE, REJECTIONS, TOLERANCE, Ending, Policy, TrustRegion
from symopt.engines.verdict.course import Course
from symopt.engines.verdict.judge import Finding, converged, judge, step_evidence
from symopt.engines.verdict.second_order import is_definite

_LAST_TOLERANCE = 1e-10  # of Newton's step, where rounding allows no more progress
_MAX_ESCAPES = 100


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
    for _ in range(_MAX_ESCAPES):
        point, ending = yield from followed(TrustRegion(run, course.start.x, policy).steps(point), point, course)
        if isinstance(ending, Verdict):
            return point, Finding(ending)
        if ending.reason in (INDEFINITE.reason, REJECTIONS.reason):
            return point, ending
        finding = _certified(run, point, ending) or judge(
            run, point, course, ending.reason, _LAST_TOLERANCE, degenerate=ending.degenerate
        )
        if finding.lower is None or not escape:
            break
        if run.objective.structure.kinks and finding.verdict.status is Status.STALLED:
            break
        point = finding.lower
        yield Step(point)
        if runaway := course.record(point):
            return point, Finding(runaway)
    else:
        finding = Finding(Verdict(Status.STALLED, f"Stalled: {_MAX_ESCAPES} stationary points in a row were no optima."))
    return point, finding


def _certified(run: Run, point: Point, ending: Ending) -> Finding | None:
    """The verdict from the last factorisation, where that settles it."""
    if ending.settled is None or ending.degenerate or run.objective.structure.kinks:
        return None
    model, proposal, relative = ending.settled
    if proposal.solve is None or proposal.shift:
        return None
    # The matrix is that of the point one step back, so its eigenvalues are uncertain by about that step.
    size = length(point.x, model.weights)
    error = proposal.length / size if size and not run.objective.structure.quadratic else 0.0
    if not is_definite(proposal.solve, model.face.weights, error):
        return None
    evidence = step_evidence(relative, TOLERANCE if relative <= TOLERANCE else 1e-13)
    return Finding(converged(run, point, evidence, "definite"), is_clean=True)
