"""Loops over long vectors for which numpy needs several passes. They are in the subset of `jit/subset.py`."""

from __future__ import annotations

import numpy as np

from symopt.jit.subset import LANES, Ints, Reals

ZEROS = np.zeros((1, LANES))
PRODUCT, RESIDUAL, RELAXED = range(3)


def stencil_pass(
    n: int, count: int, offsets: Ints, diagonals: Reals, v: Reals, form: int, b: Reals, weights: Reals, out: Reals
) -> None:
    """Av, b − Av or v + weights·(b − Av), as `form` says. `v` has offsets[-1] zeros before and after it."""
    margin = offsets[count - 1]
    for block in range((n + LANES - 1) // LANES):
        i = min(block * LANES, n - LANES)  # the last block overlaps the one before
        j = i + margin
        above = diagonals[i : i + LANES] * v[j : j + LANES]
        below = ZEROS[0]
        for k in range(1, count):
            at = k * n + i
            offset = offsets[k]
            above = above + diagonals[at : at + LANES] * v[j + offset : j + offset + LANES]
            below = below + diagonals[at - offset : at - offset + LANES] * v[j - offset : j - offset + LANES]
        total = above + below
        if form != PRODUCT:
            total = b[i : i + LANES] - total
        if form == RELAXED:
            total = v[j : j + LANES] + weights[i : i + LANES] * total
        out[i : i + LANES] = total


def factor_tridiagonal(n: int, diagonal: Reals, beside: Reals, inverses: Reals) -> float:
    """The inverses of the pivots, from both ends to the middle; and the least pivot, or 0 for one that is NaN.

    Each pivot waits for the one before, so two at a time take no longer than one.
    """
    middle = n // 2
    top = diagonal[0]
    bottom = diagonal[n - 1]
    least = min(top, bottom)
    for i in range(middle):
        j = n - 1 - i
        inverses[i] = 1.0 / top
        top = diagonal[i + 1] - beside[i] / top * beside[i]
        if j > middle:
            inverses[j] = 1.0 / bottom
            bottom = (diagonal[j - 1] if j - 1 > middle else 0.0) - beside[j - 1] / bottom * beside[j - 1]
        least = min(least, min(top, bottom if j - 1 > middle else top))
    inverses[middle] = 1.0 / (top + bottom)
    return min(least, top + bottom) if top + bottom > 0 else 0.0


def solve_tridiagonal(n: int, beside: Reals, inverses: Reals, b: Reals, x: Reals) -> None:
    middle = n // 2
    top = 0.0
    bottom = 0.0
    for i in range(middle):
        j = n - 1 - i
        top = b[i] - top
        x[i] = top * inverses[i]
        top = top * (beside[i] * inverses[i])
        if j > middle:
            bottom = b[j] - bottom
            x[j] = bottom * inverses[j]
            bottom = bottom * (beside[j - 1] * inverses[j])
    top = (b[middle] - top - bottom) * inverses[middle]
    bottom = top
    x[middle] = top
    for k in range(1, middle + 1):
        up = middle - k
        down = middle + k
        top = x[up] - top * (beside[up] * inverses[up])
        x[up] = top
        if down < n:
            bottom = x[down] - bottom * (beside[down - 1] * inverses[down])
            x[down] = bottom


def weighted_square(n: int, v: Reals, weights: Reals) -> float:
    """Σ weight·v²."""
    lanes = ZEROS[0]
    for block in range(n // LANES):
        i = block * LANES
        lanes = lanes + v[i : i + LANES] * (weights[i : i + LANES] * v[i : i + LANES])
    total = 0.0
    for k in range(LANES):
        total += lanes[k]
    for k in range(n - n % LANES, n):
        total += v[k] * (weights[k] * v[k])
    return total
