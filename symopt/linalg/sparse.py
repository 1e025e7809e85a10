"""Sparse matrices. The pattern chooses the cheapest factorisation and keeps its ordering between calls."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symopt.linalg.aggregation import aggregated
from symopt.linalg.banded import Banded, banded_cost
from symopt.linalg.base import Symmetric, all_finite
from symopt.linalg.dense import Dense, dense_cost
from symopt.linalg.jacobians import with_entries
from symopt.vectors import Mask, Operator, Vector

Indices = NDArray[np.integer]
_MAX_GROWTH = 1e5  # of the diagonal of |L||D||Lᵀ|, which times ε bounds the error in the matrix that was factored
_THIN = 12  # diagonals
_MAX_FILLED = 60_000_000  # entries of a banded or dense copy


class Pattern:
    """The places of an upper triangle, sorted by column and then by row, with the whole diagonal present."""

    def __init__(self, rows: Indices, columns: Indices, n: int) -> None:
        self.rows, self.columns, self.n = rows, columns, n
        self.lengths = np.bincount(columns, minlength=n)
        self.starts = np.concatenate([[0], np.cumsum(self.lengths)])
        self.diagonal = self.starts[1:] - 1
        self.width = int((columns - rows).max(initial=0))
        self.idle_solvers: list[Any] = []
        self._last_restriction: tuple[Mask, Pattern, Mask] | None = None

    @cached_property
    def _upper(self) -> Any:
        from scipy import sparse

        kind = np.int32 if len(self.rows) < 2**31 else np.int64  # products are bound by memory
        places = self.rows.astype(kind), self.starts.astype(kind)
        return sparse.csc_array((np.zeros(len(self.rows), bool), *places), shape=(self.n, self.n))

    @cached_property
    def lower(self) -> Any:
        """The places of the other triangle, in the same order."""
        return self._upper.T

    def upper(self, values: Vector) -> Any:
        return with_entries(self._upper, values)

    @cached_property
    def mirrored(self) -> Any:
        """Both triangles as a CSR array, each entry holding its position in the upper one."""
        upper = self.upper(np.arange(1.0, len(self.rows) + 1))
        whole = upper.T.maximum(upper)
        whole.data = whole.data.astype(np.intp) - 1
        return whole

    def restricted(self, keep: Mask) -> tuple[Pattern, Mask]:
        """The pattern of a principal submatrix, and which entries it keeps."""
        last = self._last_restriction
        if last is None or not np.array_equal(last[0], keep):
            entries, number = keep[self.rows] & keep[self.columns], np.cumsum(keep) - 1
            part = Pattern(number[self.rows[entries]], number[self.columns[entries]], int(keep.sum()))
            last = self._last_restriction = keep.copy(), part, entries
        return last[1], last[2]

    @cached_property
    def coarsening(self) -> tuple[Indices, Pattern, Indices, Vector]:
        """Each unknown's aggregate; their pattern; and where each entry adds to that, and how many times."""
        aggregates = aggregated(self.mirrored)
        rows, columns, size = aggregates[self.rows], aggregates[self.columns], int(aggregates.max()) + 1
        keys, places = distinct(np.maximum(rows, columns) * size + np.minimum(rows, columns))
        counts = 1.0 + ((rows == columns) & (self.rows != self.columns))
        return aggregates, Pattern(keys % size, keys // size, size), places, counts

    @cached_property
    def costs(self) -> dict[str, float]:
        costs = {"ldl": 60.0 * len(self.rows) + self._elimination_cost()}
        if self.n * (self.width + 1) <= _MAX_FILLED:
            costs["banded"] = banded_cost(self.n, self.width)
        if self.n**2 <= _MAX_FILLED:
            costs["dense"] = dense_cost(self.n)
        return costs

    def _elimination_cost(self) -> float:
        """An estimate from the fronts of a Cuthill-McKee order: a minimum-degree one costs about the widest, cubed."""
        from scipy import sparse
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        if (width := self.width) > _THIN:  # as it is if the rows of a chain's constraints all follow its variables
            place = np.argsort(np.argsort(self.rows[self.starts[:-1]], kind="stable"), kind="stable")
            width = int(np.abs(place[self.rows] - np.repeat(place, self.lengths)).max())
        if width <= _THIN:
            return float(self.n * width**2)
        degree = np.bincount(self.rows, minlength=self.n) + self.lengths
        crowded = degree > 10 * np.sqrt(self.n)  # the ordering puts these last, where they cause no fill
        ordinary = ~(crowded[self.rows] | crowded[self.columns])
        rows, columns = self.rows[ordinary], self.columns[ordinary]
        graph = sparse.csr_array((np.ones(len(rows), np.int8), (rows, columns)), shape=(self.n, self.n))
        place = np.empty(self.n, np.int64)
        place[reverse_cuthill_mckee(graph)] = np.arange(self.n)
        first = np.arange(self.n)
        np.minimum.at(first, np.maximum(place[rows], place[columns]), np.minimum(place[rows], place[columns]))
        fronts = np.cumsum(np.bincount(first, minlength=self.n) - 1) + float(crowded.sum())
        return min(float(fronts @ fronts), 15 * float(fronts.max()) ** 3 + 50.0 * self.n)


class Sparse(Symmetric):
    def __init__(self, pattern: Pattern, values: Vector) -> None:
        self.pattern, self.values, self.n = pattern, values, pattern.n

    @classmethod
    def from_scipy(cls, matrix: Any) -> Sparse:
        """From the upper triangle of a scipy sparse matrix."""
        from scipy import sparse

        entries, every = sparse.coo_array(matrix), np.arange(matrix.shape[0])
        keep = entries.row <= entries.col
        places = np.concatenate([entries.row[keep], every]), np.concatenate([entries.col[keep], every])
        upper = sparse.csc_array((np.concatenate([entries.data[keep], np.zeros(len(every))]), places), matrix.shape)
        upper.sum_duplicates()
        return cls(Pattern(upper.indices, np.repeat(every, np.diff(upper.indptr)), len(every)), upper.data)

    @cached_property
    def _halves(self) -> tuple[Any, Any]:
        """Two triangles, which share the diagonal between them."""
        values = self.values.copy()
        values[self.pattern.diagonal] *= 0.5
        return self.pattern.upper(values), with_entries(self.pattern.lower, values)

    def dot(self, v: Vector) -> Vector:
        product = self._halves[0] @ v
        product += self._halves[1] @ v
        return product

    def diagonal(self) -> Vector:
        return self.values[self.pattern.diagonal]

    def banded(self) -> Banded:
        pattern = self.pattern
        bands = np.zeros((pattern.width + 1, self.n), order="F" if pattern.width > 3 else "C")
        bands[pattern.columns - pattern.rows, pattern.rows] = self.values
        return Banded(bands)

    @cached_property
    def _filled(self) -> Symmetric | None:
        """A banded or dense copy, if that is quicker to factor."""
        best = min(self.pattern.costs, key=self.pattern.costs.__getitem__)
        return None if best == "ldl" else self.banded() if best == "banded" else Dense(self.dense())

    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        if not (self.diagonal() + shift).min() > 0:
            return None
        if self._filled is not None:
            return self._filled.factor(shift)
        found = self.ldl(shift)
        return found[0] if found and found[1] == 0 else None

    def ldl(self, shift: Vector | float, sizes: Vector | None = None) -> tuple[Operator, int] | None:
        """A solve and the number of negative eigenvalues, by LDLᵀ without pivoting; None at a zero pivot.

        With pivots of both signs that can be unstable, and their signs then count nothing. So it is also None if the
        factors' rounding errors are not small beside `sizes`, which is by default the diagonal.
        """
        import qdldl

        values, idle = self.values.copy(), self.pattern.idle_solvers
        values[self.pattern.diagonal] += shift
        upper = self.pattern.upper(values)
        try:
            try:
                solver = idle.pop()
                solver.update(upper, upper=True)
            except IndexError:
                solver = qdldl.Solver(upper, upper=True)
        except (RuntimeError, ValueError):
            return None

        def solve(b: Vector) -> Vector:
            return solver.solve(b)

        # A solver holds one factorisation, so it is lent out for as long as `solve` lives.
        weakref.finalize(solve, idle.append, solver)
        lower, pivots, order = solver.factors()
        if not np.abs(pivots).min() > 0:
            return None
        if negatives := int((pivots < 0).sum()):
            sizes = np.abs(values[self.pattern.diagonal]) if sizes is None else sizes
            if not (lower.multiply(lower) @ np.abs(pivots) + np.abs(pivots) <= _MAX_GROWTH * sizes[order]).all():
                return None
        return solve, negatives

    def factor_cost(self) -> float:
        return min(self.pattern.costs.values())

    @property
    def stored(self) -> int:
        return len(self.values)

    def product_cost(self) -> float:
        return super().product_cost() + 2.5 * self.stored

    def total(self) -> float:
        """The sum of all the entries."""
        return float(2 * self.values.sum() - self.diagonal().sum())

    def absolute_sums(self) -> Vector:
        """Of each row."""
        return Sparse(self.pattern, np.abs(self.values)).dot(np.ones(self.n))

    def embedded(self) -> tuple[Sparse, Indices | None]:
        """A matrix that is quicker to work with; and if it has further rows, of zeros, where these ones lie in it."""
        return self, None

    def coarsened(self) -> tuple[Indices, Sparse]:
        """Each unknown's aggregate of neighbours, and PᵀAP, where P spreads a value over an aggregate."""
        aggregates, coarse, places, counts = self.pattern.coarsening
        values: Any = np.bincount(places, counts * self.values, len(coarse.rows))
        return aggregates, Sparse(coarse, values)

    def solve_cost(self) -> float:
        """From the entries of a factor whose columns are all alike."""
        return self.product_cost() + 2 * (self.factor_cost() * self.n) ** 0.5

    def restricted(self, keep: Mask) -> Sparse:
        pattern, entries = self.pattern.restricted(keep)
        return Sparse(pattern, self.values[entries])

    def is_finite(self) -> bool:
        return all_finite(self.values)

    def exported(self) -> Any:
        places = self.pattern.mirrored
        return with_entries(places, self.values.take(places.data)).copy()  # its indices belong to the pattern


def as_symmetric(matrix: Any) -> Symmetric:
    """An array, a scipy sparse matrix or a `Symmetric`, as the last."""
    if isinstance(matrix, Symmetric):
        return matrix
    if hasattr(matrix, "tocoo"):
        return Sparse.from_scipy(matrix)
    return Dense(np.atleast_2d(np.asarray(matrix, dtype=float)))


def entries_at(matrix: Any, rows: Indices, columns: Indices) -> Vector:
    """Of a scipy sparse array, with zeros where it stores nothing. The places are sorted by row and then by column."""
    found, width = matrix.tocsr(), np.int64(matrix.shape[1])
    found.sum_duplicates()
    if not found.nnz:
        return np.zeros(len(rows))
    stored = np.repeat(np.arange(matrix.shape[0]) * width, np.diff(found.indptr)) + found.indices
    wanted = rows * width + columns
    nearest = np.minimum(np.searchsorted(stored, wanted), len(stored) - 1)
    return np.where(stored[nearest] == wanted, found.data[nearest], 0.0)


def distinct(keys: Indices) -> tuple[Indices, Indices]:
    """As `np.unique` with its inverse, but quicker where the keys come in sorted runs, as a stencil's do."""
    order = np.argsort(keys, kind="stable")
    ordered, is_new = keys[order], np.ones(len(keys), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    numbers = np.empty(len(keys), np.intp)
    numbers[order] = np.cumsum(is_new) - 1
    return ordered[is_new], numbers
