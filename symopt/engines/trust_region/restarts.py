"""Starting again from where a solve ended.

A solve measures small things against its start: a variable that goes to 0 has no size of its own. From a start as
steep as exp(50), that yardstick is absurd, and a fresh look from the end point shows it.
"""

from __future__ import annotations

from collections.abc import Callable, Generator

import numpy as np

from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.termination.judge import Finding
from symopt.engines.termination.noise import least_noise

Attempt = Generator[Step, None, tuple[Point, Finding]]

_BUDGET = 1e7  # operations in one iteration, up to which a doubtful end is worth more work
_MAX_RESTARTS = 15
_PATIENCE = 40  # steps in which a restart must either end or get somewhere


def is_cheap(run: Run) -> bool:
    return run.structure.gradient_cost + run.structure.hessian_cost + 1000 * run.objective.n**2 <= _BUDGET


def with_restarts(run: Run, start: Point, attempt: Callable[[Point], Attempt]) -> Attempt:
    point, finding = yield from attempt(start)
    origin = start
    for _ in range(_MAX_RESTARTS):
        if not _is_doubtful(run, point, origin, finding):
            break
        if snapped := _snapped(run, point, origin):
            yield Step(point := snapped)
        origin, size = point, np.maximum(np.abs(point.x), np.abs(start.x))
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


def _snapped(run: Run, point: Point, origin: Point) -> Point | None:
    """The point with its vanishing variables at exactly 0, if that is no worse. They would never get there by steps."""
    vanishing = (point.x != 0) & (np.abs(point.x) < 1e-12 * np.abs(origin.x))
    if not vanishing.any():
        return None
    snapped = run.evaluate(run.project(np.where(vanishing, 0.0, point.x)))
    return snapped if is_usable(snapped) and snapped.f <= point.f and run.slope(snapped) <= run.slope(point) else None


def _is_doubtful(run: Run, point: Point, origin: Point, finding: Finding) -> bool:
    status = finding.verdict.status
    is_near_runaway = status is Status.UNBOUNDED and run.structure.least_squares and np.abs(point.x).max() < 1e6
    if not (status.success or status is Status.STALLED or is_near_runaway):
        return False
    if run.meets_gtol(point) or not run.slope(point) or run.structure.kinks or not point.f < origin.f:
        return False
    is_shrunk = ((point.x != 0) & (np.abs(point.x) < 1e-6 * np.abs(origin.x))).any()
    return bool(is_shrunk or not finding.is_clean) and is_cheap(run)
