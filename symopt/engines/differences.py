"""Second derivatives from differences of the gradient, at points within the bounds."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.state import Bounds
from symopt.linalg.base import all_finite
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
