"""Checking the arrays and functions that a caller hands to an engine."""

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
