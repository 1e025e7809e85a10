"""The sign of a symmetric matrix, from factorisations alone, so that it can be had at any size."""

from __future__ import annotations

from typing import Literal

import numpy as np

from symopt.linalg import Symmetric
from symopt.vectors import Vector

Definiteness = Literal["definite", "singular", "negative"]
FLAT = 1e-12  # of the diagonal: a curvature that may be all rounding


def margin(matrix: Symmetric, tolerance: float) -> Vector:
    """The curvature along each variable that counts as none. Tying it to the diagonal makes it independent of units."""
    sizes = np.abs(matrix.diagonal())
    otherwise = sizes.max() or np.abs(matrix.dot(np.cos(np.arange(matrix.n)))).max() or 1.0
    return tolerance * np.where(sizes > 0, sizes, otherwise)


def definiteness(matrix: Symmetric, tolerance: float) -> Definiteness:
    """Positive definite, positive semidefinite and singular, or with a negative eigenvalue."""
    if matrix.n == 0:
        return "definite"
    shift = margin(matrix, tolerance)
    if matrix.factor(-shift) is not None:
        return "definite"
    return "negative" if matrix.factor(shift) is None else "singular"


def is_semidefinite(matrix: Symmetric) -> bool:
    """To within rounding."""
    return matrix.n == 0 or (matrix.is_finite() and matrix.factor(margin(matrix, FLAT)) is not None)
