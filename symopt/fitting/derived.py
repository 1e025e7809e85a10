"""Derived quantities: the scalar `let`s of a model, with their standard errors by the delta method."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from symopt.fitting.uncertainty import Fit, error_factor, standard_errors
from symopt.ir.problem import Definition, Output
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector, densified


def scalar_lets(model: CompiledModel) -> list[Definition]:
    arrays = model.problem.arrays.values()
    return [array for array in arrays if isinstance(array, Definition) and not (array.shape or array.is_param)]


class Derived:
    def __init__(self, model: CompiledModel, lets: Sequence[Definition], x: Vector) -> None:
        self._names, self._x = [let.name for let in lets], x
        self._outputs = model.outputs([Output(let.name, let.at()) for let in lets]) if lets else None
        self.values = dict(zip(self._names, self._outputs.values(x).tolist())) if self._outputs else {}

    def slopes(self) -> Vector:
        assert self._outputs is not None
        with np.errstate(all="ignore"):
            return densified(self._outputs.jacobian(self._x))

    def errors(self, fit: Fit) -> dict[str, float]:
        """NaN for one that only parameters on a bound move."""
        errors = standard_errors(fit)
        if self._outputs is None or errors is None:
            return {}
        spreads = propagated(slopes := self.slopes(), fit)
        is_held = (spreads == 0) & slopes[:, np.isnan(errors)].any(axis=1)
        return dict(
            zip(self._names, np.where(is_held | np.isnan(list(self.values.values())), math.nan, spreads).tolist())
        )


def propagated(jacobian: Vector, fit: Fit) -> Vector:
    """The standard error of each row's function."""
    with np.errstate(all="ignore"):
        return np.hypot.reduce(jacobian @ error_factor(fit), axis=1, initial=0)  # squares could leave the range
