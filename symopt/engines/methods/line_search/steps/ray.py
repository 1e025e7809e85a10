"""The objective along one direction, which is all that a step rule sees."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symopt.engines.state import Point, Run
from symopt.vectors import EPS, Vector

NOISE = 256 * EPS  # of |f|: the rounding error of a long sum


class Trial(NamedTuple):
    """α, φ(α) and φ′(α). Where the value or the gradient is not finite, the value is +∞ and the slope NaN."""

    step: float
    value: float
    slope: float


class Ray:
    """φ(α) = f(x + αd), bent along the bounds where it meets them. No α is evaluated twice.

    `initial` is the step to try first. `smooth` turns false once φ may have a kink among the steps tried.
    """

    def __init__(self, run: Run, start: Point, direction: Vector, slope: float, initial: float) -> None:
        self._run, self._start, self._direction = run, start, direction
        self.origin = Trial(0.0, start.f, slope)
        self.initial = initial
        self.smooth = not run.objective.structure.kinks
        self._trials = {0.0: self.origin}
        self._latest = self._lowest = (0.0, start)  # whole points are large, so only two are kept

    def value(self, step: float) -> float:
        return self.at(step).value

    def slope(self, step: float) -> float:
        return self.at(step).slope

    def at(self, step: float) -> Trial:
        trial = self._trials.get(step)
        if trial is None:
            trial = self._trials[step] = self._evaluate(step)
        return trial

    def point(self, step: float) -> Point:
        if step == self._lowest[0]:
            return self._lowest[1]
        if step != self._latest[0]:
            self._trials[step] = self._evaluate(step)
        return self._latest[1]

    def rise(self, a: Trial, b: Trial) -> float:
        """φ(b) − φ(a); by the trapezoid rule on φ′ where the difference of the values is rounding noise."""
        difference, noise = b.value - a.value, NOISE * abs(a.value)
        if abs(difference) <= noise:
            integral = (b.step - a.step) * (a.slope + b.slope) / 2
            if abs(integral) <= noise:
                return integral
        return difference

    def decreases(self, trial: Trial, sigma: float) -> bool:
        """Armijo's condition, φ(α) ≤ φ(0) + σαφ′(0)."""
        return self.rise(self.origin, trial) <= sigma * trial.step * self.origin.slope

    def moves(self, trial: Trial) -> bool:
        """Whether the step is long enough to change x in doubles."""
        return trial.value != self.origin.value or not np.array_equal(self._position(trial.step)[0], self._start.x)

    def constant_curvature(self) -> float | None:
        """φ″ = dᵀAd if φ is known to be a parabola."""
        if not self._run.objective.structure.quadratic or self._run.bounds is not None:
            return None
        return float(self._direction.dot(self._run.hessian_operator(self._start.x)(self._direction)))

    def _position(self, step: float) -> tuple[Vector, Vector]:
        """The point, and the tangent of the path there."""
        if step == 1.0:
            x = self._start.x + self._direction
        else:
            x = step * self._direction
            x += self._start.x
        if self._run.bounds is None:
            return x, self._direction
        inside = self._run.bounds.project(x)
        unbent = inside == x
        if unbent.all():
            return x, self._direction
        self.smooth = False
        return inside, self._direction * unbent

    def _evaluate(self, step: float) -> Trial:
        x, tangent = self._position(step)
        point = self._run.evaluate(x)
        slope = float(point.g.dot(tangent))  # not finite if any element of the gradient is not
        self._latest = (step, point)
        if not (math.isfinite(point.f) and math.isfinite(slope)):
            return Trial(step, math.inf, math.nan)
        if point.f <= self._lowest[1].f:
            self._lowest = self._latest
        return Trial(step, float(point.f), slope)
