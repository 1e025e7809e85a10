"""When a line-search method should stop.

A gradient's size means nothing by itself, so the test is on Newton's step. That needs a Hessian, and is made only
when the gradient has fallen as far as the last test said it must.
"""

from __future__ import annotations

from symopt.engines.state import Point, Run, Verdict
from symopt.engines.termination.first_order import relative_step
from symopt.engines.termination.history import History
from symopt.engines.termination.judge import Stop, judge
from symopt.engines.termination.second_order import curvature_at

_TOLERANCE = 1e-9  # of Newton's step against the variables' size
_LAST_TOLERANCE = 1e-6  # where the method can go no further: comparing values of f resolves x to about √ε
_FIRST_FALL = 1e-7


class Monitor:
    """Watches the iterates of one solve."""

    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.history = run, History(run, start)
        self.threshold = _FIRST_FALL * run.slope(start) if run.gtol is None else run.gtol

    def check(self, point: Point) -> Verdict | None:
        """The verdict, if the method should stop here. Call it on the start and on each new iterate."""
        run = self.run
        if point is not self.history.start and (runaway := self.history.record(point)):
            return runaway
        if (slope := run.slope(point)) > self.threshold:
            return None
        if run.gtol is not None or slope == 0:
            return self.conclude(point, "the gradient is zero")
        curvature = curvature_at(run, point, run.free(point))
        excess = relative_step(point, curvature, self.history.start.x) / _TOLERANCE
        if excess <= 1 or curvature.kind == "singular":
            verdict = judge(run, point, self.history, Stop("", _TOLERANCE, curvature)).verdict
            if verdict.status not in ("stalled", "unbounded"):
                return verdict
        self.threshold = slope * min(0.1, max(1e-4, 0.5 / excess if excess > 1 else 1))
        return None

    def conclude(self, point: Point, reason: str) -> Verdict:
        """The verdict where the method can go no further, such as when "the line search found no decrease"."""
        return judge(self.run, point, self.history, Stop(reason, _LAST_TOLERANCE)).verdict
