"""Eliminating a leading diagonal block. For a problem with a diagonal Hessian, that leaves the normal equations."""

from __future__ import annotations

from typing import Any

import numpy as np

from symopt.linalg.jacobians import with_entries
from symopt.linalg.sparse import Pattern, Sparse, distinct
from symopt.vectors import Operator, Vector

_LEAST_SHARE = 1 / 3  # of the unknowns
_MAX_PRODUCTS = 8  # for each entry of the whole; one full column would fill the complement


class Condensation:
    """From [D Bᵀ; B C] on one pattern to the Schur complement C − BD⁻¹Bᵀ on another."""

    def __init__(self, whole: Pattern, size: int) -> None:
        from scipy import sparse

        self.size, rest = size, whole.n - size
        inside = whole.rows >= size
        beside = np.flatnonzero(~inside)[size:]
        self._inside, self._beside = np.flatnonzero(inside), beside[np.argsort(whole.rows[beside], kind="stable")]
        self._owners, rows = whole.rows[self._beside], whole.columns[self._beside] - size
        starts = np.searchsorted(self._owners, np.arange(size + 1))
        self._block = sparse.csc_array((np.zeros(len(rows), bool), rows, starts), (rest, size))
        # Each entry of B is paired with itself and with those after it in its column.
        counts = starts[self._owners + 1] - np.arange(len(rows))
        self._left = np.repeat(np.arange(len(rows)), counts)
        self._right = self._left + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        own = (whole.columns[inside] - size) * np.int64(rest) + whole.rows[inside] - size
        keys, places = distinct(np.concatenate([own, rows[self._right] * np.int64(rest) + rows[self._left]]))
        self.pattern, self._places = Pattern(keys % rest, keys // rest, rest), np.split(places, [len(own)])

    @classmethod
    def of(cls, whole: Pattern) -> Condensation | None:
        """None unless the block is large, and its columns are short."""
        size = int(np.argmax(whole.lengths > 1))
        products = (np.bincount(whole.rows, minlength=size)[:size] ** 2.0).sum() / 2
        pays = size >= _LEAST_SHARE * whole.n and products <= _MAX_PRODUCTS * len(whole.rows)
        return cls(whole, size) if pays else None

    def complement(self, values: Vector) -> Sparse:
        beside = values.take(self._beside)
        products = (beside / -values.take(self._owners)).take(self._left) * beside.take(self._right)
        entries: Any = np.bincount(self._places[1], products, len(self.pattern.rows))
        entries[self._places[0]] += values.take(self._inside)
        return Sparse(self.pattern, entries)

    def solver(self, values: Vector, solve_complement: Operator) -> Operator:
        pivots, block = values[: self.size], with_entries(self._block, values.take(self._beside))

        def solve(b: Vector) -> Vector:
            top, bottom = b[: self.size], b[self.size :]
            y = solve_complement(bottom - block @ (top / pivots))
            return np.concatenate([(top - y @ block) / pivots, y])

        return solve
