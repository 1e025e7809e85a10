"""The step that a line search tries first. No choice here depends on the scale of f."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.methods.line_search.directions.base import Length, Workspace
from symopt.engines.methods.line_search.steps.base import Rule
from symopt.engines.methods.line_search.steps.constant import Constant
from symopt.engines.methods.line_search.steps.ray import Ray, Trial
from symopt.engines.state import Point
from symopt.vectors import Vector

_FIRST_MOVE = 0.5  # of each variable's size, or of 1; a longer step often lands on a plateau
_POWER_ITERATIONS = 20


class FirstTrial:
    """Learns from each accepted step how long the next should be."""

    def __init__(self, context: Workspace, rule: Rule) -> None:
        self.context, self.rule = context, rule
        self.safe_step = 0.0
        self.decrease = self.curvature = 0.0  # of the last step: the fall in f, and sᵀy/sᵀs
        self.stretch = 1.0

    def choose(self, point: Point, direction: Vector, slope: float, length: Length) -> float:
        if length != "arbitrary":
            return self.stretch if length == "secant" else 1.0
        if isinstance(self.rule, Constant):
            self.safe_step = self.safe_step or self._reciprocal_curvature(point) or self._blind(point, direction)
            return self.safe_step
        # The minimiser of a parabola with the curvature that the last step met, or of one that falls twice as far.
        bend = self.curvature * float(direction.dot(direction))
        step = -slope / bend if bend > 0 else 0.0
        if not step or self.rule.only_shrinks:
            step = max(step, 4 * self.decrease / -slope)
        return step if 0 < step < math.inf else self._blind(point, direction)

    def record(self, line: Ray, accepted: Trial, direction: Vector, length: Length) -> None:
        turn = accepted.slope - line.origin.slope
        # A step that met no positive curvature teaches a secant method nothing, so it would creep on at that length.
        self.stretch = max(2 * accepted.step, 1.0) if length == "secant" and turn <= 0 else 1.0
        if length == "arbitrary":
            self.decrease = abs(line.rise(line.origin, accepted))
            scale = accepted.step * float(direction.dot(direction))
            self.curvature = turn / scale if scale > 0 else 0.0
        else:
            self.forget()

    def forget(self) -> None:
        self.decrease = self.curvature = 0.0

    def _blind(self, point: Point, direction: Vector) -> float:
        if self.context.metric_is_hessian:
            return 1.0
        return _FIRST_MOVE / float((np.abs(direction) / np.maximum(np.abs(point.x), 1)).max())

    def _reciprocal_curvature(self, point: Point) -> float:
        """1/L, where L estimates the largest |eigenvalue| of M⁻¹H by power iteration; or 0 if that fails."""
        hessian, largest = self.context.run.hessian_operator(point.x), 0.0
        covector = np.random.default_rng(0).standard_normal(self.context.n)
        for iteration in range(_POWER_ITERATIONS):
            vector = self.context.precondition(covector)
            size = float(np.sqrt(covector.dot(vector)))
            if not 0 < size < math.inf:
                return 0.0
            largest = size if iteration else 0.0
            covector = hessian(vector / size)
        return 1 / largest
