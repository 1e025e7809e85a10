"""Variables that an entropy keeps off a bound of 0, by less than the barrier can resolve."""

from __future__ import annotations

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp
from symopt.engines.constraints.residuals import Sizes
from symopt.vectors import Mask, Vector

_MOST_SHRINKING = -200  # of the logarithm of a variable, in one step


def near_zero(nlp: Nlp, sizes: Sizes, estimate: Estimate) -> Mask:
    """Variables beside a bound of 0 whose slope away from it grows without limit, as a trace species' does."""
    x, bounds = estimate.sample.x, nlp.bounds
    is_near = ((bounds.lower == 0) | (bounds.upper == 0)) & (x != 0) & (np.abs(x) < 1e-3 * sizes.limits[: nlp.n])
    if nlp.is_quadratic or not is_near.any():
        return np.zeros(nlp.n, bool)
    samples = (nlp.evaluate(np.where(is_near, share * x, x)) for share in (1e-20, 1e-200))
    near, nearer = (-np.sign(x) * (sample.g + estimate.y @ sample.jacobian) for sample in samples)
    return is_near & (nearer > 1.01 * np.maximum(near, 0))


def implied_by_near_zero(nlp: Nlp, estimate: Estimate, is_tiny: Mask) -> Mask:
    """Bounds that are met only because the rest of a row is near zero, as p ≤ 1 may be by Σp = 1."""
    sample, slopes = estimate.sample, abs(estimate.sample.jacobian)
    is_bulk = (estimate.sides[: nlp.n] == 0) & ~is_tiny
    rows = (estimate.sides[nlp.n :] != 0) & (slopes @ is_bulk == 0) & (slopes @ is_tiny > 0)
    return (rows @ slopes > 0) & (sample.x != 0) & nlp.free


def stepped(x: Vector, dx: Vector, is_tiny: Mask) -> Vector:
    """Such a variable shrinks by Newton's step in log x, which is exact for x·log x."""
    shrinks, moved = is_tiny & (np.sign(dx) != np.sign(x)), x + dx
    moved[shrinks] = x[shrinks] * np.exp(np.maximum(dx[shrinks] / x[shrinks], _MOST_SHRINKING))
    return moved
