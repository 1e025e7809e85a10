"""The course of a solve, from which an objective with no minimum is recognised."""

from __future__ import annotations

from collections import deque

import numpy as np

from symopt.engines.state import Point, Run, Status, Verdict
from symopt.protocol import Vector

_FAR = 1e100  # beyond this, squares and cubes are about to overflow
_BOTTOMLESS = -1e250
_RUNAWAY = 1e10  # growth of x, or of the gradient at a pole


class Course:
    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.start = run, start
        self.values = [start.f]
        self._recent = deque([start.x], maxlen=3)
        self._far = max(_FAR, 1e20 * float(np.abs(start.x).max()))

    def record(self, point: Point) -> Verdict | None:
        """Note an iterate. The verdict, if the solve has plainly run away."""
        self.values.append(point.f)
        self._recent.append(point.x)
        if point.f < min(_BOTTOMLESS, 1e20 * self.start.f) or point.x.dot(point.x) > self._far * self._far:
            return self.runaway(point)
        return None

    @property
    def earlier(self) -> Vector:
        """Where the solve was a step or two ago."""
        return self._recent[0]

    def runaway(self, point: Point) -> Verdict:
        size = np.abs(point.x).max()
        return Verdict(
            Status.UNBOUNDED, f"The objective keeps improving as the variables run away; one has reached {size:.3g}."
        )

    def explains_stall(self, point: Point) -> Verdict | None:
        """The verdict, if the solve can go no further only because doubles cannot follow it."""
        values, start = self.values, self.start
        still_falling = values[-1 - max(1, len(values) // 4)] - values[-1] > 0.02 * (values[0] - values[-1]) > 0
        grown = np.abs(point.x).max() > _RUNAWAY * max(np.abs(start.x).max(), 1.0)
        if grown and (still_falling or values[0] - values[-1] > _RUNAWAY * abs(values[0]) > 0):
            return self.runaway(point)
        steepened = self.run.slope(point) > _RUNAWAY * self.run.slope(start)
        if (self.run.met_minus_infinity and values[-1] < values[0]) or (steepened and still_falling):
            return Verdict(Status.UNBOUNDED, "The objective improves without limit, to an infinite value.")
        return None
