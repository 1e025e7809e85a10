"""Levenberg-Marquardt and then Newton's method, in a trust region, with the rules of `trust_region/`.

A problem that meets anything those rules do not cover is dropped, for the full method to solve from its start.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.engines.methods.stacked.subproblem import trust_steps
from symopt.engines.methods.trust_region.iteration import FAST_FALL
from symopt.engines.methods.trust_region.polish import CONTRACTION, NEAR, NOISY_TOLERANCE, TOLERANCE
from symopt.engines.methods.trust_region.radius import ACCEPTED, GOOD, GROWTH, POOR
from symopt.engines.methods.trust_region.weights import remembered
from symopt.engines.noise import NO_DIGITS
from symopt.engines.scaling import error_scale, is_unconverged
from symopt.linalg.stacked import diagonals, dots
from symopt.protocol import Bounds
from symopt.vectors import EPS, Mask, Vector

# Of x, the numbers of its problems, and whether the matrix is to be the Hessian: f, the gradient and the matrix.
Evaluate = Callable[[Vector, Any, bool], tuple[Vector, Vector, Vector]]
_MAX_TRIALS = 40  # with each kind of matrix
_MAX_SETBACKS = 4


@dataclass
class Iterates:
    """The last axis of each array is over the problems."""

    sets: Any
    origin: Vector
    first: Vector  # f at the origin
    x: Vector
    f: Vector
    g: Vector
    matrix: Vector
    weights: Vector
    radius: Vector
    step: Vector  # the next
    error: Vector  # its length, against that of x
    nit: Any
    nfev: Any
    nhev: Any
    setbacks: Any  # trials that were poor, or beyond a bound

    def where(self, keep: Mask) -> Iterates:
        return self if keep.all() else Iterates(*(own.compress(keep, axis=-1) for own in vars(self).values()))


def converged(evaluate: Evaluate, x0: Vector, sets: Any, bounds: Bounds | None, is_least_squares: bool) -> Iterates:
    """Those problems for which Newton's step has shrunk to rounding error."""
    f, g, matrix = evaluate(x0, sets, not is_least_squares)
    weights, counts = np.abs(diagonals(matrix)), np.zeros(len(sets), int)
    extent = np.sqrt(dots(x0, weights * x0))
    radius, unknown = np.where(extent > 0, extent, np.inf), np.full(len(sets), np.inf)
    hessians = counts + (not is_least_squares)
    own = Iterates(
        sets, x0, f, x0, f, g, matrix, weights, radius, 0 * x0, unknown, counts, counts + 1, hessians, counts
    )
    if is_least_squares and len((own := _Phase(evaluate, bounds, False).ends(own)).sets):
        f, g, matrix = evaluate(own.x, own.sets, True)
        own = dataclasses.replace(own, f=f, g=g, matrix=matrix, nhev=own.nhev + 1, error=own.error + np.inf)
    return _Phase(evaluate, bounds, True).ends(own)


class _Phase:
    def __init__(self, evaluate: Evaluate, bounds: Bounds | None, is_exact: bool) -> None:
        self._evaluate, self._bounds, self._is_exact = evaluate, bounds, is_exact

    def ends(self, own: Iterates) -> Iterates:
        ended, is_slow = [own.where(np.zeros(len(own.sets), bool))], np.zeros(len(own.sets), bool)
        for _ in range(_MAX_TRIALS):
            step, shift = trust_steps(own.matrix, own.g, own.weights, own.radius)
            size = error_scale(own.x, own.origin)
            error = np.sqrt(dots(step, own.weights * step) / dots(size, own.weights * size))
            if self._is_exact:
                is_noise = (error <= NOISY_TOLERANCE) & (error > CONTRACTION * own.error)
                has_ended = ((error <= TOLERANCE) | is_noise) & ~is_unconverged(step, own.x).any(axis=0)
            else:
                has_ended = is_slow | (error <= NEAR**2)
            has_ended &= shift == 0
            own.step, own.error = step, error
            ended.append(own.where(has_ended))
            goes_on = ~has_ended & np.isfinite(step[0]) & (own.setbacks <= _MAX_SETBACKS)
            if not goes_on.any():
                break
            own, is_slow = self._advanced(own.where(goes_on), shift[goes_on])
        return Iterates(*(np.concatenate(parts, axis=-1) for parts in zip(*(vars(own).values() for own in ended))))

    def _advanced(self, own: Iterates, shift: Vector) -> tuple[Iterates, Mask]:
        """After one trial each; and whether Gauss-Newton steps have done what they can."""
        target, slope, square = own.x + own.step, dots(own.g, own.step), dots(own.step, own.weights * own.step)
        f, g, matrix = self._evaluate(target, own.sets, self._is_exact)
        gain, promise, length = own.f - f, 0.5 * (shift * square - slope), np.sqrt(square)
        noise = 16 * EPS * (np.abs(own.f) + np.sqrt(np.abs(own.f) * dots(own.x, own.weights * own.x)))
        ratio = np.where(np.abs(gain - promise) <= noise + 0.15 * promise, 1.0, gain / promise)
        is_usable = np.isfinite(f + dots(g, g) + matrix.sum(axis=(0, 1))) & ~self._is_barred(own, target)
        ratio[~is_usable] = -np.inf
        bend = np.where(is_usable, -gain - slope, 0.0)
        shrinking = np.where(bend > 0, np.clip(-slope / (2 * bend), 0.1, 0.5), 0.25)
        radius = np.where(own.radius < np.inf, own.radius, 100 * length)
        radius = np.where(ratio > GOOD, np.maximum(radius, GROWTH * length), radius)
        is_taken, is_poor = ratio > ACCEPTED, ~(ratio >= POOR)
        # Near the end, values that do not bear the steps out may have lost their digits.
        is_doubtful = (promise <= 10 * noise + self._is_exact * NO_DIGITS * (own.first - own.f)) & (ratio != 1)
        moved = dataclasses.replace(
            own,
            x=np.where(is_taken, target, own.x),
            f=np.where(is_taken, f, own.f),
            g=np.where(is_taken, g, own.g),
            matrix=matrix if is_taken.all() else np.where(is_taken, matrix, own.matrix),
            weights=np.where(is_taken, remembered(np.abs(diagonals(matrix)), own.weights), own.weights),
            radius=np.where(is_poor, shrinking * np.minimum(length, radius), radius),
            nit=own.nit + is_taken,
            nfev=own.nfev + 1,
            nhev=own.nhev + self._is_exact,
            setbacks=own.setbacks + is_poor + (_MAX_SETBACKS + 1) * is_doubtful,
        )
        return moved, is_taken & (gain < FAST_FALL * np.abs(own.f))

    def _is_barred(self, own: Iterates, target: Vector) -> Mask:
        """By a bound, or by a pole where a variable changes its sign."""
        barred: Any = np.zeros(len(own.sets), bool)
        if self._bounds is not None:
            barred = ((self._bounds.lower >= target.T) | (self._bounds.upper <= target.T)).any(axis=1)
        unknowns, problems = np.nonzero((own.x * target < 0) & ~barred)
        if len(problems):
            x, step = own.x[:, problems], own.step[:, problems]
            crossing = x - own.x[unknowns, problems] / own.step[unknowns, problems] * step
            crossing[unknowns, np.arange(len(problems))] = np.copysign(0, own.x[unknowns, problems])
            barred[problems[np.isinf(self._evaluate(crossing, own.sets[problems], self._is_exact)[0])]] = True
        return barred
