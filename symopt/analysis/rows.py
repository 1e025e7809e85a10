"""What `symopt check` finds out about a model's constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symopt.analysis.differences import Discrepancies, discrepancies
from symopt.linalg.jacobians import entries
from symopt.pipeline.compiled import CompiledModel
from symopt.protocol import Constraints, excesses
from symopt.vectors import Operator, Vector


@dataclass(frozen=True)
class RowsCheck:
    rows: int
    equations: int
    linear: int
    nonzeros: int  # of the Jacobian, at a point near the start
    violated: int  # at the start
    violation: float
    worst: str | None
    discrepancies: Discrepancies


def check_rows(model: CompiledModel, start: Vector, probe: Vector) -> RowsCheck:
    rows = model.constraints
    assert rows is not None
    with np.errstate(all="ignore"):
        values, jacobian = rows.values(start), rows.jacobian(probe)
        violations = excesses(rows, values)
    weights = np.random.default_rng(0).uniform(0.5, 1, len(values))
    return RowsCheck(
        rows=len(values),
        equations=int(np.count_nonzero(rows.lower == rows.upper)),
        linear=int(np.count_nonzero(rows.linear)),
        nonzeros=int(np.count_nonzero(entries(jacobian))),
        violated=int(np.count_nonzero(violations)),
        violation=float(violations.max()),
        worst=model.rows.label(int(violations.argmax())) if violations.any() else None,
        discrepancies=discrepancies(_WeightedSum(rows, weights), model.unknowns, start),
    )


@dataclass(frozen=True)
class _WeightedSum:
    """The rows as one function, whose gradient tests their Jacobian."""

    rows: Constraints
    weights: Vector

    def value(self, x: Vector) -> float:
        return float(self.weights @ self.rows.values(x))

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        return self.value(x), self.weights @ self.rows.jacobian(x)

    def hessian_operator(self, x: Vector) -> Operator:
        return self.rows.hessian_operator(x, self.weights)
