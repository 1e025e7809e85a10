"""Assembling a Hessian: each stage's second derivatives by its operands, then Σ JᵀDJ through the intermediates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, Buffers
from symopt.compiler.intermediate_jacobian import IntermediateJacobian, PatternCache
from symopt.compiler.layouts import MAX_DENSE, Layout, Places, layout
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants, Entry, Sweep, entry_loops
from symopt.compiler.sweeps import compiled
from symopt.ir.index_sets import listed
from symopt.linalg import Banded, Dense, LowRank, Pattern, Sparse, Symmetric
from symopt.linalg.products import sampled_gram, weighted_gram
from symopt.linalg.sparse import entries_at
from symopt.vectors import Vector


def stays_factored(rank: int, n: int) -> bool:
    return rank > 0 and (n > MAX_DENSE or n > 200 + 30 * rank)


class Assembly:
    """A symmetric matrix by the variables. Its form and its sparse pattern are the same at every point."""

    def __init__(
        self, plan: Plan, entries: Sequence[Entry], intermediates: IntermediateJacobian, backend: Backend
    ) -> None:
        self._plan, self._entries, self._intermediates, self._backend = plan, entries, intermediates, backend
        self.places = [Places(entry.frame.shape, entry.rows, entry.columns) for entry in entries]
        self._pattern = PatternCache(intermediates, self._find_pattern)

    @cached_property
    def layout(self) -> Layout:
        return layout(self.places, self._plan.size)

    @cached_property
    def routine(self) -> Sweep:
        return compiled(entry_loops(self._entries, self.layout.positions), self._backend)

    def __call__(self, buffers: Buffers, constants: Constants, is_sampled: bool = False) -> Symmetric:
        """If `is_sampled`, a sum over the rows of a tall matrix may be estimated from some of them."""
        layout, routine = self.layout, self.routine
        storage = np.zeros(layout.size)
        routine((*buffers[:3], storage), constants)
        by_values = layout.matrix(storage)  # as if the intermediate values were independent variables
        if self._plan.size == self._plan.variables:
            return by_values
        (spread, dense_rows), n = self._intermediates(buffers, constants), self._plan.variables
        is_diagonal = isinstance(by_values, Banded) and not by_values.width
        if is_diagonal and spread is None and not stays_factored(len(dense_rows), n):
            direct, weights = np.split(by_values.diagonal(), [n])
            return Dense(np.diag(direct) + (sampled_gram if is_sampled else weighted_gram)(dense_rows, weights))
        return self._by_variables(_transformed(by_values.exported(), spread), dense_rows, constants)

    def _by_variables(self, whole: Any, dense_rows: Vector, constants: Constants) -> Symmetric:
        n = self._plan.variables
        if not len(dense_rows):
            if isinstance(whole, np.ndarray):
                return Dense(np.ascontiguousarray(whole))
            pattern = self._pattern(constants)
            return Dense(whole.toarray()) if 16 * len(pattern.rows) > n * (n + 8) else _on(pattern, whole)
        direct, mixed, core = whole[:n, :n], whole[n:, :n], whole[n:, n:]
        if not isinstance(whole, np.ndarray) and stays_factored(len(dense_rows), n):
            return _low_rank(_on(self._pattern(constants), direct), dense_rows, mixed, core.toarray())
        cross = mixed.T @ dense_rows
        return Dense(np.ascontiguousarray(direct + (_congruence(core, dense_rows) + (cross + cross.T))))

    def _find_pattern(self, spread: Any) -> Pattern:
        """The same products on positive numbers, in which nothing can cancel."""
        storage, n = np.zeros(self.layout.size), self._plan.variables
        for places, positions in zip(self.places, self.layout.positions):
            storage[listed(positions, places.shape)] = 1
        return Sparse.from_scipy(_transformed(self.layout.matrix(storage).exported(), spread)[:n, :n]).pattern


def _transformed(matrix: Any, spread: Any) -> Any:
    return matrix if spread is None else spread.T.tocsr() @ (matrix @ spread)


def _on(pattern: Pattern, matrix: Any) -> Sparse:
    return Sparse(pattern, entries_at(matrix, pattern.columns, pattern.rows))


def _congruence(core: Any, dense_rows: Vector) -> Vector:
    """dense_rowsᵀ·core·dense_rows."""
    if not isinstance(core, np.ndarray) and core.count_nonzero() == np.count_nonzero(weights := core.diagonal()):
        return weighted_gram(dense_rows, weights)
    product = dense_rows.T @ (core @ dense_rows)
    return (product + product.T) / 2


def _low_rank(direct: Sparse, dense_rows: Vector, mixed: Any, core: Vector) -> LowRank:
    if not mixed.count_nonzero():
        return LowRank(direct, dense_rows, core)
    identity = np.eye(len(dense_rows))
    return LowRank(
        direct, np.concatenate([dense_rows, mixed.toarray()]), np.block([[core, identity], [identity, 0 * identity]])
    )
