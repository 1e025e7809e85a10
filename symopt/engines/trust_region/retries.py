"""Trying a model again from its start. A long step can land on a plateau, or in a valley with no end."""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeVar

from symopt.engines.scaling import is_vanishing
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.termination.judge import Finding
from symopt.engines.termination.noise import least_noise
from symopt.engines.termination.plateaus import is_far
from symopt.engines.trust_region.iteration import Policy
from symopt.runtime.limits import OutOfTime

End = TypeVar("End")
_MAX_STEPS = 500
_EXACT_FIT = 1e-24  # of the first sum of squares
_IDLE = 1e-12  # of the gain so far
_SHORT_RADIUS = 0.1


def retry_policies(run: Run, first: Policy, start: Point, point: Point, finding: Finding) -> list[Policy]:
    """For a stall, for a fit whose end is not a strict minimum, or for variables that were thrown onto a plateau."""
    structure, status = run.structure, finding.verdict.status
    if finding.is_clean or structure.quadratic or (status.success and is_exact_fit(point, start)):
        return []
    cautious = first._replace(first_radius=_SHORT_RADIUS, extrapolates=False, leave_if_indefinite=False)
    if run.is_cheap and (structure.least_squares or (status is Status.STALLED and not structure.kinks)):
        return [*with_relative_steps(cautious), *with_exact_hessian(cautious)]
    is_worth_it = (run.is_cheap or not status.success) and was_thrown(point, start)
    return with_relative_steps(cautious) if is_worth_it else []


def was_thrown(point: Point, start: Point) -> bool:
    """Whether some variables, but not all, are far out where they have no slope."""
    is_idle = is_far(point.x, start.x) & (abs(point.g * point.x) <= _IDLE * (start.f - point.f))
    return bool(is_idle.any() and not is_idle.all())


def with_relative_steps(cautious: Policy) -> list[Policy]:
    """A variable that hardly matters at the start, such as the rate of a small term, is then not thrown far."""
    return [cautious._replace(relative=True)]


def with_exact_hessian(cautious: Policy) -> list[Policy]:
    """Far from a good fit the residuals are large, and the Gauss-Newton matrix leaves out most of the curvature."""
    return [cautious._replace(matrix="newton")]


def is_exact_fit(point: Point, start: Point) -> bool:
    """No attempt can better an f that the rounding of x explains or, at the origin, is negligible beside its start."""
    if is_vanishing(point.x, start.x).all():
        return abs(point.f) <= _EXACT_FIT * start.f
    return abs(point.f) <= 1e-12 * float(abs(point.g) @ abs(point.x))


def run_to_its_end(attempt: Generator[Step, None, End]) -> tuple[list[Step], End | None]:
    """The steps, and the end unless that takes long. A second attempt must not cost the first one its verdict."""
    steps = []
    try:
        for _ in range(_MAX_STEPS):
            steps.append(next(attempt))
    except StopIteration as end:
        return steps, end.value
    except OutOfTime:
        pass
    return steps, None


def is_better(point: Point, finding: Finding, best: Point, best_finding: Finding) -> bool:
    margin = 1e-9 * abs(best.f) + least_noise(best.f)
    if abs(point.f - best.f) > margin:
        return point.f < best.f
    return finding.is_clean or (finding.verdict.status.success and best_finding.verdict.status is Status.STALLED)
