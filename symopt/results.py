"""The results of many solves of one model: a list of them, which also gives them as arrays and as a table."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from symopt.batch.each import NOT_RUN, solve_each
from symopt.batch.stacked import Solved
from symopt.batch.workers import OnRun
from symopt.engines.state import Status
from symopt.errors import ModelError, did_you_mean
from symopt.pipeline.compiled import CompiledModel
from symopt.result import Result, result_of, unknowns_of
from symopt.runtime.limits import collector_paused
from symopt.solve import best_outcome
from symopt.vectors import Vector

_MAX_SHOWN = 20


class _FromStack(Result):
    """Until more than its variables and their errors is asked for, it is only a place among many."""

    status, success = Status.OPTIMAL, True

    def __init__(self, solved: Solved, k: int) -> None:
        self._solved, self._k = solved, k

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "method" in vars(self):
            raise AttributeError(f"'Result' object has no attribute '{name}'")
        model, own = self._solved.model, dict(vars(self))
        Result.__init__(self, self._solved.outcome_of(self._k), model.unknowns, model.problem.maximize, model)
        del self._model
        vars(self).update(own)
        return getattr(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return result_of, (self._model, self._solved.outcome_of(self._k))

    @cached_property
    def _model(self) -> CompiledModel:  # type: ignore[override]
        return self._solved.model_of(self._k)

    @cached_property
    def x(self) -> Vector:  # type: ignore[override]
        return self._solved.x[self._k]

    @cached_property
    def variables(self) -> dict[str, Any]:
        return self._solved.model.unknowns.named(self.x)

    @property
    def derived(self) -> dict[str, float]:
        known = self._solved.errors
        return dict(zip(known.names, known.derived[self._k].tolist())) if known.is_known[self._k] else super().derived

    def __getitem__(self, name: str) -> Any:
        if name in self.variables:
            return self.variables[name]
        return self.derived[name] if name in self._solved.errors.names else super().__getitem__(name)

    @cached_property
    def stderr(self) -> dict[str, Any] | None:
        known, n = self._solved.errors, self._solved.x.shape[1]
        if not known.is_known[self._k]:
            return super().stderr
        named = self._solved.model.unknowns.named(known.errors[self._k, :n], fixed=0.0)
        return named | dict(zip(known.names, known.errors[self._k, n:].tolist())) if known.names else named


_Parts = tuple[list[tuple[int, Result]], dict[Solved, tuple[Any, Any]]]


class Results(list[Result | ModelError]):
    """What `solve_each` found, in the order of the sets. One that could not be solved at all has its error.

    Each array here has a first axis over the sets, or the leading axes of the data, and NaN where there is no value.
    """

    def __init__(self, results: Iterable[Result | ModelError] = (), shape: tuple[int, ...] = ()) -> None:
        super().__init__(results)
        self._shape = shape
        self._parts: tuple[list[Any], _Parts] = [], ([], {})  # and the members that they were found for

    def __repr__(self) -> str:
        if len(self) <= _MAX_SHOWN:
            return super().__repr__()
        counts = ", ".join(f"{count:,} {status}" for status, count in Counter(self.status.flat).most_common())
        return f"<symopt results: {counts}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (list(self), self._shape)

    def __getitem__(self, key: Any) -> Any:
        """By a name, that variable or derived quantity of all the sets. By several subscripts, the result at that
        place in the arrays, or the results there."""
        if isinstance(key, tuple):
            numbers = self._shaped(np.arange(len(self)))[key]
            return Results((self[k] for k in numbers.flat), numbers.shape) if numbers.ndim else self[int(numbers)]
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in (values := self._named(_values, _stacked_values)):
            if not values and self and isinstance(first := self[0], ModelError):
                raise ModelError(f"no set was solved; of the first: {first.message}")
            raise KeyError(f"no variable '{key}'{did_you_mean(key, values)}")
        return values[key]

    @property
    def status(self) -> Any:
        """As text, with "error" where there is no result."""
        return self._shaped(np.array([str(own.status) if isinstance(own, Result) else "error" for own in self], str))

    @property
    def success(self) -> Any:
        return self._shaped(np.array([isinstance(own, Result) and own.success for own in self], bool))

    @property
    def fun(self) -> Vector:
        found = self._named(
            lambda own: {"": own.fun}, lambda own: {"": 0.0 - own.f if own.model.problem.maximize else own.f}
        )
        return found.get("", self._shaped(np.full(len(self), math.nan)))

    @property
    def stderr(self) -> dict[str, Vector]:
        unknown = {name: math.nan * values for name, values in self._named(_values, _stacked_values).items()}
        return unknown | self._named(lambda own: own.stderr or {}, _stacked_errors)

    def table(self) -> dict[str, Any]:
        """Columns with a row for each set, as `pandas.DataFrame` takes them."""
        from symopt.report.exports import labels

        values, errors = (
            self._named(_values, _stacked_values),
            self._named(lambda own: own.stderr or {}, _stacked_errors),
        )
        variables = next((unknowns_of(own).by_name for own in self if isinstance(own, Result)), {})
        own = {"status": self.status.ravel(), "objective": self.fun.ravel()}
        columns = {f"result.{name}" if name in values else name: column for name, column in own.items()}
        for name, whole in values.items():
            for k, label in enumerate(labels([variables[name]]) if name in variables else [name]):
                columns[label] = whole.reshape(len(self), -1)[:, k]
                if name in errors:
                    columns[f"{label} stderr"] = errors[name].reshape(len(self), -1)[:, k]
        return columns

    def _shaped(self, values: Any) -> Any:
        fits = self._shape and math.prod(self._shape) == len(self)
        return values.reshape(*self._shape, *values.shape[1:]) if fits else values

    def _named(
        self, of_one: Callable[[Result], Mapping[str, Any]], of_many: Callable[[Solved], Mapping[str, Vector]]
    ) -> dict[str, Vector]:
        found: dict[str, Vector] = {}

        def put(name: str, places: Any, values: Any, shape: tuple[int, ...]) -> None:
            if name not in found:
                found[name] = np.full((len(self), *shape), math.nan)
            if found[name].shape[1:] != shape:
                raise ModelError(f"'{name}' differs in size between the sets, so take it from each result")
            found[name][places] = values

        if self._parts[0] != self:
            self._parts = list(self), _parted(self)
        alone, stacks = self._parts[1]
        for number, own in alone:
            for name, value in of_one(own).items():
                put(name, number, value, np.shape(value))
        for solved, (numbers, rows) in stacks.items():
            for name, values in of_many(solved).items():
                put(name, numbers, values[rows], values.shape[1:])
        return {name: self._shaped(values) for name, values in found.items()}


def _parted(results: Results) -> _Parts:
    """The results that must be asked one by one, with their numbers; and the numbers and the rows of each stack."""
    alone, stacks = [], defaultdict[Solved, list[int]](list)
    for number, own in enumerate(results):
        if isinstance(own, _FromStack) and own._solved.errors.is_complete[own._k]:
            stacks[own._solved] += number, own._k
        elif isinstance(own, Result):
            alone.append((number, own))
    return alone, {solved: (np.array(pairs[::2]), np.array(pairs[1::2])) for solved, pairs in stacks.items()}


def _values(result: Result) -> dict[str, Any]:
    return result.variables | result.derived


def _stacked_values(solved: Solved) -> dict[str, Vector]:
    derived = dict(zip(solved.errors.names, solved.errors.derived.T))
    return _by_name(solved, solved.x, solved.model.unknowns.placement.start) | derived


def _stacked_errors(solved: Solved) -> dict[str, Vector]:
    errors, n = solved.errors.errors, solved.x.shape[1]
    if not solved.errors.is_known.any():
        return {}
    return _by_name(solved, errors[:, :n], 0.0) | dict(zip(solved.errors.names, errors[:, n:].T))


def _by_name(solved: Solved, free: Vector, fixed: Any) -> dict[str, Vector]:
    unknowns = solved.model.unknowns
    whole = np.zeros((len(free), len(unknowns.placement.free))) + fixed
    whole[:, unknowns.placement.free] = free
    return {v.name: whole[:, v.offset : v.offset + v.size].reshape(len(free), *v.shape) for v in unknowns.variables}


def results_for_each(
    model: CompiledModel, param_sets: Any, x0: Any, given: Mapping[str, Any], on_run: OnRun | None = None
) -> Results:
    shape, stacked, alone = solve_each(best_outcome, model, param_sets, x0, given, on_run)
    results: list[Any] = [None] * math.prod(shape)
    with collector_paused():
        for numbers, solved in stacked:
            for k, number in enumerate(numbers.tolist()):
                results[number] = _FromStack(solved, k)
    for number, own in alone.items():
        results[number] = own if isinstance(own, ModelError) else result_of(own[0], *own[1])
    return Results((ModelError(NOT_RUN) if own is None else own for own in results), shape)
