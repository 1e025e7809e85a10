"""The iterates of a solve so far, from which an objective with no minimum is recognised."""

from __future__ import annotations

import itertools
import math

import numpy as np

from symopt.engines.state import Point, Run, Status, Verdict

_FAR = 1e100  # beyond this, squares and cubes are about to overflow
_FAR_BELOW = -1e250
_RUNAWAY = 1e10  # growth of x, or of the gradient at a pole
_STEADY_GROWTHS = 25  # steps


class History:
    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.start = run, start
        self.values, self.norms = [start.f], [math.sqrt(start.x.dot(start.x))]
        self.previous = self._latest = start.x  # where the solve was a step ago, and where it is

    def record(self, point: Point) -> Verdict | None:
        """Note an iterate. The verdict, if the solve has plainly run away."""
        norm = math.sqrt(point.x.dot(point.x))
        self.values.append(point.f)
        self.norms.append(norm)
        self.previous, self._latest = self._latest, point.x
        if (norm > _FAR and norm > 1e20 * self.norms[0]) or (point.f < _FAR_BELOW and point.f < 1e20 * self.start.f):
            return self.runaway(point)
        return None

    def _has_grown(self) -> bool:
        structure = self.run.structure
        is_linear_fit = structure.quadratic and structure.least_squares  # always has a minimum
        return self.norms[-1] > _RUNAWAY * max(self.norms[0], 1.0) and not is_linear_fit

    def has_diverged(self) -> bool:
        """Whether x has grown enormously, and step by step: a distant minimum is reached in a few jumps."""
        growths = (later > 1.001 * earlier for earlier, later in itertools.pairwise(self.norms))
        return self._has_grown() and sum(growths) > _STEADY_GROWTHS

    def runaway(self, point: Point) -> Verdict:
        reached = f"; one has reached {size:.3g}" if (size := np.abs(point.x).max()) > 1e6 else ""
        return Verdict(Status.UNBOUNDED, f"The objective keeps improving as the variables run away{reached}.")

    def explains_stall(self, point: Point) -> Verdict | None:
        """The verdict, if the solve can go no further only because doubles cannot follow it."""
        values, start = self.values, self.start
        still_falling = values[3 * (len(values) - 1) // 4] - values[-1] > 0.02 * (values[0] - values[-1]) > 0
        steepening = self.run.slope(point) / (self.run.slope(start) or math.inf)
        grown = self._has_grown() and steepening > 1e-6
        if self.has_diverged() or (grown and (still_falling or values[-1] < -_RUNAWAY * abs(values[0]))):
            return self.runaway(point)
        if self.run.structure.least_squares:
            return None
        pull = np.abs(point.g if (free := self.run.free(point)) is None else point.g * free)
        steepened = pull.max() > _RUNAWAY * np.abs(start.g).max() > 0
        # The last steps may have been lost in rounding; at a pole, the slope says that f would fall as far again.
        if steepened and (still_falling or float(pull @ np.abs(point.x)) > 1e-4 * (values[0] - values[-1]) > 0):
            return Verdict(Status.UNBOUNDED, "The objective improves without limit, to an infinite value.")
        return None
