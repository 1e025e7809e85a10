"""The columns that a fit's formula reads at each row, and the same formula at new values of them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.data.supplied import as_values
from symopt.errors import ModelError, did_you_mean, listed
from symopt.fitting.forecasts import Forecast, Rerun
from symopt.ir.evaluate import arrays_in, inputs_of
from symopt.ir.nodes import Node, postorder, rebuilt, substituted, with_indices
from symopt.ir.observations import Observations
from symopt.ir.problem import Array, Codes, Given, Output, Variable, new_index
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import is_sample
from symopt.language.check.labels import codes_of
from symopt.language.check.products import general_element
from symopt.language.check.subscripts import SubscriptChecker, check_times
from symopt.language.check.values import describe, up_to
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.tables import with_known_dates
from symopt.runtime.recursion import with_deep_stack


class NewRows(NamedTuple):
    outputs: list[Output]
    constants: dict[Array, Any]
    shape: tuple[int, ...]
    rerun: Rerun | None = None  # if the outputs are those of another model


class Inputs:
    """What sums over the data, such as `mean(t)`, is no input: it keeps the value that it had in the fit."""

    @with_deep_stack
    def __init__(
        self, model: CompiledModel, fit: Observations, roots: Sequence[Node], given: Collection[str] = ()
    ) -> None:
        """A `let` or a parameter counts as a column if it is `given`, or is made from no other."""
        self._model, self._fit, self._given, self._rows = model, fit, given, fit.indices
        self._done: dict[Node, Node] = {}
        self.elements: list[Node] = []
        self._written, self._roots = roots, list(map(self._opened, roots))

    @cached_property
    def forecast(self) -> Forecast | None:
        """If the rows are the steps of a recurrence. One that only the spread reads counts if its series are given."""
        if (own := self._stepped(self._written)) is not None or not self._given:
            return own
        wider = self._stepped(self._fit.arguments)
        return wider if wider is not None and set(wider.inputs) <= set(self._given) else None

    def _stepped(self, roots: Sequence[Node]) -> Forecast | None:
        inputs = self if roots is self._written else Inputs(self._model, self._fit, roots, self._given)
        for element in postorder(inputs._roots, lambda node: node.varying):  # noqa: SLF001
            is_member = element.op == "element" and element.varying and isinstance(element.value, Recurrent)
            if is_member and len(self._rows) == 1 and _counts_rows(element.args[0], self._rows):
                return Forecast(self._model, self._fit, roots, element.value)
        return None

    @property
    def names(self) -> list[str]:
        if self.forecast is not None:
            return self.forecast.inputs
        return list(dict.fromkeys(element.value.name for element in self.elements))

    @cached_property
    def groups(self) -> list[Node]:
        """The inputs that are labels or subscripts."""
        lookups = (node for node in postorder(self._roots) if node.op == "element")
        inside = set(postorder(arg for node in lookups for arg in node.args[: len(node.value.shape)]))
        return [element for element in self.elements if element in inside or isinstance(element.value, Codes)]

    def _opened(self, node: Node) -> Node:
        if node.free.isdisjoint(self._rows):
            return node
        if node not in self._done:
            if node.op != "element" or isinstance(node.value, Variable) or node.value.evolves:
                self._done[node] = rebuilt(node, map(self._opened, node.args))
            elif not self._is_column(node.value):
                indices, body = general_element(node.value)
                self._done[node] = self._opened(with_indices(body, dict(zip(indices, node.args))))
            elif any(part.op == "element" and part.free & self._rows for part in postorder(node.args)):
                self._done[node] = rebuilt(node, map(self._opened, node.args))  # a table that a column looks up
            else:
                self.elements.append(self._done.setdefault(node, node))
        return self._done[node]

    def _is_column(self, array: Array) -> bool:
        if isinstance(array, Given | Recurrent) or (array.name in self._given and not array.varying):
            return True
        named = self._model.problem.arrays
        return (
            array.name in named and not array.varying and not any(a.shape and a.name in named for a in inputs_of(array))
        )

    @with_deep_stack
    def at(self, given: Mapping[str, Any]) -> NewRows:
        """The roots as outputs over new rows. The values are broadcast together, so one may stand for all."""
        if self.forecast is not None:
            rerun = self.forecast.rerun(given)
            twins = dict(zip((self._fit.centre, *self._fit.arguments), (rerun.fit.centre, *rerun.fit.arguments)))
            outputs = [Output(str(k), twins[root], rerun.fit.clauses) for k, root in enumerate(self._written)]
            return NewRows(outputs, {}, rerun.rows.shape, rerun)
        if missing := [name for name in self.names if name not in given]:
            hint = next(filter(None, (did_you_mean(name, missing) for name in given)), "")
            raise ModelError(f"a prediction of {self._fit.name} needs values for {listed(missing, len(missing))}{hint}")
        values = with_known_dates(
            {name: as_values(name, given[name]) for name in self.names}, self._model.inputs.calendars
        )
        columns = {element: self._numbers(element, values[element.value.name]) for element in self.elements}
        shape = self._common_shape(columns)
        row, constants, replacements = new_index("row"), dict[Array, Any](), {}
        for element, numbers in columns.items():
            array, kept = element.value, self._other_axes(element)
            lengths, lows = ([own[axis] for axis in kept] for own in (array.shape, array.lows))
            new = Given(array.name, array.span, (int(np.prod(shape)), *lengths), (1, *lows))
            constants[new] = np.ascontiguousarray(np.broadcast_to(numbers, (*shape, *lengths)).reshape(new.shape))
            replacements[element] = new.at(row, *(element.args[axis] for axis in kept))
        roots, clauses = [substituted(root, replacements) for root in self._roots], (up_to(row, int(np.prod(shape))),)
        if any(root.free & self._rows for root in roots) or len({(e.value, *self._by_row(e)) for e in columns}) > len(
            {e.value for e in columns}
        ):
            raise ModelError(f"{self._fit.name} cannot be predicted, since its formula depends on the place of a row")
        self._check_subscripts(roots, constants, clauses)
        return NewRows([Output(str(k), root, clauses) for k, root in enumerate(roots)], constants, shape)

    def _by_row(self, element: Node) -> list[Node]:
        return [subscript for subscript in element.args if subscript.free & self._rows]

    def _other_axes(self, element: Node) -> list[int]:
        return [axis for axis, subscript in enumerate(element.args) if not subscript.free & self._rows]

    def _numbers(self, element: Node, values: Any) -> Any:
        array = element.value
        if isinstance(array, Codes):
            return codes_of(values, array.levels, array.name)
        if values.dtype.kind != "f":
            raise ModelError(f"'{array.name}' held numbers in the fit, so its new values must be numbers too")
        return values.toarray() if hasattr(values, "toarray") else values

    def _common_shape(self, columns: Mapping[Node, Any]) -> tuple[int, ...]:
        shapes = []
        for element, numbers in columns.items():
            inner = tuple(element.value.shape[axis] for axis in self._other_axes(element))
            shapes.append(outer := numbers.shape[: numbers.ndim - len(inner)])
            if numbers.shape != outer + inner:
                raise ModelError(f"each new row of '{element.value.name}' must be {describe(inner)}")
        try:
            return np.broadcast_shapes(*shapes)
        except ValueError:
            sizes = ", ".join(f"{element.value.name} is {describe(shape)}" for element, shape in zip(columns, shapes))
            raise ModelError(f"the new values differ in length: {sizes}") from None

    def _check_subscripts(self, roots: list[Node], constants: dict[Array, Any], clauses: tuple[Node, ...]) -> None:
        checker, row = SubscriptChecker({**self._model.objective.constants, **constants}), clauses[0].free
        for element in (node for node in postorder(roots) if node.op == "element"):
            for axis, subscript in enumerate(element.args[: len(element.value.shape)]):
                if subscript.free == row:
                    checker.check(element.value, axis, subscript, clauses, element.value.span)
            if is_sample(element) and element.args[-1].free == row:
                check_times(element.value, element.args[-1], checker, clauses, element.value.span)


def _counts_rows(subscript: Node, rows: frozenset[Node]) -> bool:
    """Rather than looking them up in a column."""
    return rows <= subscript.free and not arrays_in(subscript)
