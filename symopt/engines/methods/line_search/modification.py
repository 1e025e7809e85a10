"""Ways to turn a symmetric H into a positive definite H + E. Each gives b ↦ (H + E)⁻¹b, or None if H is zero.

`floor` is the least curvature allowed, relative to the size of H, so that none depends on the scale of f.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import eigh, eigvalsh, solve_triangular

from symopt.linalg import Dense, Symmetric
from symopt.vectors import Operator, Vector

FLOOR = 1e-10
_MARGIN = 0.5  # of |λmin|: a shift that only just suffices sends the step far along one eigenvector
_MAX_SHIFTS = 60


def spectral(matrix: Vector, floor: float) -> Operator | None:
    """Replace each eigenvalue λ by max(ε, |λ|)."""
    values, vectors = eigh(matrix, check_finite=False)
    values = np.abs(values)
    if not values.max() > 0:
        return None
    values = np.maximum(values, floor * values.max())
    return lambda b: vectors @ ((b @ vectors) / values)


def modified_cholesky(matrix: Vector, floor: float) -> Operator | None:
    """P(H + E)Pᵀ = LDLᵀ for a diagonal E, by the method of Gill, Murray and Wright (1981).

    Each pivot is raised until it is positive and no entry of L√D exceeds β, whose value minimises their bound on E.
    """
    n, pivots = len(matrix), matrix.diagonal().copy()
    on_diagonal, off_diagonal = np.abs(pivots).max(), np.abs(np.tril(matrix, -1)).max()
    beta_squared = max(on_diagonal, off_diagonal / math.sqrt(max(n * n - 1, 1)))
    if not beta_squared > 0:
        return None
    order, lower = np.arange(n), np.zeros((n, n))
    for j in range(n):
        largest = j + int(np.abs(pivots[j:]).argmax())
        for array in (order, pivots, lower):
            array[[j, largest]] = array[[largest, j]]
        column = matrix[order[j], order[j + 1 :]] - lower[j + 1 :, :j] @ (pivots[:j] * lower[j, :j])
        theta = np.abs(column).max(initial=0)
        pivots[j] = max(abs(pivots[j]), theta / beta_squared * theta, floor * (on_diagonal + off_diagonal))
        lower[j + 1 :, j] = column / pivots[j]
        pivots[j + 1 :] -= column * lower[j + 1 :, j]

    def solve(b: Vector) -> Vector:
        half = solve_triangular(lower, b[order], lower=True, unit_diagonal=True, check_finite=False) / pivots
        x = np.empty(n)
        x[order] = solve_triangular(lower, half, trans=1, lower=True, unit_diagonal=True, check_finite=False)
        return x

    return solve


class Shifter:
    """E = τI with τ = max(0, ε − λmin). It remembers τ, since successive Hessians need much the same.

    A dense H gives λmin itself, and ε is at least |λmin|/2. For any other form, τ is raised until a factorisation
    succeeds.
    """

    def __init__(self, floor: float = FLOOR) -> None:
        self.floor = floor
        self.shift = 0.0

    def __call__(self, matrix: Symmetric) -> Operator | None:
        shift, growth = self._first_shift(matrix), 4.0 if self.shift else 16.0
        for _ in range(_MAX_SHIFTS if shift > 0 else 0):
            if (solve := matrix.factor(shift)) is not None:
                self.shift = shift
                return solve
            shift *= growth
        return None

    def _first_shift(self, matrix: Symmetric) -> float:
        if isinstance(matrix, Dense):
            values = eigvalsh(matrix.array, check_finite=False)
            return float(max(self.floor * np.abs(values).max(), -_MARGIN * values[0]) - min(values[0], 0))
        diagonal = matrix.diagonal()
        size = np.abs(diagonal).max() or np.abs(matrix.dot(np.cos(np.arange(matrix.n)))).max()
        return float(max(self.floor * size, -(1 + _MARGIN) * diagonal.min(), self.shift / 3))
