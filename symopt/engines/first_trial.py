"""The step that a line search tries first. No choice here depends on the scale of f."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.directions.base import Length, Workspace
from symopt.engines.state import Point
from symopt.engines.steps.ray import Ray, Trial
from symopt.protocol import Vector

_FIRST_MOVE = 0.5  # of the largest variable, or of 1
_MAX_GROWTH = 10.0
_POWER_ITERATIONS = 20


class FirstTrial:
    """Learns from each accepted step how long the next should be."""

    def __init__(self, context: Workspace, constant: bool) -> None:
        self.context, self.constant = context, constant
        self.safe_step = 0.0
        self.decrease = 0.0  # in f, by the last step
        self.stretch = 1.0

    def choose(self, point: Point, direction: Vector, slope: float, length: Length) -> float:
        if length != "arbitrary":
            return self.stretch if length == "secant" else 1.0
        if self.constant:
            self.safe_step = self.safe_step or self._reciprocal_curvature(point) or self._blind(point, direction)
            return self.safe_step
        # The minimiser of a parabola that falls by as much as the last step did.
        step = 2 * self.decrease / -slope
        return step if 0 < step < math.inf else self._blind(point, direction)

    def record(self, line: Ray, accepted: Trial, length: Length) -> None:
        self.decrease = abs(line.rise(line.origin, accepted))
        # A step that met no positive curvature teaches a secant method nothing, so it would creep on at that length.
        self.stretch = (
            2 * max(accepted.step, 0.5) if length == "secant" and accepted.slope <= line.origin.slope else 1.0
        )

    def forget(self) -> bool:
        """Start afresh, and say whether that changes anything."""
        knew, self.decrease = self.decrease > 0, 0.0
        return knew

    def _blind(self, point: Point, direction: Vector) -> float:
        if self.context.metric_is_hessian:
            return 1.0
        return _FIRST_MOVE * max(float(np.abs(point.x).max()), 1.0) / float(np.abs(direction).max())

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
