"""A fitted recurrence at other steps, or over other series. No row of it stands alone, so it is run again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.data.supplied import as_values
from symopt.errors import ModelError, listed
from symopt.ir.evaluate import Evaluator, arrays_in, arrays_used, inputs_of
from symopt.ir.functions import is_whole
from symopt.ir.index_sets import POINT, Integers
from symopt.ir.nodes import Node, postorder
from symopt.ir.observations import Observations
from symopt.ir.problem import Array, Definition, Given
from symopt.ir.recurrences import Recurrent
from symopt.language.check.labels import cells_of
from symopt.pipeline.compiled import CompiledModel, with_values


class Rerun(NamedTuple):
    """The same statement in a model with other data. `rows` has its row for each one asked for, or −1 for none."""

    model: CompiledModel
    fit: Observations
    rows: Integers


class Forecast:
    """`inputs` are the columns that the formula reads at each step, or else the name of the recurrence's index."""

    def __init__(self, model: CompiledModel, fit: Observations, roots: Sequence[Node], member: Recurrent) -> None:
        self._model, self._fit, self._index = model, fit, member.recurrence.index.value.name
        lengths = {array.shape for array in _given_in(arrays_in(fit.observed))}
        self._table = [a for a in model.problem.arrays.values() if isinstance(a, Given) and a.shape in lengths - {()}]
        self._used: set[Array] = set().union(*map(arrays_used, roots))
        read = _given_in(self._used)
        self._series = [array.name for array in self._table if array in read]
        self.inputs = self._series or [self._index]

    def rerun(self, given: Mapping[str, Any]) -> Rerun:
        if missing := [name for name in self.inputs if name not in given]:
            wanted = "a whole new series, from the first step on, of" if self._series else "the steps, as values of"
            raise ModelError(f"a prediction of {self._fit.name} needs {wanted} {listed(missing, len(missing))}")
        values = {name: as_values(name, given[name]) for name in self.inputs}
        if self._series:
            if len(shapes := {own.shape for own in values.values()}) > 1 or len(shape := shapes.pop()) != 1:
                raise ModelError(f"the new series of {listed(self._series, len(values))} must be vectors of one length")
            return self._at(np.arange(1, shape[0] + 1), values, shape[0])
        steps = values[self._index]
        if steps.dtype.kind != "f" or not (np.isfinite(steps) & is_whole(steps)).all():
            raise ModelError(f"the steps '{self._index}' of a recurrence are whole numbers")
        longest = max(int(steps.max(initial=0)), *(array.size for array in self._table))
        found = self._at(np.rint(steps).astype(np.int64), {}, longest)
        if (found.rows < 0).any():
            raise ModelError(
                f"the fit of {self._fit.name} has no step {self._index} = {steps[found.rows < 0].flat[0]:g}"
            )
        return found

    def _summaries(self) -> dict[str, Any]:
        """A number such as `mean(u)` keeps the value that it had in the fit, which needs it to be a parameter."""
        kept, waiting = dict[str, Any](), list(self._used)
        for array in waiting:
            if isinstance(array, Definition) and array.is_param and not array.shape:
                kept |= {array.name: self._model.objective.constants[array]} if self._reads_table(array.body) else {}
            elif isinstance(array, Definition | Recurrent):
                waiting += inputs_of(array) - set(waiting)
                for node in postorder([array.body]):
                    if node.op == "reduce" and not (node.free or node.varying) and self._reads_table(node):
                        hint = "to keep its value from the fit, name it, as in `param level = mean(y)`"
                        raise ModelError(f"'{array.name}' reads a summary of the old series; {hint}", array.span)
        return kept

    def _reads_table(self, root: Node) -> bool:
        return not _given_in(arrays_in(root)).isdisjoint(self._table)

    def _at(self, steps: Integers, series: dict[str, Any], length: int) -> Rerun:
        """The table's other columns only give their length, so they are repeated to the new one."""
        constants = self._model.objective.constants
        others = {array.name: np.resize(cells_of(array, constants[array]), length) for array in self._table}
        model = with_values(self._model, others | self._summaries() | series)
        fit = model.problem.fits[self._model.problem.fits.index(self._fit)]
        own = Evaluator(POINT, model.objective.constants).entered(fit.clauses).column(fit.clauses[0].args[0])
        rows = np.minimum(np.searchsorted(own, steps), len(own) - 1)
        return Rerun(model, fit, np.where(own[rows] == steps, rows, -1))


def _given_in(arrays: set[Array]) -> set[Array]:
    """Those from outside among these, and among what the constant ones are computed from."""
    waiting = list(arrays)
    for array in waiting:
        waiting += [] if array.varying else inputs_of(array) - set(waiting)
    return {array for array in waiting if isinstance(array, Given)}
