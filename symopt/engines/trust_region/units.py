"""Going on in other units, where a solve has come to the end of the range of doubles."""

from __future__ import annotations

from collections.abc import Callable

from symopt.engines.rescaled import Rescaled, units_for
from symopt.engines.state import Bounds, Point, Run, Status, Step
from symopt.engines.termination.judge import Finding
from symopt.engines.trust_region.restarts import Attempt
from symopt.vectors import Vector


def new_units(run: Run, point: Point, finding: Finding) -> Vector | None:
    """The amplitude of exp(0.2·year) is 1e-175, and its second derivative overflows long before it gets there."""
    if not run.is_cheap or run.gtol is not None or finding.verdict.status is Status.UNBOUNDED:
        return None
    return units_for(run.objective, point.x)


def in_units(run: Run, point: Point, units: Vector, attempt: Callable[[Run, Point], Attempt]) -> Attempt:
    bounds = run.bounds and Bounds(run.bounds.lower / units, run.bounds.upper / units)
    with run.nested(Rescaled(run.objective, units), bounds) as inner:
        inner.units = units
        steps = attempt(inner, Point(point.x / units, point.f, point.g * units))
        while True:
            try:
                z, f, g = next(steps).point
            except StopIteration as end:
                return point, end.value[1]._replace(lower=None)
            yield Step(point := Point(z * units, f, g / units))
