"""The standard errors and derived quantities of many fits at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from symopt.compiler.stacking import StackedObjective, stacked_outputs
from symopt.engines.methods.stacked.iteration import Iterates
from symopt.fitting.derived import scalar_lets
from symopt.fitting.deviance import criterion, observations
from symopt.fitting.statistics import is_a_fit
from symopt.fitting.uncertainty import LEAST_SQUARE, SAFE_CONDITION
from symopt.ir.problem import Output
from symopt.ir.stacks import Stack
from symopt.linalg.stacked import StackedFactors, diagonals, dots
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Mask, Vector


class StackedErrors:
    """Each array has a row for each fit. One that is not `is_known` needs the care of `uncertainty.py`.

    `errors` has the unknowns, and then the quantities that `names` lists.
    """

    def __init__(self, model: CompiledModel, objective: StackedObjective, stack: Stack, ends: Iterates) -> None:
        lets = [let for let in scalar_lets(model) if let.varying and model.problem.fits]
        count, n = len(ends.sets), len(ends.x)
        self.names, self.is_known = [let.name for let in lets], np.zeros(count, bool)
        self.derived, self.errors = np.empty((count, len(lets))), np.empty((count, n + len(lets)))
        self._has_none = not is_a_fit(model)
        if self._has_none or observations(model) <= n:
            return
        covariance, is_safe = _covariances(model, objective, ends)
        variances = diagonals(covariance)
        if lets:
            if (stacked := stacked_outputs(model.outputs([Output(let.name, let.at()) for let in lets]), stack)) is None:
                return
            values, slopes = stacked.values_and_jacobian(ends.x, ends.sets)
            spreads = dots(slopes, np.einsum("ijs,jks->iks", covariance, slopes))
            self.derived, variances = values.T, np.concatenate([variances, spreads + 0 * values])
        is_in_range = ((variances > LEAST_SQUARE) & (variances < 1 / LEAST_SQUARE)).all(axis=0)
        self.errors, self.is_known = np.sqrt(variances.T, order="C"), is_safe & is_in_range

    @cached_property
    def is_complete(self) -> list[bool]:
        """Whether there is no more to know of each."""
        return (self.is_known | self._has_none).tolist()


def _covariances(model: CompiledModel, objective: StackedObjective, ends: Iterates) -> tuple[Vector, Mask]:
    kind = criterion(model)
    if kind == "likelihood":
        information, scale = ends.matrix, np.ones(1)
    else:
        information = 0.5 * objective.evaluate(ends.x, ends.sets, False)[2]
        squares = ends.f if model.problem.fits else objective.sum_of_squares(ends.x, ends.sets, ends.f)
        scale = np.ones(1) if kind == "chi-square" else squares / (observations(model) - len(ends.x))
    factors = StackedFactors(information)
    inverses = factors.inverses()
    return scale * inverses, factors.is_definite & (dots(diagonals(inverses), diagonals(information)) < SAFE_CONDITION)
