"""The first derivatives of some stages by their own operands, as a matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, Buffer, Buffers
from symopt.compiler.stages.base import Entry, entry_loops
from symopt.compiler.sweeps import compiled
from symopt.ir.index_sets import Integers, Positions, combined, row_major, spread
from symopt.linalg.sparse import distinct
from symopt.vectors import Vector

MAX_DENSE_ENTRIES = 300_000_000


class LocalJacobian:
    """An ndarray, or a CSR array that keeps its zeros. Its row 0 is the value at `first_row`."""

    def __init__(
        self, entries: Sequence[Entry], first_row: int, shape: tuple[int, int], dense: bool, backend: Backend
    ) -> None:
        self.shape, self.dense, self._size = shape, dense, shape[0] * shape[1] if dense else 0
        storage: list[Positions] = []
        places = [np.empty((2, 0), np.int64)]
        for frame, _, rows, columns in entries:
            if dense:  # by columns, so that a loop over the rows writes in order
                storage.append(combined(frame.shape, -first_row, (1, rows), (shape[0], columns)))
            else:
                storage.append(row_major(frame.shape)._replace(offset=self._size))
                places.append(np.array([spread(rows, frame.shape) - first_row, spread(columns, frame.shape)]))
                self._size += math.prod(frame.shape)
        if not dense:
            self._find_pattern(*np.concatenate(places, axis=1))
        self._routine = compiled(entry_loops(entries, storage), backend)

    def _find_pattern(self, rows: Integers, columns: Integers) -> None:
        places, self._slots = distinct(rows * self.shape[1] + columns)
        rows, columns = np.divmod(places, self.shape[1])
        kind = np.int32 if max(len(places), *self.shape) < 2**31 else np.int64  # or scipy converts them at each call
        self._columns = columns.astype(kind)
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=self.shape[0]))]).astype(kind)

    def __call__(self, buffers: Buffers) -> Any:
        storage = np.zeros(self._size)
        self._routine((*buffers[: Buffer.OUT], storage), {})
        return self._matrix(storage)

    def pattern(self) -> Any:
        """Positive wherever there is an entry."""
        return self._matrix(np.ones(self._size))

    def _matrix(self, storage: Vector) -> Any:
        if self.dense:
            return storage.reshape(self.shape[::-1]).T
        from scipy import sparse

        entries = np.bincount(self._slots, storage, len(self._columns)).astype(float, copy=False)
        return sparse.csr_array((entries, self._columns.copy(), self._starts.copy()), self.shape)
