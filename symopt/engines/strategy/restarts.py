"""Going on afresh from where an attempt ended.

An attempt measures small things against its start: a variable that goes to 0 has no size of its own. From a start as
steep as exp(50), that yardstick is absurd, and starting from the end point shows it.
"""

from __future__ import annotations

import itertools

import numpy as np

from symopt.engines.noise import least_noise
from symopt.engines.outcome import Attempt, Outcome, Resumable
from symopt.engines.rescaled import Rescaled, units_for
from symopt.engines.scaling import is_vanishing, scale
from symopt.engines.state import Point, Status, Step
from symopt.engines.strategy.attempts import Setting, attempt
from symopt.engines.strategy.descent import snapped_to_zero
from symopt.engines.strategy.schedule import relayed
from symopt.protocol import Bounds

_MAX_RESTARTS = 15
_PATIENCE = 40  # steps in which a restart must either end or get somewhere


def is_doubtful(setting: Setting, outcome: Outcome) -> bool:
    (run, start, _), point = setting, outcome.point
    if not (run.is_cheap and (outcome.status.success or outcome.status is Status.STALLED)):
        return False
    if run.meets_gtol(point) or not run.slope(point) or run.structure.kinks or not point.f < start.f:
        return False
    return has_doubtful_verdict(outcome) or was_measured_against_start(point, start)


def has_doubtful_verdict(outcome: Outcome) -> bool:
    """A stall, or a singular Hessian, may come from weights and a radius that still remember a steep start."""
    return not outcome.is_clean


def was_measured_against_start(point: Point, origin: Point) -> bool:
    """A variable that seemed to be on its way to 0 may have a minimum far below its start, and not be there yet."""
    return bool(((point.x != 0) & is_vanishing(point.x, origin.x)).any())


def restarted(setting: Setting, outcome: Outcome) -> Attempt:
    run, origin, policy = setting
    for _ in range(_MAX_RESTARTS):
        if snapped := snapped_to_zero(run, outcome.point, is_vanishing(outcome.point.x, origin.x)):
            yield Step(snapped)
        point = origin = snapped or outcome.point
        steps, size = Resumable(attempt(run, origin, policy)), scale(origin.x, setting.start.x)
        for step in itertools.islice(steps, _PATIENCE):
            if step.point.f < origin.f - least_noise(origin.f):
                yield Step(point := step.point)
                if not outcome.status.success or (np.abs(point.x - origin.x) > 1e-3 * size).any():
                    yield from steps
                    again: Outcome | None = steps.end
                    break
        else:
            is_news = steps.end and steps.end.point is point and point is not origin and steps.end.status.success
            again = steps.end if is_news else None
        if again is None:
            return outcome._replace(point=point)
        if not is_doubtful(setting._replace(start=origin), outcome := again):
            break
    return outcome


def needs_other_units(setting: Setting, outcome: Outcome) -> bool:
    """The amplitude of exp(0.2·year) is 1e-175, and its second derivative overflows long before it gets there."""
    run = setting.run
    may_go_on = run.is_cheap and run.gtol is None and outcome.status is not Status.UNBOUNDED
    return may_go_on and units_for(run.objective, outcome.point.x) is not None


def in_other_units(setting: Setting, outcome: Outcome) -> Attempt:
    run, (x, f, g) = setting.run, outcome.point
    units = units_for(run.objective, x)
    assert units is not None
    bounds = run.bounds and Bounds(run.bounds.lower / units, run.bounds.upper / units)

    def restated(step: Step) -> Step:
        return Step(Point(step.point.x * units, step.point.f, step.point.g / units))

    with run.nested(Rescaled(run.objective, units), bounds) as inner:
        inner.units = units
        return (
            yield from relayed(run, inner, attempt(inner, Point(x / units, f, g * units), setting.policy), restated)
        )
