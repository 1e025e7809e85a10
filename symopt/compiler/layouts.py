"""Where loops put the entries of a symmetric matrix: a square, some diagonals, or a list of places.

A layout stores T, where the matrix is T + Tᵀ and a kernel halves its diagonal entries. Two operands that turn out to
be one element, as in x[i]*x[n] at i = n, then need no special case.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from symopt.ir.index_sets import Affine, Positions, combined, extremes, listed
from symopt.linalg import Banded, Dense, Pattern, Sparse, Symmetric
from symopt.linalg.stencil import Diagonals, Stencil
from symopt.protocol import HessianForm
from symopt.vectors import Mask, Vector

MAX_DENSE = 6000  # order: 290 MB, and seconds to factor
_ALWAYS_DENSE = 64
_MAX_DIAGONALS = 200
_LEAST_GRID = 8000  # unknowns
_MAX_FIELDS = 3  # an axis this short is over the components at a point


class Places(NamedTuple):
    """One entry at each point of a box."""

    shape: tuple[int, ...]
    rows: Positions
    columns: Positions

    @property
    def distinct(self) -> int:
        """At most this many of them differ."""

        def varies(positions: Positions, axis: int) -> bool:
            return bool(positions.strides[axis]) if isinstance(positions, Affine) else positions.shape[axis] > 1

        return math.prod(n for d, n in enumerate(self.shape) if varies(self.rows, d) or varies(self.columns, d))

    def ordered(self) -> tuple[Positions, Positions]:
        """The smaller index, and the distance to the larger."""
        rows, columns = self.rows, self.columns
        if isinstance(rows, Affine) and isinstance(columns, Affine) and rows.strides == columns.strides:
            return min(rows, columns), Affine(abs(rows.offset - columns.offset), (0,) * len(self.shape))
        rows, columns = listed(rows, self.shape), listed(columns, self.shape)
        return np.asarray(np.minimum(rows, columns)), np.asarray(np.abs(rows - columns))


class Layout(Protocol):
    form: HessianForm
    size: int
    positions: list[Positions]

    def matrix(self, storage: Vector) -> Symmetric: ...


def is_dense(places: Sequence[Places], n: int) -> bool:
    return n <= _ALWAYS_DENSE or (n <= MAX_DENSE and 10 * sum(entry.distinct for entry in places) >= n * n)


def layout(places: Sequence[Places], n: int) -> Layout:
    if is_dense(places, n):
        return _Square(places, n)
    ordered = [entry.ordered() for entry in places]
    offsets = {0}
    for entry, (_, distance) in zip(places, ordered):
        if len(offsets) <= _MAX_DIAGONALS:
            offsets.update(np.unique(listed(distance, entry.shape)).tolist())
    if len(offsets) <= min(_MAX_DIAGONALS, 4 + 2 * sum(entry.distinct for entry in places) // n):
        return _Diagonals(places, ordered, sorted(offsets), n)
    return _Listed(places, ordered, n)


class _Square:
    form: HessianForm = "dense"

    def __init__(self, places: Sequence[Places], n: int) -> None:
        self.n, self.size = n, n * n
        self.positions = [combined(shape, 0, (n, rows), (1, columns)) for shape, rows, columns in places]

    def matrix(self, storage: Vector) -> Symmetric:
        square = storage.reshape(self.n, self.n)
        square += square.T.copy()  # quicker than adding the transposed view itself, at any size
        return Dense(square)


class _Diagonals:
    """Row k holds diagonal offsets[k]. A narrow band is stored whole, just as LAPACK's routines take it."""

    def __init__(
        self, places: Sequence[Places], ordered: list[tuple[Positions, Positions]], offsets: list[int], n: int
    ) -> None:
        self.form: HessianForm = "banded" if offsets[-1] <= 2 * len(offsets) else "sparse"
        self.offsets = np.arange(offsets[-1] + 1) if self.form == "banded" else np.array(offsets)
        self.n, self.size, self.shapes = n, len(self.offsets) * n, [entry.shape for entry in places]
        self.positions = []
        for shape, (first, distance) in zip(self.shapes, ordered):
            bands = np.asarray(np.searchsorted(self.offsets, listed(distance, shape)))
            band = Affine(bands.item(), distance.strides) if isinstance(distance, Affine) else bands
            self.positions.append(combined(shape, 0, (n, band), (1, first)))
        self._diagonals = Diagonals(n, self.offsets, *_grid(places, n) if places else ((), 0), self._used)

    def _used(self) -> Mask:
        used = np.zeros(self.size, bool)
        for shape, positions in zip(self.shapes, self.positions):
            used[listed(positions, shape)] = True
        return used

    def matrix(self, storage: Vector) -> Symmetric:
        storage[: self.n] *= 2
        if self.form == "banded":
            return Banded(storage.reshape(-1, self.n))
        if self._diagonals.strides:
            return Stencil(self._diagonals, storage)
        pattern, places = self._diagonals.entries
        return Sparse(pattern, storage.take(places))


def _grid(places: Sequence[Places], n: int) -> tuple[tuple[int, ...], int]:
    """The strides and a corner of the grid that the largest loop runs over; no strides unless it is a large one."""
    shape, rows, _ = max(places, key=lambda entry: entry.distinct)
    if n < _LEAST_GRID or not isinstance(rows, Affine):
        return (), 0
    strides = sorted({abs(stride) for stride, length in zip(rows.strides, shape) if stride and length > _MAX_FIELDS})
    is_grid = len(strides) > 1 and not any(longer % shorter for shorter, longer in itertools.pairwise(strides))
    return tuple(strides) * is_grid, min(extremes(entry.rows, shape)[0] for entry in places if entry.shape == shape)


class _Listed:
    form: HessianForm = "sparse"

    def __init__(self, places: Sequence[Places], ordered: list[tuple[Positions, Positions]], n: int) -> None:
        keys = [
            np.asarray(listed(combined(entry.shape, 0, (n + 1, first), (n, distance)), entry.shape))
            for entry, (first, distance) in zip(places, ordered)
        ]
        every = np.concatenate([*(key.ravel() for key in keys), np.arange(n) * (n + 1)])
        distinct, numbers = np.unique(every, return_inverse=True)
        parts = np.split(numbers, np.cumsum([key.size for key in keys]))
        self.positions: list[Positions] = [part.reshape(key.shape) for part, key in zip(parts, keys)]
        self.size, self.pattern = len(distinct), Pattern(distinct % n, distinct // n, n)

    def matrix(self, storage: Vector) -> Symmetric:
        storage[self.pattern.diagonal] *= 2
        return Sparse(self.pattern, storage)
