"""A sparse matrix on a grid, kept as its few diagonals. Products and coarsening then need no list of its places."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from symopt.jit import natively
from symopt.jit.subset import LANES
from symopt.linalg.base import all_finite
from symopt.linalg.fused import PRODUCT, stencil_pass
from symopt.linalg.sparse import Indices, Pattern, Sparse
from symopt.vectors import Mask, Vector

BLOCK = 3  # points along each axis that become one


class Diagonals:
    """The places of a matrix whose row k of storage has the entries (j + offsets[k], j). The first offset is 0.

    `strides` are those of a grid on which its unknowns lie, from the least, and `corner` is one of its corners. They
    guide only how fast things go. `used` says which places can have an entry; by default all can.
    """

    def __init__(
        self,
        n: int,
        offsets: Indices,
        strides: tuple[int, ...],
        corner: int = 0,
        used: Callable[[], Mask] | None = None,
    ) -> None:
        self.n, self.offsets, self.strides, self._corner, self._used = n, offsets, strides, corner, used

    @cached_property
    def entries(self) -> tuple[Pattern, Indices]:
        """The pattern, and where its entries lie in the storage."""
        n, count = self.n, len(self.offsets)
        used, by_column = np.ones(count * n, bool) if self._used is None else self._used(), np.zeros((n, count), bool)
        for k, offset in enumerate(self.offsets):
            by_column[offset:, -1 - k] = used[k * n : (k + 1) * n - offset] if k else True
        columns, reversed_bands = np.nonzero(by_column)
        bands = count - 1 - reversed_bands
        rows = columns - self.offsets[bands]
        return Pattern(rows, columns, n), bands * n + rows

    @property
    def skipped(self) -> int:
        """Places in the first plane of the grid that come before the first unknown."""
        return -self._corner % self.strides[-1]

    @property
    def shape(self) -> list[int]:
        """From the slowest axis. The last is over the unknowns of one point."""
        ratios = [longer // shorter for shorter, longer in itertools.pairwise((1, *self.strides))]
        return [-(-(self.n + self.skipped) // self.strides[-1]), *ratios[::-1]]

    @cached_property
    def _coarse_grid(self) -> tuple[Indices, tuple[int, ...], int]:
        """The block of each place of the grid, a plane to a row; and the blocks' strides and their number."""
        *lengths, fields = self.shape
        blocks, size, strides = np.arange(fields), fields, []
        for length in lengths[::-1]:
            blocks = np.add.outer(np.arange(length) // BLOCK * size, blocks).ravel()
            strides.append(size)
            size *= -(-length // BLOCK)
        return blocks.reshape(lengths[0], -1), tuple(strides), size

    @cached_property
    def slab_blocks(self) -> Indices:
        """The blocks of the first plane in each slab of planes. The others have the same."""
        return self._coarse_grid[0][::BLOCK].copy()

    @cached_property
    def coarsening(self) -> tuple[Indices, Diagonals, Indices]:
        """Each unknown's block; the blocks' diagonals; and where each entry adds to those, or to one more row if it
        lies within a block."""
        planes, strides, size = self._coarse_grid
        blocks = planes.ravel()[self.skipped : self.skipped + self.n]
        lows, distances = np.zeros((2, len(self.offsets), self.n), np.intp)
        for k, offset in enumerate(self.offsets):
            near, far = blocks[: self.n - offset], blocks[offset:]
            np.minimum(near, far, out=lows[k, : len(far)])
            np.subtract(far, near, out=distances[k, : len(far)])
        offsets = np.flatnonzero(np.bincount(np.abs(distances, out=distances).ravel()))
        starts = np.zeros(offsets[-1] + 1, np.intp)
        starts[offsets] = size * np.append(len(offsets), np.arange(1, len(offsets)))
        lows[1:] += starts.take(distances[1:])
        return blocks, Diagonals(size, offsets, strides), lows.ravel()


class Stencil(Sparse):
    """Only the rows and columns that are `kept` count, where that is given."""

    def __init__(self, diagonals: Diagonals, storage: Vector, kept: Indices | None = None) -> None:
        self.diagonals, self._storage, self._kept = diagonals, storage, kept
        self.n = diagonals.n if kept is None else len(kept)

    def _mask(self) -> Mask:
        mask = np.zeros(self.diagonals.n, bool)
        mask[self._kept] = True
        return mask

    @cached_property
    def _listed(self) -> Sparse:
        pattern, places = self.diagonals.entries
        whole = Sparse(pattern, self._storage.take(places))
        return whole if self._kept is None else whole.restricted(self._mask())

    @cached_property
    def pattern(self) -> Pattern:  # type: ignore[override]
        return self._listed.pattern

    @cached_property
    def values(self) -> Vector:  # type: ignore[override]
        return self._listed.values

    def _rows(self) -> Vector:
        return self._storage.reshape(-1, self.diagonals.n)

    def embedded(self) -> tuple[Stencil, Indices | None]:
        return self if self._kept is None else self._with_zeros, self._kept

    @cached_property
    def _with_zeros(self) -> Stencil:
        rows, dropped = self._rows().copy(), np.flatnonzero(~self._mask())
        for row, offset in zip(rows, self.diagonals.offsets):
            row[dropped] = row[dropped[np.searchsorted(dropped, offset) :] - offset] = 0
        return Stencil(self.diagonals, rows.ravel())

    def dot(self, v: Vector) -> Vector:
        n, offsets = self.diagonals.n, self.diagonals.offsets
        if self._kept is not None:
            whole = np.zeros(n)
            whole[self._kept] = v
            return self._with_zeros.dot(whole)[self._kept]
        if not self.is_native:
            return super().dot(v)
        margin = int(offsets[-1])
        padded, product = np.empty(n + 2 * margin), np.empty(n)
        padded[:margin] = padded[n + margin :] = 0
        padded[margin : n + margin] = v
        return self.passed(padded, PRODUCT, product, product, product)

    @cached_property
    def is_native(self) -> bool:
        return self.diagonals.n >= LANES and natively(stencil_pass) is not None

    def passed(self, padded: Vector, form: int, b: Vector, weights: Vector, out: Vector) -> Vector:
        """`stencil_pass` over all the rows, kept or not."""
        grid, run = self.diagonals, natively(stencil_pass)
        assert run is not None
        run(grid.n, len(grid.offsets), grid.offsets, self._storage, padded, form, b, weights, out)
        return out

    def diagonal(self) -> Vector:
        return self._rows()[0] if self._kept is None else self._storage.take(self._kept)

    def total(self) -> float:
        whole = self.embedded()[0]
        return float(2 * whole._storage.sum() - whole.diagonal().sum())  # noqa: SLF001

    def absolute_sums(self) -> Vector:
        whole, kept = self.embedded()
        diagonal, *others = whole._rows()  # noqa: SLF001
        sums = np.abs(diagonal)
        for row, offset in zip(others, self.diagonals.offsets[1:]):
            sums += (sizes := np.abs(row))
            sums[offset:] += sizes[:-offset]
        return sums if kept is None else sums[kept]

    def coarsened(self) -> tuple[Indices, Sparse]:
        blocks, coarse, places = self.diagonals.coarsening
        storage: Any = np.bincount(places, self._storage, (len(coarse.offsets) + 1) * coarse.n)
        storage[: coarse.n] += 2 * storage[-coarse.n :]
        return blocks, Stencil(coarse, storage[: -coarse.n])

    @property
    def stored(self) -> int:
        return self.n * len(self.diagonals.offsets)

    def factor_cost(self) -> float:
        """From the grid's cross-section, as `Pattern` has it from the widest front."""
        shape = self.diagonals.shape
        front = self.diagonals.n / max(shape[:-1]) * (self.n / self.diagonals.n) ** (1 - 1 / (len(shape) - 1))
        return 60.0 * self.stored + min(self.n * front**2, 15 * front**3 + 50.0 * self.n)

    def restricted(self, keep: Mask) -> Sparse:
        return Stencil(self.diagonals, self._storage, np.flatnonzero(keep) if self._kept is None else self._kept[keep])

    def is_finite(self) -> bool:
        return all_finite(self._storage) if self._kept is None else self._with_zeros.is_finite()
