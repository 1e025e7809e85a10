"""The iterates of a solve so far, from which an objective with no minimum is recognised."""

from __future__ import annotations

import itertools
import math

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.state import Point, Run, Status, Verdict
from symopt.errors import listed
from symopt.linalg.norms import largest_few
from symopt.vectors import Vector

_FAR = 1e100  # beyond this, squares and cubes are about to overflow
_FAR_BELOW = -1e250
_RUNAWAY = 1e10  # growth of x, or of the gradient at a pole
_STEADY_GROWTHS = 25  # steps
_SETTLED = 1e-6  # of the gain so far
_MAX_NAMED = 4
_POLE = Verdict(Status.UNBOUNDED, "The objective improves without limit, to an infinite value.")


class History:
    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.start, self.first = run, start, run.first or start
        self.values, self.norms = [start.f], [math.sqrt(start.x.dot(start.x))]
        self.previous = self._latest = start.x  # where the solve was a step ago, and where it is

    def record(self, point: Point) -> Verdict | None:
        """Note an iterate. The verdict, if the solve has plainly run away."""
        norm = math.sqrt(point.x.dot(point.x))
        self.values.append(point.f)
        self.norms.append(norm)
        self.previous, self._latest = self._latest, point.x
        if (norm > _FAR and norm > 1e20 * self.norms[0]) or (point.f < _FAR_BELOW and point.f < 1e20 * self.start.f):
            return self.runaway(point) or (_POLE if point.f < _FAR_BELOW else None)
        return None

    def _has_grown(self) -> bool:
        structure = self.run.structure
        # A linear fit always has a minimum, and the profiles of a small one are better evidence than its growth.
        is_exempt = structure.least_squares and (structure.quadratic or (self.run.is_cheap and not structure.kinks))
        return self.norms[-1] > _RUNAWAY * max(self.norms[0], 1.0) and not is_exempt

    def has_diverged(self) -> bool:
        """Whether x has grown enormously, and step by step: a distant minimum is reached in a few jumps."""
        growths = (later > 1.001 * earlier for earlier, later in itertools.pairwise(self.norms))
        return self._has_grown() and sum(growths) > _STEADY_GROWTHS

    def runaway(self, point: Point, heading: Vector | None = None, limit: float | None = None) -> Verdict | None:
        """The verdict that variables go on for ever along `heading`, by default the way that they came.

        None if bounds stop them all. `limit` is what f tends to, if that is known.
        """
        run, start = self.run, self.first
        if heading is None:
            growth = np.abs(point.x - start.x) / scale(start.x)
            heading = (point.x - start.x) * (growth >= min(math.sqrt(growth.max()), growth.max() / 3))
        if run.bounds is not None:
            heading = heading * run.bounds.is_open(heading)
        if not len(numbers := np.flatnonzero(heading)):
            return None
        named = largest_few(heading, numbers, _MAX_NAMED)
        names = listed([run.label(int(k)) for k in named], len(numbers))
        farthest = int(np.argmax(np.abs(point.x) * (heading != 0)))
        reached = (
            f"{'it' if len(numbers) == 1 else run.label(farthest)} has reached {(point.x * run.units)[farthest]:.3g}"
        )
        going = f"as {names} {'runs' if len(numbers) == 1 else 'run'} away; {reached}"
        if (limit := self._limit(point, heading) if limit is None else limit) is None:
            return Verdict(Status.UNBOUNDED, f"The objective keeps improving {going}.")
        return Verdict(Status.UNBOUNDED, f"The objective tends to {0.0 + run.sign * limit:.6g} {going}.")

    def _limit(self, point: Point, heading: Vector) -> float | None:
        """What f tends to, if it is a sum of squares, or if going as far again would gain next to nothing."""
        further, gained = float(np.abs(point.g * point.x) @ (heading != 0)), self.first.f - point.f
        if not (self.run.structure.least_squares or further <= _SETTLED * gained):
            return None
        is_spent = self.run.structure.least_squares and point.f <= _SETTLED**2 * gained
        return 0.0 if is_spent or abs(point.f) <= 10 * further <= _SETTLED * gained else point.f

    def explains_stall(self, point: Point) -> Verdict | None:
        """The verdict, if the solve can go no further only because doubles cannot follow it."""
        values, start = self.values, self.start
        still_falling = values[3 * (len(values) - 1) // 4] - values[-1] > 0.02 * (values[0] - values[-1]) > 0
        steepening = self.run.slope(point) / (self.run.slope(start) or math.inf)
        grown = self._has_grown() and steepening > 1e-6
        is_falling = grown and (still_falling or values[-1] < -_RUNAWAY * abs(values[0]))
        if (self.has_diverged() or is_falling) and (runaway := self.runaway(point)):
            return runaway
        if self.run.structure.least_squares:
            return None
        pull = np.abs(point.g if (free := self.run.free(point)) is None else point.g * free)
        steepened = pull.max() > _RUNAWAY * np.abs(start.g).max() > 0
        # The last steps may have been lost in rounding; at a pole, the slope says that f would fall as far again.
        if steepened and (still_falling or float(pull @ np.abs(point.x)) > 1e-4 * (values[0] - values[-1]) > 0):
            return _POLE
        return None
