"""Newton's step on the primal-dual equations of the barrier problem, with inertia correction."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.methods.constrained.barrier import Barrier, Direction, Iterate
from symopt.linalg.assembly import Assembled
from symopt.linalg.saddle import ACCURATE, SaddleFactors, factor_saddle
from symopt.vectors import Vector

# The shifts follow Wächter and Biegler (2006), section 3.1.
_FIRST_SHIFT, _LEAST_SHIFT, _MAX_SHIFT = 1e-4, 1e-20, 1e40
_SHIFT_DECAY, _SHIFT_GROWTH, _FIRST_SHIFT_GROWTH = 3, 8, 100
_FIRST_DUAL_SHIFT, _MAX_DUAL_SHIFT = 1e-12, 1e-6  # only for dependent rows: one that is always there slows thin ones
_STATIC_SHIFT = 1e-13  # over x², so that a variable with no curvature at all takes no step of pure rounding error
_RETRY_EVERY = 3  # iterations; in a run of shifts, the try without one is spared in between


class NewtonSystem(NamedTuple):
    """The gaps' multipliers and the slacks are eliminated, which leaves a saddle-point matrix in x and y."""

    barrier: Barrier
    iterate: Iterate
    factors: SaddleFactors
    stiffness: Vector  # the diagonal for the slacks; infinite for one that is fixed
    shift: float
    softness: float

    def direction(
        self, residual: Vector, defect: Vector, targets: Vector | float, accuracy: float = ACCURATE
    ) -> Direction:
        """`residual` is the gradient by w of the barrier problem's Lagrangian, with those `targets`."""
        barrier, iterate, n = self.barrier, self.iterate, self.barrier.n
        dx, dy = self.factors.solve(-residual[:n], -defect - residual[n:] / self.stiffness, accuracy)
        ds = (dy - residual[n:]) / self.stiffness
        if (is_loose := self.stiffness < 1).any():  # far from its limits, the row itself gives the slack more exactly
            ds = np.where(is_loose, iterate.sample.jacobian @ dx + defect - self.softness * dy, ds)
        dw = np.concatenate([dx, ds])
        gaps = barrier.signs * dw[barrier.at]
        return Direction(dw, gaps, dy, (targets - iterate.z * gaps) / iterate.gaps - iterate.z)

    def affine_direction(self, pull: Vector, defect: Vector, accuracy: float = ACCURATE) -> Direction:
        """Straight for μ = 0."""
        sample, gaps = self.iterate.sample, self.iterate.gaps
        return self.direction(self.barrier.slope(sample.g, gaps, 0.0, 0.0) + pull, defect, 0.0, accuracy)


class InertiaCorrection:
    """Shifts the Hessian until it is positive definite along the constraints, so that the step leads downhill."""

    def __init__(self, barrier: Barrier) -> None:
        self._barrier = barrier
        self.last_shift = self._dual_shift = 0.0
        self._streak = 0  # of iterations that needed a shift

    def factored(
        self, matrix: Assembled, iterate: Iterate, softness: float, least_shift: float = 0.0
    ) -> NewtonSystem | None:
        """The step is to make c − s equal to `softness`·y."""
        is_in_a_run = self._streak >= _RETRY_EVERY and self._streak % _RETRY_EVERY
        shift = max(least_shift, self._next_shift(0.0) if is_in_a_run else 0.0)
        self._dual_shift = self._dual_shift / 10 if self._dual_shift > 1e-3 * _FIRST_DUAL_SHIFT else 0.0
        while shift <= _MAX_SHIFT:
            system = self._shifted(matrix, iterate, shift, softness + self._dual_shift)
            if system is not None and system.factors.excess == 0:
                is_needed = shift > least_shift
                self._streak, self.last_shift = (self._streak + 1, shift) if is_needed else (0, self.last_shift)
                return system
            if system is None or system.factors.excess < 0:
                self._dual_shift = min(max(100 * self._dual_shift, _FIRST_DUAL_SHIFT), _MAX_DUAL_SHIFT)
            # A singular matrix is first put down to the rows alone.
            blames_hessian = self._dual_shift > _FIRST_DUAL_SHIFT if system is None else system.factors.excess > 0
            if blames_hessian or self._dual_shift == _MAX_DUAL_SHIFT:
                shift = self._next_shift(shift)
            del system  # which frees its factors for the next
        return None

    def _shifted(self, matrix: Assembled, iterate: Iterate, shift: float, softness: float) -> NewtonSystem | None:
        barrier, nlp, n = self._barrier, self._barrier.nlp, self._barrier.n
        nlp.run.check_time()
        diagonal = barrier.gathered(iterate.z / iterate.gaps) + shift / barrier.units**2
        primal = diagonal[:n] + _STATIC_SHIFT / np.maximum(np.abs(iterate.sample.x), nlp.units) ** 2
        stiffness = np.where(barrier.has_slack, diagonal[n:], np.inf)
        factors = factor_saddle(matrix, primal, 1 / stiffness + softness, nlp.free, nlp.kept)
        return factors and NewtonSystem(barrier, iterate, factors, stiffness, shift, softness)

    def _next_shift(self, failed: float) -> float:
        last = self.last_shift
        first = max(_LEAST_SHIFT, last / _SHIFT_DECAY) if last else _FIRST_SHIFT
        if failed < first:
            return first
        return failed * (_SHIFT_GROWTH if last and failed < 1e5 * last else _FIRST_SHIFT_GROWTH)
