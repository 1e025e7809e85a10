"""A line-search method as an engine, and when it should stop.

A gradient's size means nothing by itself, so the test is on Newton's step. That needs a Hessian, and is made only
when the gradient has fallen as far as the last test said it must.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from symopt.engines.history import History
from symopt.engines.methods.line_search.directions.base import Method
from symopt.engines.methods.line_search.loop import Stepper
from symopt.engines.methods.line_search.preconditioners import Preconditioner
from symopt.engines.methods.line_search.steps.base import Rule
from symopt.engines.methods.line_search.steps.wolfe import Wolfe
from symopt.engines.outcome import DIVERGED, Attempt, Outcome, Resumable, Stop
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.first_order import relative_step
from symopt.engines.verdict.judge import judge
from symopt.engines.verdict.second_order import curvature_at

_TOLERANCE = 1e-9  # of Newton's step against the variables' size
_LAST_TOLERANCE = 1e-6  # where the method can go no further: comparing values of f resolves x to about √ε
_FIRST_FALL = 1e-7


@dataclass(frozen=True)
class LineSearchMethod:
    """A direction and a step rule. `name` is for the result, and is by default the method's."""

    method: Method
    rule: Rule = field(default_factory=Wolfe)
    preconditioner: Preconditioner | None = None
    name: str = ""

    def iterate(self, run: Run, start: Point) -> Attempt:
        run.method = self.name or self.method.name
        monitor, stepper, point = _Monitor(run, start), Stepper(run, self.method, self.rule, self.preconditioner), start
        steps = Resumable(stepper.steps(start))
        while (outcome := monitor.check(point)) is None:
            if (step := next(steps, None)) is None:
                if (landed := stepper.land(point)) is not None:
                    yield Step(landed)
                return judge(Face(run, landed or point, monitor.history), steps.end._replace(tolerance=_LAST_TOLERANCE))
            point = step.point
            yield step
        if (landed := stepper.land(point)) is None:
            return outcome
        yield Step(landed)
        return (yield from self.iterate(run, landed))


class _Monitor:
    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.history = run, History(run, start)
        self.threshold = _FIRST_FALL * run.slope(start) if run.gtol is None else run.gtol

    def check(self, point: Point) -> Outcome | None:
        """The verdict, if the method should stop here. Call it on the start and on each new iterate."""
        run, history = self.run, self.history
        if point is not history.start and history.record(point):
            return judge(Face(run, point, history), DIVERGED)
        if (slope := run.slope(point)) > self.threshold:
            return None
        if run.gtol is not None or slope == 0:
            return judge(Face(run, point, history), Stop("the gradient is zero", _LAST_TOLERANCE))
        curvature = curvature_at(run, point, run.free(point))
        excess = relative_step(point, curvature, history.start.x) / _TOLERANCE
        if excess <= 1 or curvature.kind == "singular":
            outcome = judge(Face(run, point, history, curvature), Stop("", _TOLERANCE))
            if outcome.status not in (Status.STALLED, Status.UNBOUNDED):
                return outcome
        self.threshold = slope * min(0.1, max(1e-4, 0.5 / excess if excess > 1 else 1))
        return None
