"""Checking the arrays and functions that a caller hands over."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.errors import ModelError
from symopt.vectors import Operator, Vector


def real_array(given: object, what: str) -> Vector:
    """`given` as an array of finite doubles."""
    try:
        array = np.asarray(given).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise ModelError(f"{what} must be an array of real numbers, not {type(given).__name__}") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{what} has a NaN or an infinity")
    return array


def checked_operator(function: Callable[[Vector], Any], n: int, what: str) -> Operator:
    """A user's function of a vector, given a copy to work on and made to return n doubles that nothing else holds."""

    def apply(v: Vector) -> Vector:
        result = np.array(function(v.copy()), dtype=float).ravel()
        if len(result) != n:
            raise ModelError(f"{what} must return {n} numbers, not {len(result)}")
        return result

    return apply


def checked_matrix(given: Any, n: int, what: str) -> Any:
    """A copy, as an ndarray or a CSR array."""
    if hasattr(given, "tocoo"):
        from scipy import sparse

        matrix = sparse.csr_array(given, dtype=float, copy=True)
    else:
        matrix = np.array(given, float, ndmin=2)
    if matrix.shape[1:] != (n,):
        raise ModelError(f"{what} must have {n} columns, and its shape is {matrix.shape}")
    return matrix
