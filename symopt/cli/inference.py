"""`--intervals` and `--predict`: what is asked of a fit once it is solved."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symopt.cli.loading import constant, named_parts, split_list
from symopt.data.columns import Column
from symopt.data.dates import is_moment
from symopt.errors import ModelError, listed
from symopt.fitting.inputs import Inputs
from symopt.fitting.prediction import Prediction, statement_of
from symopt.fitting.statistics import critical_value
from symopt.ir.problem import Codes
from symopt.language import syntax
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.tables import Tables
from symopt.report.findings import Findings, Predicted
from symopt.result import Result, findings_of

_GRID = re.compile(r"([^\"']+?)\.\.([^\"']+?)(?: by (.+))?")
_MAX_GRID = 1_000_000


class Inference:
    """Whatever is wrong with them is raised before the solve."""

    def __init__(self, model: CompiledModel, intervals: bool, predict: Sequence[str], level: float) -> None:
        critical_value(level, None)
        self.intervals, self.level, self._model = intervals, level, model
        self.files = [Path(text) for text in predict if os.path.exists(text) or "=" not in text]
        self._at: dict[str, Any] = {}
        for text in predict:
            statement_of(model, 1)
            self._at |= self._from_file(Path(text)) if Path(text) in self.files else self._written(text)
        self._inputs = self._answerable() if predict else {}

    def _names(self, with_errors: bool) -> list[list[str]]:
        """The inputs of each statement."""
        roots = ((fit, fit.arguments if with_errors else [fit.centre]) for fit in self._model.problem.fits)
        return [Inputs(self._model, fit, own, self._at).names for fit, own in roots]

    def _written(self, text: str) -> dict[str, Any]:
        return {name: self._values(name, value) for name, value in named_parts("--predict", text)}

    def _values(self, name: str, text: str) -> Any:
        """Labels and dates need no quotes, and `0..5 by 0.5` is a grid."""
        array = self._model.problem.arrays.get(name)
        known = sorted({name for own in self._names(True) for name in own})
        if name not in known and (array is None or array.varying or not array.shape):
            needs = f"this fit needs values for {listed(known, len(known))}" if known else "this fit reads none"
            raise ModelError(f"--predict takes columns, and '{name}' is none; {needs}")
        if grid := _GRID.fullmatch(text):
            first, last, step = (float(constant(part or "1", f"--predict {name}")) for part in grid.groups())
            if not (step and 0 <= (steps := (last - first) / step) < _MAX_GRID):
                raise ModelError(f"--predict {name}={text} must give from 1 to {_MAX_GRID:,} values")
            return first + step * np.arange(math.floor(steps + 1e-9) + 1)
        cells = [cell.strip("\"'") for cell in (split_list(text[1:-1]) if text[0] + text[-1] == "[]" else [text])]
        if isinstance(array, Codes) or (name in self._model.inputs.calendars and any(map(is_moment, cells))):
            return np.array(cells, object)
        return constant(text, f"--predict {name}")

    def _from_file(self, path: Path) -> dict[str, Any]:
        inputs = self._model.inputs._replace(table=path)
        statements = inputs.statements()
        tables = [statement for statement in statements if isinstance(statement, syntax.Data)]
        table = tables[0] if tables else syntax.Data(self._model.problem.fits[0].span, (), "")
        headed = {c.name: c for own in tables for c in own.columns if not isinstance(c.selector, int)}

        def read(with_errors: bool) -> dict[str, Any]:
            names = dict.fromkeys(name for own in self._names(with_errors) for name in own)
            return Tables(inputs, statements).file(table, [headed.get(n, Column(table.span, n)) for n in names]).arrays

        with contextlib.suppress(ModelError):
            return read(True)
        return read(False)

    def _answerable(self) -> dict[int, list[str]]:
        """By the number of each statement that has all its inputs, their names."""
        fits, needs, wider = self._model.problem.fits, self._names(False), self._names(True)
        complete = (k for k, own in enumerate(needs) if set(own) <= self._at.keys())
        found = {k + 1: [name for name in wider[k] if name in self._at] for k in complete}
        for fit in [fits[number - 1] for number in found] or fits:
            Inputs(self._model, fit, [fit.centre], self._at).at(self._at)
        return found

    def answered(self, result: Result) -> Findings:
        findings = findings_of(result)._replace(level=self.level)
        if not result.success:
            return findings
        predictions = [self._predicted(result, number, names) for number, names in self._inputs.items()]
        intervals = result.intervals(self.level) if self.intervals else None
        return findings._replace(intervals=intervals, predictions=predictions)

    def _predicted(self, result: Result, number: int, names: list[str]) -> Predicted:
        columns = np.broadcast_arrays(*(np.atleast_1d(self._at[name]) for name in names))
        at, observation = dict(zip(names, columns)), None
        mean = _flat(result.predict(at, self.level, of=number))
        with contextlib.suppress(ModelError):  # for want of error bars
            observation = _flat(result.predict(at, self.level, "prediction", of=number))
        shown = {name: np.resize(column, len(mean.value)).tolist() for name, column in at.items() if column.ndim == 1}
        return Predicted(self._model.problem.fits[number - 1].name, shown, mean, observation)


def _flat(band: Prediction) -> Prediction:
    return Prediction(*map(np.ravel, vars(band).values()))
