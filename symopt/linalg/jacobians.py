"""What is needed of a rectangular matrix that may be an ndarray or a scipy CSR array."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from symopt.vectors import Vector


def entries(matrix: Any) -> Vector:
    """The stored numbers themselves."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def with_entries(matrix: Any, values: Vector) -> Any:
    """A matrix with the same places, which it shares."""
    if isinstance(matrix, np.ndarray):
        return values
    other = copy.copy(matrix)  # the constructor's checks cost as much as several products
    other.data = values
    return other


def with_rows_scaled(matrix: Any, factors: Vector) -> Any:
    spread = factors[:, np.newaxis] if isinstance(matrix, np.ndarray) else np.repeat(factors, np.diff(matrix.indptr))
    return with_entries(matrix, entries(matrix) * spread)


def row_maxima(matrix: Any, weights: Vector) -> Vector:
    """The largest |entry·weight of its column| in each row. A NaN counts as 0."""
    if isinstance(matrix, np.ndarray):
        return np.fmax.reduce(np.abs(matrix * weights), axis=1, initial=0)
    sizes, is_filled = np.abs(matrix.data * weights[matrix.indices]), np.diff(matrix.indptr) > 0
    maxima = np.zeros(matrix.shape[0])
    maxima[is_filled] = np.fmax(np.fmax.reduceat(sizes, matrix.indptr[:-1][is_filled]), 0)
    return maxima


def least_squares_step(jacobian: Vector, residuals: Vector, cond: float) -> Vector | None:
    """The shortest s that minimises ‖r + Js‖, by orthogonal factors. Columns of one length make the rank independent
    of the variables' units. None unless J is finite."""
    lengths = np.linalg.norm(jacobian, axis=0)
    if not np.isfinite(lengths).all():
        return None
    lengths[lengths == 0] = 1
    return np.linalg.lstsq(jacobian / lengths, -residuals, rcond=cond)[0] / lengths
