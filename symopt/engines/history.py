"""The iterates of an attempt so far, which show whether its variables run away."""

from __future__ import annotations

import itertools
import math

import numpy as np

from symopt.engines.outcome import DIVERGED, Resumable, Steps
from symopt.engines.scaling import scale
from symopt.engines.state import Point, Run
from symopt.vectors import Vector

FAR = 1e100  # beyond this, squares and cubes are about to overflow
FAR_BELOW = -1e250
RUNAWAY = 1e10  # growth of x, or of the gradient at a pole
_STEADY_GROWTHS = 25  # steps


class History:
    def __init__(self, run: Run, start: Point) -> None:
        self.run, self.start, self.first = run, start, run.first or start
        self.values, self.norms = [start.f], [math.sqrt(start.x.dot(start.x))]
        self.previous, self.latest = start.x, start  # where the attempt was a step ago, and where it is

    def record(self, point: Point) -> bool:
        """Note an iterate. True if the attempt has plainly run away."""
        norm = math.sqrt(point.x.dot(point.x))
        self.values.append(point.f)
        self.norms.append(norm)
        self.previous, self.latest = self.latest.x, point
        if point.f < FAR_BELOW and point.f < 1e20 * self.start.f:
            return True
        if not (norm > FAR and norm > 1e20 * self.norms[0]):
            return False
        heading, bounds = way_from(self.first.x, point.x), self.run.bounds
        return bounds is None or bool((heading * bounds.is_open(heading)).any())

    def recorded(self, steps: Steps) -> Steps:
        """Pass steps on, noting each, and stop them if they run away."""
        for step in (method := Resumable(steps)):
            yield step
            if self.record(step.point):
                return DIVERGED
        return method.end

    def has_grown(self) -> bool:
        structure = self.run.structure
        # A linear fit always has a minimum, and the profiles of a small one are better evidence than its growth.
        is_exempt = structure.least_squares and (structure.quadratic or (self.run.is_cheap and not structure.kinks))
        return self.norms[-1] > RUNAWAY * max(self.norms[0], 1.0) and not is_exempt

    def has_diverged(self) -> bool:
        """Whether x has grown enormously, and step by step: a distant minimum is reached in a few jumps."""
        growths = (later > 1.001 * earlier for earlier, later in itertools.pairwise(self.norms))
        return self.has_grown() and sum(growths) > _STEADY_GROWTHS

    def is_still_falling(self) -> bool:
        values = self.values
        return values[3 * (len(values) - 1) // 4] - values[-1] > 0.02 * (values[0] - values[-1]) > 0


def way_from(start: Vector, x: Vector) -> Vector:
    """The moves of those variables that have gone furthest for their size."""
    growth = np.abs(x - start) / scale(start)
    return (x - start) * (growth >= min(math.sqrt(growth.max()), growth.max() / 3))
