"""The gradient of a sum over the rows of A·x, a block of rows at a time.

A block is still in the cache when Aᵀ carries its adjoints back, so a tall matrix is read from memory once, not twice.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from symopt.backends.loops import Access, Backend, Buffer, Buffers, Loop
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants, LinearMap
from symopt.ir.index_sets import Affine, extremes
from symopt.runtime.threads import mapped
from symopt.vectors import Vector

_BLOCK, _LEAST_BLOCKS = 2**18, 8  # elements of the matrix
_LEAST_ROWS = 64  # in a block


class RowBlocks:
    """In each block's own buffers, its rows of the product follow the variables."""

    def __init__(self, product: LinearMap, by_row: Sequence[Loop], others: Sequence[Loop], backend: Backend) -> None:
        self._product, self._n, total = product, product.target.start, by_row[0].size
        step = _rows_in_block(product)
        self._blocks = [slice(first, min(first + step, total)) for first in range(0, total, step)]
        self._routines = {
            count: backend.loops([_over_a_block(loop, count) for loop in by_row])
            for count in sorted({rows.stop - rows.start for rows in self._blocks}, reverse=True)
        }
        self._others = backend.loops(others) if others else None

    @classmethod
    def of(cls, plan: Plan, backend: Backend) -> RowBlocks | None:
        """None unless the only intermediate result is a large product, and each term reads at most one row of it."""
        if plan.rows or (product := plan.lone_product) is None:
            return None
        n, step = plan.variables, _rows_in_block(product)
        if product.transposed or product.columns > 1 or step < _LEAST_ROWS or plan.size - n < _LEAST_BLOCKS * step:
            return None
        by_row, others = list[Loop](), list[Loop]()
        for loop in (loop for own in plan.final for loop in own.adjoint_steps()):
            reaches = (extremes(at, loop.shape)[1] for buffer, at in loop.reads if buffer == Buffer.VALUES)
            (by_row if max(reaches, default=0) >= n else others).append(loop)
        is_fit = all(loop.shape == (plan.size - n,) and _goes_by_row(loop, n) for loop in by_row)
        return cls(product, by_row, others, backend) if by_row and is_fit else None

    def __call__(self, buffers: Buffers, constants: Constants) -> None:
        values, data, adjoints, total = buffers
        n, source, matrix = self._n, self._product.source, constants[self._product.matrix]

        def of_block(rows: slice) -> tuple[Vector, Vector]:
            own_values = np.concatenate([values[:n], (block := matrix[rows]).dot(values[source])])
            own_adjoints, own_total = np.zeros(len(own_values)), np.zeros(1)
            unused = [own_total] * (Buffer.ROWS - len(buffers))
            self._routines[len(block)]((own_values, data, own_adjoints, own_total, *unused, data[rows.start :]))
            values[n:][rows], adjoints[n:][rows] = own_values[n:], own_adjoints[n:]
            own_adjoints[source] += own_adjoints[n:].dot(block)
            return own_adjoints[:n], own_total

        for gradient, value in mapped(of_block, self._blocks):
            adjoints[:n] += gradient
            total += value
        if self._others is not None:
            self._others(buffers)


def _rows_in_block(product: LinearMap) -> int:
    return _BLOCK // max(product.source.stop - product.source.start, 16)


def _goes_by_row(loop: Loop, n: int) -> bool:
    """Whether each operand is one variable or number for all the rows, or else a column of data or the product."""
    for buffer, positions in loop.reads + loop.writes:
        if not isinstance(positions, Affine):
            return False
        is_data = buffer == Buffer.DATA
        is_shared = positions.strides == (0,) and (is_data or positions.offset < n)
        if not (is_shared or (positions.strides == (1,) and (is_data or positions.offset == n))):
            return False
    return True


def _over_a_block(loop: Loop, rows: int) -> Loop:
    reads = (
        Access(Buffer.ROWS, at) if buffer == Buffer.DATA and at.strides == (1,) else Access(buffer, at)
        for buffer, at in loop.reads
    )
    return dataclasses.replace(loop, shape=(rows,), reads=tuple(reads))
