"""Norms of vectors, with few passes and temporaries."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import idamax

from symopt.jit import natively
from symopt.linalg.fused import weighted_square
from symopt.vectors import Vector

_LONG = 200_000  # from here, one solve pays for compiling a loop


def length(step: Vector, weights: Vector) -> float:
    """√(Σ weight·step²). A numpy float, so that dividing by it can give an infinity in place of an exception."""
    if len(step) >= _LONG and (in_one_pass := natively(weighted_square)):
        return np.sqrt(in_one_pass(len(step), np.ascontiguousarray(step), np.ascontiguousarray(weights)))
    return np.float64(math.sqrt(step.dot(weights * step)))


def largest(v: Vector) -> float:
    """‖v‖∞ of a vector that is not empty. A NaN in it may be missed."""
    return abs(v[idamax(v)])


def largest_few(vector: Vector, among: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Those positions `among` the given ones that hold the largest magnitudes, in their own order."""
    return np.sort(among[np.argsort(-np.abs(vector[among]), kind="stable")[:count]])
