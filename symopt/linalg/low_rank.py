"""A sparse matrix plus a dense part of low rank, which is never multiplied out."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from symopt.linalg.base import Symmetric, all_finite
from symopt.linalg.dense import Dense
from symopt.linalg.sparse import Sparse
from symopt.vectors import Mask, Operator, Vector

_NEGLIGIBLE = 1e-14  # of the largest eigenvalue of the core
_MAX_DOMINANCE = 1e13
_MAX_MULTIPLIED_OUT = 1000


class LowRank(Symmetric):
    """S + VᵀCV, for a few long rows V and a small symmetric core C."""

    def __init__(self, sparse: Sparse, rows: Vector, core: Vector) -> None:
        self.sparse, self.rows, self.core, self.n = sparse, rows, core, sparse.n

    def dot(self, v: Vector) -> Vector:
        return self.sparse.dot(v) + (self.core @ (self.rows @ v)) @ self.rows

    def diagonal(self) -> Vector:
        return self.sparse.diagonal() + np.einsum("kj,kj->j", self.core @ self.rows, self.rows)

    @cached_property
    def _signed_rows(self) -> tuple[Vector, Vector]:
        """R and signs s with VᵀCV = Rᵀdiag(s)R."""
        lengths = np.linalg.norm(self.rows, axis=1)
        weights, axes = np.linalg.eigh(self.core * np.outer(lengths, lengths))
        keep = np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max(initial=0)
        mixing = (axes[:, keep] * np.sqrt(np.abs(weights[keep]))).T / np.where(lengths > 0, lengths, 1)
        return mixing @ self.rows, np.sign(weights[keep])

    def padded_signed_rows(self) -> tuple[Vector, Vector]:
        """The same, with rows of zeros to make as many as V has, and NaN for what is not finite."""
        rows, signs = np.zeros(self.rows.shape), np.ones(len(self.rows))
        if not (all_finite(self.rows) and all_finite(self.core)):
            return rows + np.nan, signs
        count = len(self._signed_rows[1])
        rows[:count], signs[:count] = self._signed_rows
        return rows, signs

    @cached_property
    def _sizes(self) -> Vector:
        return np.abs(self.sparse.diagonal()) + (self._signed_rows[0] ** 2).sum(axis=0)

    def _solved_rows(self, shift: Vector | float) -> tuple[Operator, int, Vector] | None:
        """A solve with the shifted sparse part, its negative eigenvalues, and the solve applied to each row."""
        definite, rows = self.sparse.factor(shift), self._signed_rows[0]
        if (found := (definite, 0) if definite else self.sparse.ldl(shift, self._sizes + np.abs(shift))) is None:
            return None
        return *found, np.array([found[0](row) for row in rows]).reshape(rows.shape)

    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        """Woodbury's identity gives the solve, and Haynsworth's the inertia."""
        if not self.is_finite():
            return None
        rows, signs = self._signed_rows
        found = self._solved_rows(shift)
        if found is None or np.abs(found[2] @ rows.T).max(initial=0) > _MAX_DOMINANCE:
            # The identity loses as many digits as the low-rank part dominates by. A small matrix is then multiplied
            # out, and for a large one a caller that allows a shift gets the least that is safe.
            if self.n <= _MAX_MULTIPLIED_OUT:
                return Dense(self.dense()).factor(shift)
            if not np.any(np.greater(shift, 0)):
                return None
            shift = shift + self.n / _MAX_DOMINANCE * np.abs(self.diagonal())
            if (found := self._solved_rows(shift)) is None:
                return None
        solve_sparse, negatives, solved = found
        capacitance = np.diag(signs) + rows @ solved.T
        if not all_finite(capacitance):
            return None
        weights, axes = np.linalg.eigh(capacitance)
        is_sign_lost = (np.abs(weights) <= _NEGLIGIBLE * np.abs(weights).max(initial=0)).any()
        if is_sign_lost or negatives + (weights > 0).sum() != (signs > 0).sum():
            return None

        def roughly(b: Vector) -> Vector:
            return solve_sparse(b) - (axes @ ((solved @ b) @ axes / weights)) @ solved

        def solve(b: Vector) -> Vector:
            x = roughly(b)
            return x + roughly(b - self.dot(x) - shift * x)  # Woodbury's identity alone is not backward stable

        return solve

    def factor_cost(self) -> float:
        return self.sparse.factor_cost() + 20.0 * self.rows.size

    def restricted(self, keep: Mask) -> LowRank:
        return LowRank(self.sparse.restricted(keep), self.rows[:, keep], self.core)

    def is_finite(self) -> bool:
        return self.sparse.is_finite() and all_finite(self.rows) and all_finite(self.core)

    def exported(self) -> Vector:
        return self.sparse.dense() + self.rows.T @ self.core @ self.rows
