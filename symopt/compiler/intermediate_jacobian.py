"""The derivatives of all the intermediate values by the variables."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from symopt.backends.loops import Backend, Buffer, Buffers
from symopt.compiler.blocks import Block
from symopt.compiler.layouts import MAX_DENSE
from symopt.compiler.local_jacobian import MAX_DENSE_ENTRIES, LocalJacobian
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants, LinearMap
from symopt.vectors import Mask, Vector, densified

Found = TypeVar("Found")
_TINY = 120  # values: up to here dense algebra beats the overhead of scipy.sparse
_MAX_LOW_RANK = 64


class JacobianFactors(NamedTuple):
    """∂values/∂x = spread·[I; dense_rows].

    The gradient of an intermediate value that depends on many variables, such as sum(x), is one of the `dense_rows`.
    That value is a coordinate of its own in the sparse `spread`, which is None where it would be the identity.
    """

    spread: Any
    dense_rows: Vector


def through_dense_rows(matrix: Any, dense_rows: Vector) -> Any:
    """matrix·[I; dense_rows]."""
    count, n = dense_rows.shape
    return matrix[:, :n] + matrix[:, n : n + count] @ dense_rows if count else matrix[:, :n]


def dense_row_blocks(plan: Plan) -> list[Block]:
    n, blocks, rows = plan.variables, [], 0
    for block in sorted(plan.blocks, key=lambda block: -block.support):
        crowded = n <= MAX_DENSE and 20 * max(block.support, 1) >= n
        low_rank = block.support**2 > 16 * n and rows + block.size <= _MAX_LOW_RANK
        if (crowded or low_rank) and (rows + block.size) * n <= MAX_DENSE_ENTRIES:
            blocks.append(block)
            rows += block.size
    return blocks


class IntermediateJacobian:
    """It does not depend on the outputs, so plans with the same inner stages may share one."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self._plan, self._backend, self._n = plan, backend, plan.variables
        self.maps = [block for stage in plan.inner for block in stage.linear_maps()]

    @cached_property
    def _levels(self) -> Any:
        levels = np.zeros(self._plan.size, int)
        for block in self._plan.blocks:
            levels[block.offset : block.offset + block.size] = block.level
        return levels

    @cached_property
    def _is_dense_row(self) -> Mask:
        is_dense_row = np.zeros(self._plan.size, bool)
        for block in dense_row_blocks(self._plan):
            is_dense_row[block.offset : block.offset + block.size] = True
        return is_dense_row

    @cached_property
    def _is_direct(self) -> bool:
        """Whether every intermediate value has a dense row, and reads only variables."""
        return bool(self._is_dense_row[self._n :].all() and self._levels.max() == 1)

    @cached_property
    def _local(self) -> LocalJacobian:
        plan, n = self._plan, self._n
        entries = [entry for stage in plan.inner if stage.differentiated for entry in stage.first_derivatives()]
        shape = (plan.size - n, n if self._is_direct else plan.size)
        return LocalJacobian(entries, n, shape, self._is_direct or plan.size <= _TINY, self._backend)

    def __call__(self, buffers: Buffers, constants: Constants) -> JacobianFactors:
        n, blocks = self._n, [(block, block.jacobian(constants)) for block in self.maps]
        if self._is_direct and len(self._plan.inner) == len(blocks) == 1 and blocks[0][1].shape == self._local.shape:
            return JacobianFactors(None, densified(blocks[0][1]))
        local = self._local(buffers)
        _drop_unused(local, buffers[Buffer.ADJOINTS][n : self._plan.size])
        if not self._local.dense:
            return self._level_by_level(local, blocks, with_dense_rows=True)
        for block, matrix in blocks:
            local[block.target.start - n : block.target.stop - n, block.source] = densified(matrix)
        if self._is_direct:
            return JacobianFactors(None, local)
        dense_rows = local[:, :n].copy()
        for level in range(2, self._levels.max() + 1):
            rows = self._levels[n:] == level
            dense_rows[rows] += local[rows, n:] @ dense_rows
        return JacobianFactors(None, dense_rows)

    def spread_pattern(self, constants: Constants) -> Any:
        """A matrix that is positive wherever `spread` can be other than 0, or None where `spread` is."""
        if self._local.dense:
            return None
        sparse_maps = [block for block in self.maps if not self._is_dense_row[block.target.start]]
        blocks = [(block, 1.0 * (block.jacobian(constants) != 0)) for block in sparse_maps]
        return self._level_by_level(self._local.pattern(), blocks, with_dense_rows=False).spread

    @cached_property
    def _order(self) -> Any:
        return np.argsort(self._levels, kind="stable")

    def _level_by_level(
        self, local: Any, blocks: list[tuple[LinearMap, Any]], with_dense_rows: bool
    ) -> JacobianFactors:
        from scipy import sparse

        n, order, levels, is_dense_row = self._n, self._order, self._levels, self._is_dense_row
        place, width = np.argsort(order), n + int(is_dense_row.sum())
        for block, matrix in blocks:
            if not is_dense_row[block.target.start]:
                entries = sparse.coo_array(matrix)
                at = entries.row + (block.target.start - n), entries.col + block.source.start
                local = local + sparse.csr_array((entries.data, at), local.shape)
        local = sparse.csr_array((local.data, place[local.indices], local.indptr), local.shape)[order[n:] - n]
        spread, dense_rows, dense_count = sparse.eye_array(n, width, format="csr"), np.empty((0, n)), 0
        for level in np.unique(levels[n:]):
            members = order[levels[order] == level]
            done, dense = spread.shape[0], is_dense_row[members]
            rows = local[done - n : done - n + len(members), :done] @ spread
            if with_dense_rows and dense.any():
                found = densified(through_dense_rows(rows[dense], dense_rows))
                for block, matrix in blocks:
                    if levels[block.target.start] == level and is_dense_row[block.target.start]:
                        first = np.searchsorted(members[dense], block.target.start)
                        product = matrix @ through_dense_rows(spread[place[block.source]], dense_rows)
                        found[first : first + product.shape[0]] = densified(product)
                dense_rows = np.concatenate([dense_rows, found]) if len(dense_rows) else found
            if count := int(dense.sum()):
                at = np.flatnonzero(dense), n + dense_count + np.arange(count)
                rows = sparse.diags_array(1.0 * ~dense) @ rows + sparse.csr_array((np.ones(count), at), rows.shape)
                dense_count += count
            spread = sparse.vstack([spread, rows], format="csr")
        return JacobianFactors(spread[place], dense_rows)


class PatternCache(Generic[Found]):
    """A pattern that is found once, and again only if `with_params` swaps one of the model's constant matrices."""

    def __init__(self, intermediates: IntermediateJacobian, find: Callable[[Any], Found]) -> None:
        """`find` is given the pattern of `spread`."""
        self._intermediates, self._find = intermediates, find
        self._last: tuple[list[Any], Found] | None = None

    def __call__(self, constants: Constants) -> Found:
        matrices, last = [constants[block.matrix] for block in self._intermediates.maps], self._last
        if last is None or any(a is not b for a, b in zip(matrices, last[0])):
            last = self._last = matrices, self._find(self._intermediates.spread_pattern(constants))
        return last[1]


def _drop_unused(local: Any, adjoints: Vector) -> None:
    """Clear the NaNs and infinities of values that no output uses at this point."""
    if adjoints.all():
        return
    if isinstance(local, np.ndarray):
        local[(adjoints == 0)[:, np.newaxis] & ~np.isfinite(local)] = 0
    else:
        local.data[np.repeat(adjoints == 0, np.diff(local.indptr)) & ~np.isfinite(local.data)] = 0
