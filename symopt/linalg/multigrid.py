"""Multigrid by plain aggregation (Braess, 1995), to precondition the matrices of meshes and grids."""

from __future__ import annotations

import numpy as np

from symopt.linalg.base import Symmetric
from symopt.linalg.levels import level_of
from symopt.linalg.sparse import Indices, Sparse
from symopt.vectors import Operator, Vector

_SMOOTH = 0.1  # the curvature of a constant vector, against the diagonal's
_CHEAP_FACTOR = 2e6  # operations
_LEAST_COARSENING = 3
_RELAXATION = 1.8  # over a row's absolute sum; anything below 2 converges
_OVERCORRECTION = 1.3  # a constant on each aggregate is too stiff; below 2, the cycle stays definite


class Multigrid:
    """`cycle` is a positive definite approximation to the inverse of `matrix`. Both act on `embedded` vectors, whose
    further elements meet only zeros in the matrix, and mean nothing."""

    def __init__(self, matrix: Sparse, places: Indices | None, cycle: Operator) -> None:
        self.matrix, self._places, self.cycle = matrix, places, cycle

    def embedded(self, v: Vector) -> Vector:
        if self._places is None:
            return v
        whole = np.zeros(self.matrix.n)
        whole[self._places] = v
        return whole

    def extracted(self, v: Vector) -> Vector:
        return v if self._places is None else v.take(self._places)


def multigrid_for(matrix: Symmetric) -> Multigrid | None:
    """None unless the matrix resists a constant vector far less than a rough one, and is definite on its aggregates."""
    if not (isinstance(matrix, Sparse) and (diagonal := matrix.diagonal()).min() > 0):
        return None
    whole, places = matrix.embedded()
    if not whole.total() < _SMOOTH * diagonal.sum() < np.inf:
        return None
    return (cycle := _cycle(whole)) and Multigrid(whole, places, cycle)


def _cycle(matrix: Sparse) -> Operator | None:
    aggregates, coarse = matrix.coarsened()
    if _LEAST_COARSENING * coarse.n > matrix.n or (solve := _coarse_solve(coarse)) is None:
        return None
    sums = matrix.absolute_sums()
    level = level_of(matrix, np.divide(_RELAXATION, sums, out=np.zeros(matrix.n), where=sums > 0), aggregates, coarse.n)
    return lambda b: level.up(b, _OVERCORRECTION * solve(level.down(b)))


def _coarse_solve(matrix: Sparse) -> Operator | None:
    """By factors, or by two cycles."""
    if matrix.factor_cost() <= _CHEAP_FACTOR:
        return matrix.factor(1.0 * (matrix.diagonal() == 0))
    if (cycle := _cycle(matrix)) is None:
        return None

    def twice(b: Vector) -> Vector:
        x = cycle(b)
        return x + cycle(b - matrix.dot(x))

    return twice
