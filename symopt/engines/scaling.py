"""The weights d of the norm ‖s‖² = Σ dᵢsᵢ². They follow the Hessian's diagonal, so the norm is free of units."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import idamax

from symopt.engines.state import Point
from symopt.vectors import Mask, Vector

_LONG = 200_000  # from here, a temporary vector costs more than a slower loop
_LEAST, _MOST = 1e-300, 1e300


def magnitudes(x: Vector) -> Vector:
    """|x|, with 1 for a variable that is 0 and so has no size."""
    return np.where(x != 0, np.abs(x), 1.0)


def weights_from(diagonal: Vector, point: Point) -> Vector:
    """|diagonal|, with a guess wherever that is zero or not finite."""
    weights = np.abs(diagonal)
    if weights.min() > _LEAST and weights.max() < _MOST:
        return weights
    known = (weights > _LEAST) & (weights < _MOST)
    # Such a variable is weighted so that a move by its own size counts as much as a typical move does.
    size = magnitudes(point.x)
    slope = np.where(np.abs(point.g) < 1e99, np.abs(point.g), 0)
    typical = float(np.mean((weights * size**2)[known])) if known.any() else float((slope * size).max())
    guess = np.maximum(slope / size, (typical if 0 < typical < math.inf else 1.0) / size**2)
    return np.where(known, weights, np.clip(guess, _LEAST, _MOST))


def length(step: Vector, weights: Vector) -> float:
    """A numpy float, so that dividing by it can give an infinity in place of an exception."""
    square = step.dot(weights * step) if len(step) < _LONG else np.einsum("i,i,i", step, weights, step)
    return np.float64(math.sqrt(square))


def sizes(x: Vector, origin: Vector) -> Vector:
    """Against what to measure an error in x. A variable that goes to 0 is measured against where it began."""
    size = np.abs(origin)
    size *= 1e-8
    size += _LEAST
    size += np.abs(x)
    return size


def largest_ratio(step: Vector, size: Vector) -> float:
    ratios = step / size
    return abs(ratios[idamax(ratios)])


def scattered(part: Vector, free: Mask | None) -> Vector:
    """A vector over the free variables, with zeros for the others."""
    if free is None:
        return part
    whole = np.zeros(len(free))
    whole[free] = part
    return whole
