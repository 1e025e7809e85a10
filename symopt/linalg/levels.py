"""One level of a multigrid cycle: a Jacobi step on the way down to the aggregates, and another on the way back."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from symopt.linalg.fused import RELAXED, RESIDUAL
from symopt.linalg.sparse import Indices, Sparse
from symopt.linalg.stencil import BLOCK, Stencil
from symopt.vectors import Vector


class Level(Protocol):
    """It keeps x between the two calls, so threads may not share one."""

    def down(self, b: Vector) -> Vector:
        """Set x to weights·b. The sum of its residual over each aggregate."""

    def up(self, b: Vector, correction: Vector) -> Vector:
        """Add each aggregate's correction to x. A further step from there."""


def level_of(matrix: Sparse, weights: Vector, aggregates: Indices, count: int) -> Level:
    if isinstance(matrix, Stencil) and matrix.is_native:
        return _OnGrid(matrix, weights, count)
    return _Listed(matrix, weights, aggregates, count)


def _gathering(aggregates: Indices, count: int) -> Any:
    from scipy import sparse

    n = len(aggregates)
    return sparse.csc_array((np.ones(n), aggregates, np.arange(n + 1)), (count, n))


class _Listed:
    def __init__(self, matrix: Sparse, weights: Vector, aggregates: Indices, count: int) -> None:
        self._matrix, self._weights, self._x = matrix, weights, np.empty(matrix.n)
        self._aggregates, self._gathering = aggregates, _gathering(aggregates, count)

    def _residual(self, b: Vector) -> Vector:
        product = self._matrix.dot(self._x)
        return np.subtract(b, product, out=product)

    def down(self, b: Vector) -> Vector:
        np.multiply(self._weights, b, out=self._x)
        return self._gathering @ self._residual(b)

    def up(self, b: Vector, correction: Vector) -> Vector:
        self._x += correction.take(self._aggregates, mode="clip")
        step = self._residual(b)
        step *= self._weights
        return np.add(self._x, step, out=step)


class _OnGrid:
    """The planes of one slab share their aggregates, so only one plane in each is gathered or spread by a list."""

    def __init__(self, matrix: Stencil, weights: Vector, count: int) -> None:
        grid, self._matrix, self._weights = matrix.diagonals, matrix, weights
        self._aggregates = grid.slab_blocks
        self._gathering = _gathering(self._aggregates.ravel(), count)
        (slabs, plane), margin = self._aggregates.shape, int(grid.offsets[-1])
        first, last = margin + grid.skipped, margin + grid.skipped + grid.n
        x, residual = np.zeros((2, slabs * BLOCK * plane + 2 * margin))
        self._x, self._residual = x[first:last], residual[first:last]
        self._padded, self._margins = x[first - margin : last + margin], (x[:first], x[last:])
        self._x_slabs, self._residual_slabs = (
            whole[margin : len(whole) - margin].reshape(slabs, BLOCK, plane) for whole in (x, residual)
        )

    def down(self, b: Vector) -> Vector:
        np.multiply(self._weights, b, out=self._x)
        self._matrix.passed(self._padded, RESIDUAL, b, self._weights, self._residual)
        return self._gathering @ np.add.reduce(self._residual_slabs, axis=1).ravel()

    def up(self, b: Vector, correction: Vector) -> Vector:
        self._x_slabs += correction.take(self._aggregates, mode="clip")[:, np.newaxis]
        for margin in self._margins:
            margin.fill(0)
        return self._matrix.passed(self._padded, RELAXED, b, self._weights, np.empty(len(b)))
