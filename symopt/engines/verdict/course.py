"""The course of a solve, from which an objective with no minimum is recognised."""

from __future__ import annotations

import itertools
import math
from collections import deque

import numpy as np

from symopt.engines.state import Point, Run, Status, Verdict
from symopt.protocol import Vector

_FAR = 1e100  # beyond this, squares and cubes are about to overflow
_BOTTOMLESS = -1e250
_RUNAWAY = 1e10  # growth of x, or of the gradient at a pole
_CREEPING = 25  # steps


class Course:
    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.start = run, start
        self.values, self.norms = [start.f], [math.sqrt(start.x.dot(start.x))]
        self._is_linear_fit = run.structure.quadratic and run.structure.least_squares  # always has a minimum
        self._recent = deque([start.x], maxlen=2)

    def record(self, point: Point) -> Verdict | None:
        """Note an iterate. The verdict, if the solve has plainly run away."""
        norm = math.sqrt(point.x.dot(point.x))
        self.values.append(point.f)
        self.norms.append(norm)
        self._recent.append(point.x)
        if (norm > _FAR and norm > 1e20 * self.norms[0]) or (point.f < _BOTTOMLESS and point.f < 1e20 * self.start.f):
            return self.runaway(point)
        return None

    def has_crept_away(self) -> bool:
        """Whether x has grown enormously, and step by step: a distant minimum is reached in a few jumps."""
        norms = self.norms
        is_far = norms[-1] > _RUNAWAY * max(norms[0], 1.0) and not self._is_linear_fit
        return is_far and sum(later > 1.001 * earlier for earlier, later in itertools.pairwise(norms)) > _CREEPING

    @property
    def earlier(self) -> Vector:
        """Where the solve was a step ago."""
        return self._recent[0]

    def runaway(self, point: Point) -> Verdict:
        reached = f"; one has reached {size:.3g}" if (size := np.abs(point.x).max()) > 1e6 else ""
        return Verdict(Status.UNBOUNDED, f"The objective keeps improving as the variables run away{reached}.")

    def explains_stall(self, point: Point) -> Verdict | None:
        """The verdict, if the solve can go no further only because doubles cannot follow it."""
        values, start = self.values, self.start
        still_falling = values[3 * (len(values) - 1) // 4] - values[-1] > 0.02 * (values[0] - values[-1]) > 0
        steepening = self.run.slope(point) / (self.run.slope(start) or math.inf)
        grown = self.norms[-1] > _RUNAWAY * max(self.norms[0], 1.0) and steepening > 1e-6 and not self._is_linear_fit
        if self.has_crept_away() or (grown and (still_falling or values[-1] < -_RUNAWAY * abs(values[0]))):
            return self.runaway(point)
        pull = np.abs(point.g if (free := self.run.free(point)) is None else point.g * free)
        steepened = pull.max() > _RUNAWAY * np.abs(start.g).max() > 0
        if steepened and not still_falling:  # the last steps were lost in rounding; at a pole, f falls as far again
            still_falling = float(pull @ np.abs(point.x)) > 1e-4 * (values[0] - values[-1]) > 0
        if self.run.structure.least_squares:
            return None
        if steepened and still_falling:
            return Verdict(Status.UNBOUNDED, "The objective improves without limit, to an infinite value.")
        return None
