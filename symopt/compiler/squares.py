"""A sum of squares: its residuals, their Jacobian, and the Gauss-Newton matrix."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from symopt.compiler.hessians import Assembly
from symopt.compiler.kernels import first_derivatives
from symopt.compiler.outputs import Code
from symopt.compiler.stages.base import Entry
from symopt.compiler.stages.kernel import KernelStage
from symopt.ir.derivatives import plus, times
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, Affine, row_major
from symopt.ir.linear import linear_terms, squares
from symopt.ir.nodes import ZERO, Node, apply, const
from symopt.vectors import Vector


class Squares:
    """An objective of the form Σ weight·residual² + constant."""

    def __init__(self, objective: Code, terms: dict[KernelStage, list[tuple[Node, Node]]]) -> None:
        self.objective, self.terms = objective, terms

    @classmethod
    def find(cls, objective: Code) -> Squares | None:
        terms = {}
        for stage in objective.plan.final:
            if (found := squares(stage.kernel)) is None:
                return None
            terms[stage] = found
        return cls(objective, terms) if any(terms.values()) else None

    @property
    def has_constant(self) -> bool:
        return any(not term.varying for stage in self.terms for term in linear_terms(stage.kernel))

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
    def residuals(self) -> Code:
        """√weight·residual as an output, over the objective's own inner stages."""
        objective, final, rows = self.objective, [], 0
        for stage, pairs in self.terms.items():
            for weight, residual in pairs:
                target = row_major(stage.shape)._replace(offset=objective.plan.size + rows)
                final.append(dataclasses.replace(stage, kernel=apply("sqrt", weight) * residual, target=target))
                rows += stage.size
        plan = dataclasses.replace(objective.plan, final=tuple(final), outputs={"residuals": slice(0, rows)})
        return Code(plan, objective.placement, objective.backend, objective.intermediates)

    @cached_property
    def gauss_newton(self) -> Assembly:
        """2JᵀJ, added up row by row, so that J is never stored."""
        entries = [entry for stage in self.terms for entry in self.gauss_newton_entries(stage)]
        return Assembly(self.objective.plan, entries, self.objective.intermediates, self.objective.backend)

    def gauss_newton_entries(self, stage: KernelStage) -> list[Entry]:
        entries: dict[tuple[Node, Node], Node] = {}
        for weight, residual in self.terms[stage]:
            slopes = sorted(first_derivatives(residual).items(), key=lambda item: item[0].value.number)
            twice = times(const(2), weight)
            for k, (a, left) in enumerate(slopes):
                for b, right in slopes[k:]:
                    entries[a, b] = plus(entries.get((a, b), ZERO), times(twice, left) * right)
        return stage.triangle(entries)


def _constant(root: Node, stage: KernelStage, data: Vector) -> Any:
    """A part of a kernel that reads only constants."""
    reads = {name: access.positions for name, access in stage.operands.items() if name.value.role == "data"}
    inputs = {name: at.view(data, stage.shape) for name, at in reads.items() if isinstance(at, Affine)}
    with np.errstate(all="ignore"):
        return np.asarray(Evaluator(POINT, {}, inputs).value(root))
