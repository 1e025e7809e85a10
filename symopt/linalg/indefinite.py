"""Factoring a symmetric matrix of any sign, with its inertia."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dsytrf, dsytrs

from symopt.linalg.condensed import Condensation
from symopt.linalg.eigen import irregular
from symopt.linalg.sparse import Pattern, Sparse
from symopt.runtime.threads import thread_count
from symopt.vectors import Operator, Vector

# Operations in one factorisation: in all, and for each row. Above them dense blocks pay, and then nested dissection.
_BLOCKED, _BLOCKED_ROW, _DISSECTED_ROW = 5e7, 2500, 8000
_OVERESTIMATE = 2  # by the pattern, as a rule; it can be twenty
_LEAST_PIVOT = 1e-9  # balances the change in the matrix against the growth in its factors
_TRUSTED = 0.02  # the residual of a trial solve, whose right-hand side has about ½ along any direction
_OWN_PIVOT, _MAX_LEFT_OVER = 1e-7, 300
_MAX_SKIPPED = 15
_FULL_SHARE = 5  # factors that fill one entry in this many are quicker by LAPACK


class Indefinite(NamedTuple):
    solve: Operator
    negatives: int  # eigenvalues


def bunch_kaufman(matrix: Vector) -> Indefinite | None:
    """By LAPACK. None at a zero pivot."""
    factors, swaps, info = dsytrf(matrix.T, lower=1, lwork=64 * len(matrix))
    if info != 0:
        return None
    in_pairs = swaps < 0  # each 2 × 2 pivot has one eigenvalue of each sign
    negatives = np.count_nonzero(in_pairs) // 2 + np.count_nonzero(factors.diagonal()[~in_pairs] < 0)
    return Indefinite(lambda b: dsytrs(factors, swaps, b, lower=1)[0], int(negatives))


class SparseFactoriser:
    """For the equilibrated matrices of one pattern, whose orderings it keeps.

    qdldl does not pivot, and is up to twenty times quicker on thin matrices. feral pivots, and works on dense blocks.
    So qdldl is tried first, and a trial solve shows whether its factors and their inertia can be trusted.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._is_full = pattern, False
        estimate = pattern.costs["ldl"] if pattern.n * pattern.width**2 > _BLOCKED else 0.0
        self._operations = estimate / _OVERESTIMATE  # until some factors have shown the fill
        self._failures = self._to_skip = 0  # of qdldl: in a row, and the tries that it is spared because of them
        self._idle: dict[str, list[Any]] = {"qdldl": [], "feral": []}
        self._trial = irregular(pattern.n)

    def __call__(self, matrix: Sparse, signs: Vector) -> Indefinite | None:
        """`signs` are those that the diagonal would have in a quasi-definite matrix."""
        self._to_skip -= 1
        is_blocked = self._operations > max(_BLOCKED, _BLOCKED_ROW * matrix.n)
        if is_blocked and (found := self._by_condensing(matrix, signs)) is not None:
            return found
        if not is_blocked and self._to_skip < 0:
            if (found := self._without_pivoting(matrix, signs)) is not None:
                self._failures = 0
                return found
            self._to_skip, self._failures = min(2**self._failures - 1, _MAX_SKIPPED), self._failures + 1
        return bunch_kaufman(matrix.dense()) if self._is_full else self._multifrontal(matrix, signs)

    @cached_property
    def _condensed(self) -> tuple[Condensation, SparseFactoriser] | None:
        condensation = Condensation.of(self._pattern)
        return None if condensation is None else (condensation, SparseFactoriser(condensation.pattern))

    def _by_condensing(self, matrix: Sparse, signs: Vector) -> Indefinite | None:
        """feral spends half its time on the many small fronts that this spares it."""
        if self._condensed is None:
            return None
        condensation, factoriser = self._condensed
        if not matrix.values[: condensation.size].min() >= _OWN_PIVOT:
            return None
        found = factoriser(condensation.complement(matrix.values), signs[condensation.size :])
        return found and found._replace(solve=condensation.solver(matrix.values, found.solve))

    def _lent(self, library: str, solver: Any, solve: Operator) -> Operator:
        """A solver holds one factorisation, so it is lent out for as long as `solve` lives."""
        weakref.finalize(solve, self._idle[library].append, solver)
        return solve

    def _without_pivoting(self, matrix: Sparse, signs: Vector) -> Indefinite | None:
        import qdldl

        values, places = matrix.values.copy(), self._pattern.diagonal
        diagonal = values[places]
        values[places] = np.where(np.abs(diagonal) < _LEAST_PIVOT, _LEAST_PIVOT * signs, diagonal)
        upper, idle = self._pattern.upper(values), self._idle["qdldl"]
        try:
            solver = idle.pop() if idle else None
            if solver is None:
                solver = qdldl.Solver(upper, upper=True)
            else:
                solver.update(upper, upper=True)
        except (RuntimeError, ValueError):
            return None
        solve = self._lent("qdldl", solver, lambda b: solver.solve(b))
        lower, pivots, _ = solver.factors()
        self._operations = float((np.diff(lower.indptr) ** 2.0).sum())
        # If refinement converges from every direction, no eigenvalue has changed its sign.
        if not np.linalg.norm(self._trial - matrix.dot(solve(self._trial))) <= _TRUSTED:
            return None
        return Indefinite(solve, int(np.count_nonzero(pivots < 0)))

    def _multifrontal(self, matrix: Sparse, signs: Vector) -> Indefinite | None:
        """feral takes a lower triangle by columns, which our upper one is when all is read backwards."""
        import feral

        pattern, idle, values = self._pattern, self._idle["feral"], matrix.values[::-1].copy()
        # Each row with no pivot of its own waits for a variable. Those left over would end in one dense block.
        waiting = np.flatnonzero((signs < 0) & (np.abs(matrix.diagonal()) < _OWN_PIVOT))
        if len(waiting) > np.count_nonzero(signs > 0) + _MAX_LEFT_OVER:
            values[::-1][pattern.diagonal[waiting]] = -_OWN_PIVOT
        is_new = not idle
        if idle:
            solver, lower = idle.pop()
            lower.set_values(values)
        else:
            starts, rows = pattern.starts[-1] - pattern.starts[::-1], matrix.n - 1 - pattern.rows[::-1]
            lower = feral.CscMatrix(matrix.n, starts.astype(np.int64), rows.astype(np.int64), values)
            ordering = (
                "metis"
                if self._operations > _DISSECTED_ROW * matrix.n
                else "amf"
                if self._operations > _BLOCKED
                else "amd"
            )
            parallel = self._operations > _BLOCKED and thread_count() > 1
            solver = feral.Solver(parallel=parallel, scaling="none", ordering=ordering)
        solve = self._lent("feral", (solver, lower), lambda b: solver.solve(b[::-1].copy())[::-1])
        try:
            status, inertia = solver.factor(lower)
        except feral.FeralError:
            return None
        if is_new and (symbolic := solver.symbolic()) is not None:
            self._operations = float((np.asarray(symbolic.col_counts) ** 2.0).sum())
        self._is_full = _FULL_SHARE * (solver.factor_nnz or 0) > matrix.n**2
        return None if status != feral.FactorStatus.SUCCESS or inertia.n_zero else Indefinite(solve, inertia.n_neg)
