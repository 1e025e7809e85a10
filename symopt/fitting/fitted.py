"""What a fit says at each row of its data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import Node
from symopt.ir.observations import Observations
from symopt.ir.problem import Output, new_index
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector


class Fitted(NamedTuple):
    """Each vector has an element for each row of the statement `fit`."""

    fit: Observations
    rows: Evaluator
    arguments: tuple[Vector, ...]

    def column(self, constant: Node) -> Vector:
        with np.errstate(all="ignore"):
            return self.rows.column(constant)

    @property
    def observed(self) -> Vector:
        return self.column(self.fit.observed)

    @property
    def centre(self) -> Vector:
        return on_arrays(self.fit.distribution.centre, *self.arguments)


def on_arrays(formula: Any, *arrays: Any) -> Any:
    """One of a distribution's formulas, which are written for nodes."""
    inputs = {new_index("argument"): array for array in arrays}
    with np.errstate(all="ignore"):
        return Evaluator(POINT, {}, inputs).value(formula(*inputs))


def fitted_rows(model: CompiledModel, x: Vector) -> Sequence[Fitted]:
    fits = model.problem.fits
    varying = [
        Output(f"{k} {j}", a, fit.clauses)
        for k, fit in enumerate(fits)
        for j, a in enumerate(fit.arguments)
        if a.varying
    ]
    outputs, found = model.outputs(varying), []
    values = outputs.values(x)
    for k, fit in enumerate(fits):
        own = Fitted(fit, Evaluator(POINT, model.objective.constants).entered(fit.clauses), ())
        arguments = (
            values[outputs.rows[f"{k} {j}"]] if a.varying else own.column(a) for j, a in enumerate(fit.arguments)
        )
        found.append(own._replace(arguments=tuple(arguments)))
    return found
