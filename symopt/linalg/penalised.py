"""H + ρJᵀJ, which is never multiplied out: one full row of J would fill it."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from symopt.linalg.assembly import Assembled, Assembler, Terms
from symopt.linalg.base import Symmetric, all_finite
from symopt.linalg.dense import Dense
from symopt.linalg.jacobians import entries, with_entries, with_rows_scaled
from symopt.linalg.saddle import factor_saddle
from symopt.vectors import Mask, Operator, Vector, densified


class Penalised(Symmetric):
    """Over the chosen `rows` of J. It is the Schur complement of [H Jᵀ; J −1/ρ], whose factors serve as its own."""

    def __init__(self, terms: Terms, jacobian: Any, rho: float, rows: Mask, assembler: Assembler) -> None:
        self._terms, self._rho, self._rows = terms, rho, rows
        self._jacobian = with_rows_scaled(jacobian, rows.astype(float))
        self.n, self._transpose, self._assembler = jacobian.shape[1], self._jacobian.T, assembler
        self._keep = np.ones(self.n, bool)
        self._assembled: Callable[[], Assembled] = cache(lambda: assembler(terms, jacobian))

    def _widened(self, part: Vector | float) -> Vector:
        whole = np.zeros(len(self._keep))
        whole[self._keep] = part
        return whole

    def dot(self, v: Vector) -> Vector:
        v = self._widened(v)
        product = self._transpose @ (self._rho * (self._jacobian @ v))
        return sum((weight * term.dot(v) for weight, term in self._terms), product)[self._keep]

    def diagonal(self) -> Vector:
        squares = self._rho * with_entries(self._jacobian, entries(self._jacobian) ** 2).sum(axis=0)
        return sum((weight * term.diagonal() for weight, term in self._terms), squares)[self._keep]

    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        m = len(self._rows)
        self._assembler.penalty_factorisations += 1
        factors = factor_saddle(
            self._assembled(), self._widened(shift), np.full(m, 1 / self._rho), self._keep, self._rows
        )
        if factors is None or factors.excess:
            return None
        return lambda b: factors.solve(self._widened(b), np.zeros(m))[0][self._keep]

    def factor_cost(self) -> float:
        return 2 * self._assembled().matrix.factor_cost()

    def product_cost(self) -> float:
        """Overstated, since a penalty makes the matrix so ill-conditioned that conjugate gradients seldom pay."""
        return 20 * (super().product_cost() + 5.0 * entries(self._jacobian).size)

    def restricted(self, keep: Mask) -> Penalised:
        part = copy.copy(self)
        part.n, part._keep = int(keep.sum()), self._widened(keep.astype(float)) != 0  # noqa: SLF001
        return part

    def is_finite(self) -> bool:
        return all_finite(self.diagonal())

    def multiplied_out(self) -> Dense:
        jacobian = densified(self._jacobian)[self._rows]
        whole = sum((weight * term.dense() for weight, term in self._terms), self._rho * jacobian.T @ jacobian)
        return Dense(whole).restricted(self._keep) if self.n < len(self._keep) else Dense(whole)

    def exported(self) -> Vector:
        return self.multiplied_out().array
