"""The part that every exported module has in common. All below the imports is copied into it, and never run here."""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np


def _times(a: Any, b: Any) -> Any:
    """A product in which zero wins: a branch that is not taken adds nothing to a derivative, not even a NaN."""
    return np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b))


def _from_math(name: str, x: Any) -> Any:
    def one(number: float) -> float:
        try:
            return getattr(math, name)(number)
        except (ValueError, OverflowError):
            return math.inf if name == "lgamma" or number >= 0 else math.nan

    return np.vectorize(one, otypes=[float])(x)


def _unpacked(text: str) -> Any:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").astype(float)


def _strided(offset: int, strides: Sequence[int], shape: Sequence[int]) -> Any:
    """The positions offset + Σ stride·coordinate over a box."""
    axes = np.ix_(*(stride * np.arange(length if stride else 1) for stride, length in zip(strides, shape)))
    return sum(axes, offset)


def _add(terms: Sequence[Any], shape: Sequence[int], *targets: tuple[Any, Any]) -> None:
    """At each point of a box, add each term to its vector, at its position."""
    for term, (vector, positions) in zip(terms, targets):
        np.add.at(vector, np.broadcast_to(positions, shape), term)


def _product(matrix: Any, transposed: bool, operand: Any, target: Any, columns: int) -> None:
    """target += matrix @ operand, on flat runs of numbers. A sparse matrix is its rows, columns and entries."""
    operand, target = operand.reshape(-1, columns), target.reshape(-1, columns)
    if isinstance(matrix, tuple):
        into, taken = matrix[1::-1] if transposed else matrix[:2]
        np.add.at(target, into, matrix[2][:, np.newaxis] * operand[taken])
    else:
        target += (matrix.T if transposed else matrix) @ operand
