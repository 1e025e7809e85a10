"""Derivatives from differences, at points within the bounds."""

from __future__ import annotations

import math

import numpy as np

from symopt.linalg.base import all_finite
from symopt.protocol import Bounds
from symopt.vectors import EPS, Mask, Operator, Vector

STEP = math.sqrt(EPS)  # balances the truncation error of a forward difference against rounding
_SMALLEST_SIZE = 1e-2  # a variable near zero says nothing of its unit


def _sizes(x: Vector) -> Vector:
    return np.maximum(np.abs(x), _SMALLEST_SIZE)


def difference_hessian(
    gradient: Operator, x: Vector, g: Vector, bounds: Bounds | None, free: Mask | None = None, step: float = STEP
) -> Vector:
    """The rows and columns of the `free` variables, at one gradient each."""
    chosen = np.arange(len(x)) if free is None else np.flatnonzero(free)
    ahead, behind = x + step * _sizes(x), x - step * _sizes(x)
    if bounds is not None:
        forward = (ahead <= bounds.upper) | (bounds.upper - x >= x - bounds.lower)
        ahead, behind = (bounds.project(np.where(forward, a, b)) for a, b in ((ahead, behind), (behind, ahead)))
    rows = np.zeros((len(chosen), len(chosen)))
    for row, j in zip(rows, chosen):
        for target in (ahead[j], behind[j]):  # the second serves at the edge of the domain
            if target != x[j]:
                moved = x.copy()
                moved[j] = target
                row[:] = (gradient(moved) - g)[chosen] / (target - x[j])
                if all_finite(row):
                    break
    rows += rows.T
    rows /= 2
    return rows


def difference_jacobian(values: Operator, x: Vector, bounds: Bounds | None) -> Vector:
    """Of second order: central, or beside a bound from two points on the side with more room."""
    here, steps = values(x), EPS ** (1 / 3) * _sizes(x)
    above, below = (np.full(len(x), math.inf),) * 2 if bounds is None else (bounds.upper - x, x - bounds.lower)
    columns = np.zeros((len(x), len(here)))
    for j in np.flatnonzero(above + below > 0):
        unit = np.eye(1, len(x), int(j))[0]
        if min(above[j], below[j]) >= steps[j]:
            columns[j] = (values(x + steps[j] * unit) - values(x - steps[j] * unit)) / (2 * steps[j])
        else:
            step = math.copysign(min(steps[j], 0.49 * max(above[j], below[j])), above[j] - below[j])
            columns[j] = (4 * values(x + step * unit) - values(x + 2 * step * unit) - 3 * here) / (2 * step)
    return columns.T


def difference_product(gradient: Operator, x: Vector, g: Vector, bounds: Bounds | None) -> Operator:
    """v ↦ H(x)·v, at one gradient a product, or two where v leads out of the bounds."""
    sizes = _sizes(x)

    def along(v: Vector, length: float) -> Vector:
        if not v.any():
            return np.zeros_like(v)
        moved = x + length * v
        return (gradient(moved if bounds is None else bounds.project(moved)) - g) / length

    def multiply(v: Vector) -> Vector:
        reach = float(np.abs(v / sizes).max())
        if reach == 0:
            return np.zeros_like(v)
        length = STEP / reach
        if bounds is None:
            return along(v, length)
        ahead = x + length * v
        blocked = (ahead < bounds.lower) | (ahead > bounds.upper)
        return along(v * ~blocked, length) + along(v * blocked, -length)

    return multiply
