"""When a line-search method should stop, and what may then be said of its point."""

from __future__ import annotations

import numpy as np

from symopt.engines.state import Point, Run, Status, Verdict


class Monitor:
    """Watches the iterates of one solve."""

    def __init__(self, run: Run, start: Point) -> None:
        self.run = run
        self.tolerance = run.gtol if run.gtol is not None else 1e-10 * self._slope(start)

    def _slope(self, point: Point) -> float:
        return float(np.abs(self.run.projected_gradient(point)).max(initial=0))

    def check(self, point: Point) -> Verdict | None:
        """The verdict, if the method should stop here. Call it on the start and on each new iterate."""
        return Verdict(Status.STATIONARY, "The gradient is small.") if self._slope(point) <= self.tolerance else None

    def conclude(self, point: Point, reason: str) -> Verdict:
        """The verdict where the method can go no further, for a `reason` such as "the line search found no decrease"."""
        return Verdict(Status.STATIONARY if self._slope(point) <= 1e3 * self.tolerance else Status.STALLED, reason)
