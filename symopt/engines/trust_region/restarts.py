"""Starting again from where a solve ended.

A solve measures small things against its start: a variable that goes to 0 has no size of its own. From a start as
steep as exp(50), that yardstick is absurd, and starting from the end point shows it.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from symopt.engines.scaling import is_vanishing, scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.termination.judge import Finding
from symopt.engines.termination.noise import least_noise

Attempt = Generator[Step, None, tuple[Point, Finding]]

_MAX_RESTARTS = 15
_PATIENCE = 40  # steps in which a restart must either end or get somewhere


def with_restarts(run: Run, start: Point, attempt: Callable[[Point], Attempt]) -> Attempt:
    point, finding = yield from attempt(start)
    origin = start
    for _ in range(_MAX_RESTARTS):
        if not _is_doubtful(run, point, origin, finding):
            break
        if snapped := snapped_to_zero(run, point, origin):
            yield Step(point := snapped)
        origin, size = point, scale(point.x, start.x)
        steps, again, moved = attempt(point), None, False
        try:
            for _ in range(_PATIENCE):
                step = next(steps)
                if not moved and step.point.f >= origin.f - least_noise(origin.f):
                    continue
                yield step
                point = step.point
                moved = not finding.verdict.status.success or bool((np.abs(point.x - origin.x) > 1e-3 * size).any())
                if moved:
                    point, again = yield from steps
                    break
        except StopIteration as end:
            if end.value[0] is point:
                again = end.value[1]
        if point is origin or again is None or not (moved or again.verdict.status.success):
            break
        finding = again
    return point, finding


def snapped_to_zero(run: Run, point: Point, origin: Point) -> Point | None:
    """The point with its vanishing variables at exactly 0, if that is no worse. They would never get there by steps."""
    vanishing = (point.x != 0) & is_vanishing(point.x, origin.x)
    if not vanishing.any():
        return None
    snapped = run.evaluate(run.project(np.where(vanishing, 0.0, point.x)))
    return snapped if is_usable(snapped) and snapped.f <= point.f and run.slope(snapped) <= run.slope(point) else None


def _is_doubtful(run: Run, point: Point, origin: Point, finding: Finding) -> bool:
    status = finding.verdict.status
    if not (run.is_cheap and (status.success or status is Status.STALLED)):
        return False
    if run.meets_gtol(point) or not run.slope(point) or run.structure.kinks or not point.f < origin.f:
        return False
    return has_doubtful_verdict(finding) or was_measured_against_start(point, origin)


def has_doubtful_verdict(finding: Finding) -> bool:
    """A stall, or a singular Hessian, may come from weights and a radius that still remember a steep start."""
    return not finding.is_clean


def was_measured_against_start(point: Point, origin: Point) -> bool:
    """A variable that seemed to be on its way to 0 may have a minimum far below its start, and not be there yet."""
    return bool(((point.x != 0) & is_vanishing(point.x, origin.x)).any())
