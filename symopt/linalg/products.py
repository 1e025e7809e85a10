"""Products with a tall data matrix, in fixed blocks of rows that threads share."""

from __future__ import annotations

from typing import Any

import numpy as np

from symopt.linalg.eigen import irregular
from symopt.runtime.threads import mapped
from symopt.vectors import Vector

_BLOCK = 2**19  # elements: large against the cost of a call
_SAMPLED = 100  # rows for each column
_CACHED = 2**16  # elements: a scaled copy of this many stays in the cache


def _row_blocks(matrix: Any, least_rows: int = 1) -> list[slice] | None:
    if not isinstance(matrix, np.ndarray) or matrix.size <= _BLOCK:
        return None
    rows = max(least_rows, _BLOCK // matrix.shape[1])
    return [slice(first, first + rows) for first in range(0, len(matrix), rows)]


def times(matrix: Any, operand: Vector, transposed: bool) -> Vector:
    """A·operand, or Aᵀ·operand, for an ndarray or a scipy sparse array."""
    blocks = _row_blocks(matrix, 64)
    if blocks is None:
        with np.errstate(all="ignore"):
            return (matrix.T if transposed else matrix) @ operand
    if transposed:
        return np.sum(mapped(lambda rows: matrix[rows].T.dot(operand[rows]), blocks), axis=0)
    return np.concatenate(mapped(lambda rows: matrix[rows].dot(operand), blocks))


def weighted_gram(matrix: Vector, weights: Vector, chosen: Any = None) -> Vector:
    """Aᵀdiag(weights)A, where A is the whole matrix or its `chosen` rows."""
    columns = matrix.shape[1]
    nonnegative = weights.min(initial=0) >= 0
    factors = (np.sqrt(weights) if nonnegative else weights)[:, np.newaxis]
    step = max(_CACHED // max(columns, 1), 2 * columns)

    def part(rows: slice) -> Vector:
        total = np.zeros((columns, columns))
        for first in range(rows.start, min(rows.stop, len(weights)), step):
            piece = slice(first, min(first + step, rows.stop))
            own = matrix[piece] if chosen is None else matrix.take(chosen[piece], axis=0)
            scaled = own * factors[piece]
            # numpy hands XᵀX to syrk, which does half the work.
            total += scaled.T.dot(scaled if nonnegative else own)
        return total

    blocks = _row_blocks(matrix[: len(weights)], max(len(weights) // 16, columns // 2))
    total = np.sum(mapped(part, blocks), axis=0) if blocks else part(slice(0, len(weights)))
    return total if nonnegative else (total + total.T) / 2


def is_worth_sampling(rows: int, columns: int) -> bool:
    """With few columns, the products with the matrix cost as much as its Gram matrix does."""
    return rows >= 4 * _SAMPLED * columns and columns >= 30


def sampled_gram(matrix: Vector, weights: Vector) -> Vector:
    """From one row in each of many equal runs. That is good to about a tenth in every direction, unless some direction
    rests on a few rows."""
    count = min(_SAMPLED * matrix.shape[1], len(matrix))
    rows = ((np.arange(count) + 0.5 + 0.49 * irregular(count)) * (len(matrix) / count)).astype(int)
    return weighted_gram(matrix, weights[rows] * (len(matrix) / count), rows)
