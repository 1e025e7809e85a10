"""Trust-region steps for many small matrices at once."""

from __future__ import annotations

import numpy as np

from symopt.linalg.stacked import StackedFactors, dots
from symopt.vectors import Vector

_SLACK = 1.1
_MAX_SHIFTS = 20


def trust_steps(matrices: Vector, g: Vector, weights: Vector, radius: Vector) -> tuple[Vector, Vector]:
    """The steps, which are NaN where none was found, and their shifts. As `trust_region/subproblem.py`, but a shift
    only ever grows, so a step may fall short after an indefinite matrix."""
    steps, shifts, left = np.full(g.shape, np.nan), np.zeros(len(radius)), np.arange(len(radius))
    for _ in range(_MAX_SHIFTS):
        factors = StackedFactors(matrices, shifts[left] * weights)
        step = factors.solve(-g)
        size = np.sqrt(dots(step, weighted := weights * step))
        is_found = factors.is_definite & (size <= np.where(shifts[left] > 0, _SLACK, 1) * radius)
        steps[:, left[is_found]] = step[:, is_found]
        if is_found.all():
            break
        secular = shifts[left] + (size / radius - 1) * size**2 / dots(weighted, factors.solve(weighted))
        following = np.where(factors.is_definite, secular, np.maximum(3 * shifts[left], 1e-3))
        left, matrices, g, weights, radius, following = (
            own.compress(~is_found, axis=-1) for own in (left, matrices, g, weights, radius, following)
        )
        shifts[left] = following
    return steps, shifts
