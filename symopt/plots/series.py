"""A solved `fit` statement as things to draw: its points, and a curve with a band for each group of them."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.errors import ModelError
from symopt.fitting.diagnostics import quantile_residuals
from symopt.fitting.fitted import fitted_rows
from symopt.fitting.inputs import Inputs
from symopt.fitting.prediction import Prediction, confidence_band, statement_of
from symopt.fitting.statistics import Estimate
from symopt.ir.distributions import NORMAL
from symopt.ir.nodes import Node
from symopt.ir.problem import Codes
from symopt.plots.canvas import written_model
from symopt.report.numbers import number
from symopt.result import Result, estimate_of
from symopt.vectors import Vector


class Series(NamedTuple):
    label: str
    rows: Any
    inputs: dict[str, Any]  # the labels that its rows share


class Drawing:
    """`abscissa` is the one input that is a number, if there is just one. A binomial is drawn as a share."""

    def __init__(self, result: Result, of: str | int | None) -> None:
        self.model = model = written_model(result)
        self.fit = fit = statement_of(model, of)
        self._estimate = estimate_of(result) if result.fit else Estimate.without_errors(model, result.x, result.fun)
        self.fitted = fitted = fitted_rows(model, result.x)[model.problem.fits.index(fit)]
        self.is_histogram = not any(argument.free for argument in fit.arguments) and not fit.is_plain
        is_share = fit.distribution.name == "binomial"
        self._curve = fit.arguments[1] if is_share else fit.centre
        self.name = f"{fit.name} / {fit.argument_spans[0].text}" if is_share else fit.name
        with np.errstate(all="ignore"):
            self.observed = fitted.observed / fitted.arguments[0] if is_share else fitted.observed
        self.centre = fitted.arguments[1] if is_share else fitted.centre
        self.errors = fitted.arguments[1] if fit.has_known_errors else None
        inputs = Inputs(model, fit, [self._curve])
        self._groups = [element for element in inputs.groups if element.free <= fit.indices]
        numbers = [element for element in inputs.elements if element not in inputs.groups]
        self.abscissa = numbers[0] if len(numbers) == 1 and numbers[0].free <= fit.indices else None
        self.is_stepped = Inputs(model, fit, fit.arguments).forecast is not None
        if self.is_stepped:
            self.abscissa, self._groups = fit.clauses[0].args[0], []

    @cached_property
    def places(self) -> Vector:
        """Of the rows, along the horizontal axis."""
        return self.centre if self.abscissa is None else self.fitted.column(self.abscissa)

    @cached_property
    def residuals(self) -> tuple[str, Vector]:
        """With their name."""
        if self.fit.is_plain:
            return "residual", self.observed - self.centre
        name = "residual / sd" if self.fit.distribution is NORMAL else "residual (z)"
        with np.errstate(all="ignore"):
            return name, quantile_residuals(self.fitted)

    @cached_property
    def series(self) -> list[Series]:
        if not self._groups:
            return [Series("", slice(None), {})]
        keys, places = np.unique([self.fitted.column(element) for element in self._groups], axis=1, return_inverse=True)
        found = []
        for k, key in enumerate(keys.T):
            inputs = {element.value.name: _label(element, value) for element, value in zip(self._groups, key)}
            names = (own if isinstance(own, str) else f"{name} {number(own)}" for name, own in inputs.items())
            found.append(Series(", ".join(names), places.ravel() == k, inputs))
        return found

    def band_at_rows(self, level: float) -> Prediction:
        return confidence_band(self._estimate, self.fit, self._curve, None, level)

    def band(self, series: Series, grid: Vector, level: float) -> Prediction | None:
        """None if the formula has no value between the rows."""
        assert self.abscissa is not None
        try:
            at = {**series.inputs, self.abscissa.value.name: grid}
            return confidence_band(self._estimate, self.fit, self._curve, at, level)
        except ModelError:
            return None


def _label(element: Node, value: float) -> Any:
    return element.value.levels[round(value) - 1] if isinstance(element.value, Codes) else value
