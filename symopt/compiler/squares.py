"""A sum of squares: its residuals, their Jacobian, and the Gauss-Newton matrix."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Access, Backend, Buffer, Loop, Routine
from symopt.compiler.hessians import Assembly
from symopt.compiler.jacobians import MAX_DENSE_ENTRIES, LocalJacobian, Rows
from symopt.compiler.kernels import first_derivatives
from symopt.compiler.plan import Plan, Stage
from symopt.ir.derivatives import plus, times
from symopt.ir.functions import compute
from symopt.ir.index_sets import Affine, row_major
from symopt.ir.linear import squares
from symopt.ir.nodes import ZERO, Node, apply, const, postorder
from symopt.vectors import Vector


class Squares:
    """An objective of the form Σ weight·residual² + constant."""

    def __init__(self, plan: Plan, terms: dict[Stage, list[tuple[Node, Node]]], backend: Backend) -> None:
        self.plan, self.terms, self.backend = plan, terms, backend
        self.size = sum(stage.size * len(pairs) for stage, pairs in terms.items())

    @classmethod
    def find(cls, plan: Plan, backend: Backend) -> Squares | None:
        terms = {}
        for stage in plan.final:
            if (found := squares(stage.kernel)) is None:
                return None
            terms[stage] = found
        return cls(plan, terms, backend) if any(terms.values()) else None

    def observations(self, data: Vector) -> int:
        """How many residuals have a positive weight; 0 if any weight is negative."""
        total = 0
        for stage, pairs in self.terms.items():
            for weight, _ in pairs:
                if weight.op == "const" and weight.value > 0:
                    total += stage.size
                    continue
                weights = _constant(weight, stage, data)
                if not (weights >= 0).all():
                    return 0
                total += int(np.count_nonzero(weights)) * (stage.size // weights.size)
        return total

    @cached_property
    def _rows(self) -> list[Rows]:
        rows, offset = [], 0
        for stage, pairs in self.terms.items():
            for weight, residual in pairs:
                rows.append(
                    Rows(stage, apply("sqrt", weight) * residual, row_major(stage.shape)._replace(offset=offset))
                )
                offset += stage.size
        return rows

    @cached_property
    def residuals(self) -> Routine:
        loops: list[Loop] = []
        for stage, expression, rows in self._rows:
            loops += stage.loop([(expression, Access(Buffer.OUT, rows))])
        return self.backend(loops)

    @cached_property
    def jacobian(self) -> LocalJacobian:
        shape = (self.size, self.plan.size)
        entries = sum(row.stage.size * len(first_derivatives(row.expression)) for row in self._rows)
        dense = shape[0] * shape[1] <= min(max(8 * entries, 20_000), MAX_DENSE_ENTRIES)
        return LocalJacobian(self._rows, shape, dense, self.backend)

    @cached_property
    def gauss_newton(self) -> Assembly:
        return Assembly(self.plan, list(self.terms), self._outer_products, self.backend)

    def _outer_products(self, stage: Stage) -> dict[tuple[Node, Node], Node]:
        entries: dict[tuple[Node, Node], Node] = {}
        for weight, residual in self.terms[stage]:
            slopes = sorted(first_derivatives(residual).items(), key=lambda item: item[0].value.number)
            twice = times(const(2), weight)
            for k, (a, left) in enumerate(slopes):
                for b, right in slopes[k:]:
                    entries[a, b] = plus(entries.get((a, b), ZERO), times(twice, left) * right)
        return entries


def _constant(root: Node, stage: Stage, data: Vector) -> Any:
    """A part of a kernel that reads only constants."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in postorder([root]):
            if node.op == "input":
                positions = stage.operands[node].positions
                assert isinstance(positions, Affine)
                values[node] = positions.view(data, stage.shape)
            else:
                values[node] = node.value if node.op == "const" else compute(node.op, [values[a] for a in node.args])
    return np.asarray(values[root])
