"""The Jacobian of a plan's outputs by the variables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, Buffers
from symopt.compiler.intermediate_jacobian import IntermediateJacobian, PatternCache, through_dense_rows
from symopt.compiler.local_jacobian import MAX_DENSE_ENTRIES, LocalJacobian
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants
from symopt.linalg.sparse import entries_at
from symopt.vectors import densified

_ALWAYS_DENSE = 20_000  # entries
_DENSE_SHARE = 8  # a matrix with one entry in this many is stored whole


class Jacobian:
    """An ndarray, or a CSR array whose pattern is the same at every point."""

    def __init__(self, plan: Plan, intermediates: IntermediateJacobian, backend: Backend) -> None:
        self._plan, self._intermediates = plan, intermediates
        entries = [entry for stage in plan.final for entry in stage.first_derivatives()]
        count = sum(math.prod(entry.frame.shape) for entry in entries)
        dense = plan.rows * plan.size <= min(max(_DENSE_SHARE * count, _ALWAYS_DENSE), MAX_DENSE_ENTRIES)
        self._local = LocalJacobian(entries, plan.size, (plan.rows, plan.size), dense, backend)
        self._pattern = PatternCache(intermediates, self._find_pattern)

    def __call__(self, buffers: Buffers, constants: Constants) -> Any:
        matrix, n = self._local(buffers), self._plan.variables
        if self._plan.size == n:
            return matrix
        spread, dense_rows = self._intermediates(buffers, constants)
        matrix = matrix if spread is None else matrix @ spread
        if self._local.dense or (pattern := self._pattern(constants)) is None:
            return densified(through_dense_rows(matrix, dense_rows))
        found = pattern.copy()
        rows = np.repeat(np.arange(len(found.indptr) - 1), np.diff(found.indptr))
        found.data = entries_at(matrix[:, :n] + matrix[:, n:] @ type(pattern)(dense_rows), rows, found.indices)
        return found

    def _find_pattern(self, spread: Any) -> Any:
        """A row that reads a value with a dense gradient is full. None if the matrix is better stored whole."""
        from scipy import sparse

        n = self._plan.variables
        pattern = self._local.pattern() if spread is None else self._local.pattern() @ spread
        is_full = np.diff(pattern[:, n:].indptr) > 0
        if _DENSE_SHARE * is_full.sum() >= len(is_full):
            return None
        pattern = pattern[:, :n] + sparse.csr_array(1.0 * is_full[:, np.newaxis]) @ sparse.csr_array(np.ones((1, n)))
        pattern.sum_duplicates()
        return pattern
