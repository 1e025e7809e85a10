"""How large a variable is, and the weights d of the norm ‖s‖² = Σ dᵢsᵢ². Neither depends on the units of x."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.state import Point
from symopt.vectors import Mask, Vector

VANISHING = 1e-8  # of its scale: about √ε, below which a variable's square is lost beside its start's
_LEAST, _MOST = 1e-300, 1e300


def scale(x: Vector, origin: Vector | None = None) -> Vector:
    """Each variable's typical size: the larger of its sizes now and at the start.

    One that started at 0, and is still as good as 0, has none of its own. It takes that of the largest variable, or 1
    at a lone point, where nothing shows that the units are alike.
    """
    if origin is None:
        return np.where(x != 0, np.abs(x), 1.0)
    size = np.maximum(np.abs(x), np.abs(origin))
    most = size.max(axis=0)
    return np.where((origin != 0) | (size > VANISHING * most), size, most + (most == 0))


def is_vanishing(x: Vector, origin: Vector) -> Mask:
    """The variables that are on their way to 0, or are there."""
    return np.abs(x) <= VANISHING * scale(x, origin)


def error_scale(x: Vector, origin: Vector) -> Vector:
    """Against what an error in x is relative: x itself, but no less than the size at which it counts as vanishing."""
    size = np.abs(origin)
    size *= VANISHING
    size += _LEAST
    size += np.abs(x)
    return size


def weights_from(diagonal: Vector, point: Point) -> Vector:
    """The size of the Hessian's diagonal, with a guess wherever that is zero or not finite."""
    weights = np.abs(diagonal)
    if weights.min() > _LEAST and weights.max() < _MOST:
        return weights
    known = (weights > _LEAST) & (weights < _MOST)
    # Such a variable is weighted so that a move by its own size counts as much as a typical move does.
    size = scale(point.x)
    slope = np.where(np.abs(point.g) < 1e99, np.abs(point.g), 0)
    typical = float(np.mean((weights * size**2)[known])) if known.any() else float((slope * size).max())
    guess = np.maximum(slope / size, (typical if 0 < typical < math.inf else 1.0) / size**2)
    return np.where(known, weights, np.clip(guess, _LEAST, _MOST))


def scattered(part: Vector, free: Mask | None) -> Vector:
    """A vector over the free variables, with zeros for the others."""
    if free is None:
        return part
    whole = np.zeros(len(free))
    whole[free] = part
    return whole


def is_unconverged(step: Vector, x: Vector) -> Mask:
    """The variables that are clear of zero, and that a step would still move by a visible part of their size."""
    ratios = np.abs(step / x)
    return (ratios > 1e-6) & (ratios < 0.6)
