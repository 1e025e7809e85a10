"""What a model computes on the way, at one point: its arrays, and its states at any times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.data.supplied import as_values
from symopt.errors import ModelError
from symopt.ir.nodes import Node, with_indices
from symopt.ir.problem import Array, Definition, Given, Output, Problem, new_index, ranges_over
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import State, at_time, present_states
from symopt.language.check.subscripts import SubscriptChecker, check_times
from symopt.language.check.values import up_to
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.tables import with_known_dates
from symopt.vectors import Vector


def computed_arrays(problem: Problem) -> dict[str, Array]:
    """By name: the states, and the `let`s other than plain numbers."""
    lets = (array for array in problem.arrays.values() if isinstance(array, Definition | Recurrent))
    states = (array for array in problem.arrays.values() if isinstance(array, State))
    return {own.name: own for own in (*(let for let in lets if let.shape and not let.is_param), *states)} | {
        **problem.timed
    }


def at_solution(model: CompiledModel, x: Vector, array: Array) -> Vector | Callable[[Any], Any]:
    if isinstance(array, State) or array.name in model.problem.timed:
        return lambda times: trajectory(model, x, array, times)
    element, clauses = _general(array)
    return model.outputs([Output(array.name, element, clauses)]).values(x).reshape(array.shape)


def _general(array: Array) -> tuple[Node, tuple[Node, ...]]:
    indices = [new_index("i") for _ in array.shape]
    return array.at(*indices), ranges_over(array, indices)


def trajectory(model: CompiledModel, x: Vector, array: Array, times: Any, is_checked: bool = True) -> Any:
    """The array's own axes come first, and then those of the times. It is NaN where the integration cannot go, and
    before its start unless that `is_checked`."""
    given = {name: as_values("the times", times) for name in list(model.inputs.calendars)[:1] or ["times"]}
    (numbers,) = with_known_dates(given, model.inputs.calendars).values()
    if not isinstance(numbers, np.ndarray) or numbers.dtype.kind != "f":
        raise ModelError(f"the times of '{array.name}' must be numbers")
    if not numbers.size:
        return np.empty(array.shape + numbers.shape)
    (element, clauses), row = _general(array), new_index("row")
    if isinstance(array, Definition):
        element = with_indices(array.body, dict(zip(array.indices, element.args)))
    column, rows = Given("times", array.span, (numbers.size,), (1,)), up_to(row, numbers.size)
    constants: dict[Array, Any] = {column: numbers.ravel()}
    checker = SubscriptChecker({**model.objective.constants, **constants})
    for state in {own.value for own in present_states(element) if is_checked}:
        check_times(state, column.at(row), checker, (rows,), state.span)
    outputs = model.outputs([Output(array.name, at_time(element, column.at(row)), (*clauses, rows))], constants)
    return outputs.values(x).reshape(array.shape + numbers.shape)[()]
