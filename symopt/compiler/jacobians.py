"""First derivatives as matrices: of a few stages by their operands, and of all the values by the variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Backend, Buffer, Buffers, Loop
from symopt.compiler.blocks import Block
from symopt.compiler.kernels import first_derivatives
from symopt.compiler.layouts import MAX_DENSE
from symopt.compiler.plan import MatrixStage, Plan, Stage
from symopt.ir.index_sets import Positions, combined, row_major, spread
from symopt.ir.nodes import Node
from symopt.ir.problem import Array
from symopt.vectors import Vector

_TINY = 120  # values: up to here dense algebra beats the overhead of scipy.sparse
MAX_DENSE_ENTRIES = 300_000_000
MAX_LOW_RANK = 64


class Rows(NamedTuple):
    """An expression over a stage's operands, and the row that it is at each point."""

    stage: Stage
    expression: Node
    rows: Positions


class LocalJacobian:
    """∂rows/∂operands, as an ndarray or a CSR array."""

    def __init__(self, parts: Sequence[Rows], shape: tuple[int, int], dense: bool, backend: Backend) -> None:
        self.shape, self.dense, self.size = shape, dense, shape[0] * shape[1] if dense else 0
        loops: list[Loop] = []
        places = [np.empty((2, 0), np.int64)]
        for stage, expression, rows in parts:
            outputs = []
            for operand, partial in first_derivatives(expression).items():
                columns = stage.operands[operand].positions
                if dense:  # by columns, so that a loop over the rows writes in order
                    positions = combined(stage.shape, 0, (1, rows), (shape[0], columns))
                else:
                    positions = row_major(stage.shape)._replace(offset=self.size)
                    places.append(np.array([spread(rows, stage.shape), spread(columns, stage.shape)]))
                    self.size += stage.size
                outputs.append((partial, Access(Buffer.OUT, positions)))
            loops += stage.loop(outputs)
        self.places = tuple(np.concatenate(places, axis=1))
        self.routine = backend(loops) if loops else None

    def __call__(self, buffers: Buffers) -> Any:
        entries = np.zeros(self.size)
        if self.routine:
            self.routine((*buffers[: Buffer.OUT], entries))
        if self.dense:
            return entries.reshape(self.shape[::-1]).T
        from scipy import sparse

        return sparse.csr_array((entries, self.places), self.shape)


class Sensitivity(NamedTuple):
    """∂values/∂x = spread·[I; hubs].

    A hub is an intermediate value that depends on many variables, such as sum(x). Its gradient is a dense row of
    `hubs`, and it is a coordinate of its own in the sparse `spread`, which is None where it would be the identity.
    """

    spread: Any
    hubs: Vector

    def pulled_back(self, matrix: Any) -> Any:
        """matrix·∂values/∂x."""
        return _by_variables(matrix if self.spread is None else matrix @ self.spread, self.hubs)


def _by_variables(matrix: Any, hubs: Vector) -> Any:
    count, n = hubs.shape
    return matrix[:, :n] + matrix[:, n : n + count] @ hubs if count else matrix[:, :n]


def hub_blocks(plan: Plan) -> list[Block]:
    n, hubs, rows = plan.variables, [], 0
    for block in sorted(plan.blocks, key=lambda block: -block.support):
        crowded = n <= MAX_DENSE and 20 * max(block.support, 1) >= n
        low_rank = block.support**2 > 16 * n and rows + block.size <= MAX_LOW_RANK
        if (crowded or low_rank) and (rows + block.size) * n <= MAX_DENSE_ENTRIES:
            hubs.append(block)
            rows += block.size
    return hubs


class Sensitivities:
    def __init__(self, plan: Plan, backend: Backend) -> None:
        self.plan, self.n = plan, plan.variables
        self.levels, self.is_hub = np.zeros(plan.size, int), np.zeros(plan.size, bool)
        for block in plan.blocks:
            self.levels[block.offset : block.offset + block.size] = block.level
        for block in hub_blocks(plan):
            self.is_hub[block.offset : block.offset + block.size] = True
        self.matrices = [stage for stage in plan.inner if isinstance(stage, MatrixStage)]
        stages = [stage for stage in plan.inner if isinstance(stage, Stage) and stage.differentiated]
        parts = [
            Rows(stage, stage.kernel, combined(stage.shape, -self.n, (1, stage.target)))
            for stage in stages
            if stage.target is not None
        ]
        self.is_direct = bool(self.is_hub[self.n :].all()) and self.levels.max() == 1
        shape = (plan.size - self.n, self.n if self.is_direct else plan.size)
        self.local = LocalJacobian(parts, shape, self.is_direct or plan.size <= _TINY, backend)
        self.is_one_matrix = self.is_direct and len(plan.inner) == len(self.matrices) == 1

    def __call__(self, buffers: Buffers, constants: Mapping[Array, Any]) -> Sensitivity:
        n = self.n
        if self.is_one_matrix and (whole := _as_jacobian(self.matrices[0], constants)).shape == self.local.shape:
            return Sensitivity(None, _filled(whole))
        local = self.local(buffers)
        _drop_unused(local, buffers[Buffer.ADJOINTS][n:])
        if not self.local.dense:
            return self._level_by_level(local, constants)
        for stage in self.matrices:
            local[stage.target.start - n : stage.target.stop - n, stage.source] = _filled(
                _as_jacobian(stage, constants)
            )
        if self.is_direct:
            return Sensitivity(None, local)
        hubs = local[:, :n].copy()
        for level in range(2, self.levels.max() + 1):
            rows = self.levels[n:] == level
            hubs[rows] += local[rows, n:] @ hubs
        return Sensitivity(None, hubs)

    @cached_property
    def _order(self) -> Any:
        return np.argsort(self.levels, kind="stable")

    def _level_by_level(self, local: Any, constants: Mapping[Array, Any]) -> Sensitivity:
        from scipy import sparse

        n, order = self.n, self._order
        place, width = np.argsort(order), n + int(self.is_hub.sum())
        for stage in self.matrices:
            if not self.is_hub[stage.target.start]:
                entries = sparse.coo_array(_as_jacobian(stage, constants))
                at = entries.row + (stage.target.start - n), entries.col + stage.source.start
                local = local + sparse.csr_array((entries.data, at), local.shape)
        local = sparse.csr_array((local.data, place[local.indices], local.indptr), local.shape)[order[n:] - n]
        spread, hubs = sparse.eye_array(n, width, format="csr"), np.empty((0, n))
        for level in np.unique(self.levels[n:]):
            members = order[self.levels[order] == level]
            done, dense = spread.shape[0], self.is_hub[members]
            rows = local[done - n : done - n + len(members), :done] @ spread
            if dense.any():
                found = _filled(_by_variables(rows[dense], hubs))
                for stage in self.matrices:
                    if stage.level == level and self.is_hub[stage.target.start]:
                        first = np.searchsorted(members[dense], stage.target.start)
                        product = _as_jacobian(stage, constants) @ _by_variables(spread[place[stage.source]], hubs)
                        found[first : first + product.shape[0]] = _filled(product)
                own = np.flatnonzero(dense), n + len(hubs) + np.arange(len(found))
                rows = sparse.diags_array(1.0 * ~dense) @ rows + sparse.csr_array(
                    (np.ones(len(found)), own), rows.shape
                )
                hubs = np.concatenate([hubs, found]) if len(hubs) else found
            spread = sparse.vstack([spread, rows], format="csr")
        return Sensitivity(spread[place], hubs)


def _as_jacobian(stage: MatrixStage, constants: Mapping[Array, Any]) -> Any:
    matrix = constants[stage.matrix].T if stage.transposed else constants[stage.matrix]
    if stage.columns == 1:
        return matrix
    from scipy import sparse

    return sparse.kron(sparse.csr_array(matrix), sparse.eye_array(stage.columns), format="csr")


def _filled(matrix: Any) -> Vector:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _drop_unused(local: Any, adjoints: Vector) -> None:
    """Clear the NaNs and infinities of values that the objective does not use at this point."""
    if adjoints.all():
        return
    if isinstance(local, np.ndarray):
        local[(adjoints == 0)[:, np.newaxis] & ~np.isfinite(local)] = 0
    else:
        local.data[np.repeat(adjoints == 0, np.diff(local.indptr)) & ~np.isfinite(local.data)] = 0
