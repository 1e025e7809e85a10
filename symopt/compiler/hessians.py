"""Assembling a Hessian: each stage's second derivatives by its operands, then Σ JᵀDJ through the intermediates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Access, Backend, Buffer, Buffers, Loop, Routine
from symopt.compiler.jacobians import Sensitivity
from symopt.compiler.kernels import second_derivatives
from symopt.compiler.layouts import MAX_DENSE, Layout, Places, layout
from symopt.compiler.plan import Plan, Stage
from symopt.compiler.sweeps import weight_of
from symopt.ir.derivatives import times
from symopt.ir.nodes import Node, const
from symopt.linalg import Dense, LowRank, Pattern, Sparse, Symmetric
from symopt.linalg.products import weighted_gram
from symopt.vectors import Vector

# One triangle of a stage's contribution, by pairs of its operands.
Curvature = Callable[[Stage], dict[tuple[Node, Node], Node]]


def exact_curvature(stage: Stage) -> dict[tuple[Node, Node], Node]:
    return second_derivatives(stage.kernel, weight_of(stage))


def stays_factored(hubs: int, n: int) -> bool:
    return hubs > 0 and (n > MAX_DENSE or n > 200 + 30 * hubs)


class Assembly:
    def __init__(self, plan: Plan, stages: Sequence[Stage], curvature: Curvature, backend: Backend) -> None:
        self.plan, self.backend = plan, backend
        self.entries = [(stage, curvature(stage)) for stage in stages]
        self.places = [
            Places(stage.shape, stage.operands[a].positions, stage.operands[b].positions)
            for stage, pairs in self.entries
            for a, b in pairs
        ]
        self._last_pattern: Pattern | None = None

    @cached_property
    def layout(self) -> Layout:
        return layout(self.places, self.plan.size)

    @cached_property
    def _routine(self) -> Routine | None:
        positions, loops = iter(self.layout.positions), list[Loop]()
        for stage, pairs in self.entries:
            halved = [times(const(0.5), entry) if a is b else entry for (a, b), entry in pairs.items()]
            loops += stage.loop([(entry, Access(Buffer.OUT, next(positions))) for entry in halved])
        return self.backend(loops) if loops else None

    def by_values(self, buffers: Buffers) -> Symmetric:
        """The matrix by variables and intermediate values alike, as if all were independent."""
        layout, routine, (values, data, adjoints, *_) = self.layout, self._routine, buffers
        storage = np.zeros(layout.size)
        if routine:
            routine((values, data, adjoints, storage))
        return layout.matrix(storage)

    def by_variables(self, buffers: Buffers, sensitivity: Sensitivity) -> Symmetric:
        (spread, hubs), n = sensitivity, self.plan.variables
        whole = self.by_values(buffers).exported()
        if spread is not None:
            whole = spread.T.tocsr() @ (whole @ spread)
        if not len(hubs):
            return self._symmetric(whole)
        direct, mixed, core = whole[:n, :n], whole[n:, :n], whole[n:, n:]
        if not isinstance(whole, np.ndarray) and stays_factored(len(hubs), n):
            return _low_rank(self._sparse(direct), hubs, mixed, core.toarray())
        cross = mixed.T @ hubs
        return Dense(np.ascontiguousarray(direct + (_congruence(core, hubs) + (cross + cross.T))))

    def _symmetric(self, matrix: Any) -> Symmetric:
        if isinstance(matrix, np.ndarray):
            return Dense(np.ascontiguousarray(matrix))
        return Dense(matrix.toarray()) if 8 * matrix.nnz > matrix.shape[0] ** 2 else self._sparse(matrix)

    def _sparse(self, matrix: Any) -> Sparse:
        """With the pattern of the call before, if it is the same, so that its ordering is found once."""
        found, last = Sparse.from_scipy(matrix), self._last_pattern
        if last and np.array_equal(last.starts, found.pattern.starts) and np.array_equal(last.rows, found.pattern.rows):
            return Sparse(last, found.values)
        self._last_pattern = found.pattern
        return found


def _congruence(core: Any, hubs: Vector) -> Vector:
    """hubsᵀ·core·hubs."""
    if not isinstance(core, np.ndarray) and core.count_nonzero() == np.count_nonzero(weights := core.diagonal()):
        return weighted_gram(hubs, weights)
    product = hubs.T @ (core @ hubs)
    return (product + product.T) / 2


def _low_rank(direct: Sparse, hubs: Vector, mixed: Any, core: Vector) -> LowRank:
    if not mixed.count_nonzero():
        return LowRank(direct, hubs, core)
    identity = np.eye(len(hubs))
    return LowRank(
        direct, np.concatenate([hubs, mixed.toarray()]), np.block([[core, identity], [identity, 0 * identity]])
    )
