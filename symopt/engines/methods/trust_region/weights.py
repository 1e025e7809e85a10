"""The weights of the trust region's norm, from one iteration to the next."""

from __future__ import annotations

import numpy as np

from symopt.engines.scaling import scale
from symopt.vectors import Vector

_DECAY = 0.8  # of a weight in one step; from perturbed starts of NIST's fits, 0.5 and 0.95 each lost a few
_MAX_EXCESS = 1e10  # of a remembered weight over the present curvature
_MAX_CAPPED = 100  # unknowns


def remembered(weights: Vector, earlier: Vector) -> Vector:
    """A weight falls only gradually, so that a variable is not let loose where its curvature passes through 0."""
    decayed = _DECAY * earlier
    if len(weights) <= _MAX_CAPPED:
        decayed = capped(decayed, weights)
    return np.fmax(weights, decayed, out=decayed)


def capped(decayed: Vector, weights: Vector) -> Vector:
    """After a very steep start, the memory would freeze a variable for good."""
    return np.where(weights > 0, np.minimum(decayed, _MAX_EXCESS * weights), decayed)


def relative_weights(weights: Vector, x: Vector, origin: Vector) -> Vector:
    """Weights under which no variable can change by many times its own size, however little it seems to matter."""
    size = scale(x, 0.1 * origin)
    return (weights * size**2).max() / size**2
