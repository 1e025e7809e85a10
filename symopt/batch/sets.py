"""The sets of parameters that `solve_each` is given, and which of them are alike enough to be solved together."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.data.supplied import as_array
from symopt.errors import ModelError
from symopt.ir.evaluate import arrays_in
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector


class Alike(NamedTuple):
    """Sets with the same names and shapes. Each of the `stacked` values has a first axis over the sets."""

    numbers: Any
    shared: dict[str, Any]
    stacked: dict[str, Vector]

    def values(self, row: int) -> dict[str, Any]:
        return self.shared | {name: values[row] for name, values in self.stacked.items()}


class Listed:
    """A mapping, a table or the observed column for each set."""

    def __init__(self, model: CompiledModel, sets: Any) -> None:
        known, is_lasting = None, isinstance(sets, list | tuple)  # a generator may fill one array again and again
        self._sets: list[dict[str, Any]] = []
        for params in sets:
            values = dict(params) if type(params) is dict and params.keys() == known else _named(model, params)
            self._sets.append(values if is_lasting else {name: copy.copy(value) for name, value in values.items()})
            known = values.keys()
        self.shape = (len(self._sets),)

    def __getitem__(self, number: int) -> dict[str, Any]:
        return self._sets[number]

    def alike(self, least: int) -> Iterator[Alike]:
        groups = defaultdict[Any, list[int]](list)
        for number, values in enumerate(self._sets if len(self._sets) >= least else ()):
            groups[*values, *map(_kind, values.values())].append(number)
        for numbers in (numbers for numbers in groups.values() if len(numbers) >= least):
            first = self._sets[numbers[0]]
            columns = {name: [self._sets[number][name] for number in numbers] for name in first}
            shared = {name: first[name] for name, own in columns.items() if all(one is first[name] for one in own)}
            stacked = {name: _reals(own) for name, own in columns.items() if name not in shared}
            if all(values is not None for values in stacked.values()):
                yield Alike(np.array(numbers), shared, stacked)


class Stacked:
    """Arrays with leading axes over the sets. One without any is the same in all of them."""

    def __init__(self, model: CompiledModel, given: Mapping[str, Any]) -> None:
        self._shared, self._stacked, shapes = dict[str, Any](), dict[str, Any](), dict[str, tuple[int, ...]]()
        for name, value in given.items():
            values = value if np.ma.isMaskedArray(value) else as_array(value)
            if values is None or (extra := values.ndim - len(model.problem.arrays[name].shape)) <= 0:
                self._shared[name] = value
                continue
            shapes[name] = values.shape[:extra]
            self._stacked[name] = values.reshape(math.prod(shapes[name]), *values.shape[extra:])
        if not shapes:
            raise ModelError("give a list of sets of parameters, or arrays with a first axis over the sets")
        first, *_ = shapes
        if other := next((name for name in shapes if shapes[name] != shapes[first]), None):
            counts = (" × ".join(f"{length:,}" for length in shapes[name]) for name in (first, other))
            raise ModelError("'{}' has values for {} sets, but '{}' for {}".format(first, next(counts), other, *counts))
        self.shape = shapes[first]

    def __getitem__(self, number: int) -> dict[str, Any]:
        return self._shared | {name: values[number] for name, values in self._stacked.items()}

    def alike(self, least: int) -> Iterator[Alike]:
        if (count := math.prod(self.shape)) < least:
            return
        stacked = {name: _reals(values) for name, values in self._stacked.items()}
        if all(values is not None for values in stacked.values()):
            yield Alike(np.arange(count), self._shared, stacked)


def read_sets(model: CompiledModel, given: Any) -> Listed | Stacked:
    if isinstance(given, np.ndarray) and given.dtype != object:
        return Stacked(model, {_observed(model): given})
    if hasattr(given, "ngroups"):  # pandas's groupby
        return Listed(model, [rows for _, rows in given])
    if hasattr(given, "keys"):
        return Stacked(model, _named(model, given))
    if not hasattr(given, "__iter__") and not hasattr(given, "__getitem__"):
        raise ModelError(f"the sets of parameters must be a list, a mapping or an array, not {type(given).__name__}")
    return Listed(model, given)


def _observed(model: CompiledModel) -> str:
    """The column that a bare array stands for."""
    names = {array.name for fit in model.problem.fits for array in arrays_in(fit.observed) if array.shape}
    if len(names) != 1 or not names <= model.settable:
        example = next((name for name, own in reversed(model.problem.arrays.items()) if name in model.settable), "y")
        raise ModelError(f"say which parameter the numbers are for, as in solve_each({{'{example}': array}})")
    return names.pop()


def _named(model: CompiledModel, params: Any) -> dict[str, Any]:
    if isinstance(params, np.ndarray | list) and len(params):
        return {_observed(model): params}
    if not hasattr(params, "keys"):
        raise ModelError(f"each set of parameters must map names to values, and one is {type(params).__name__}")
    values = {str(name): params[name] for name in list(params.keys())}
    if not isinstance(params, Mapping):  # a table may have columns to spare
        values = {name: column for name, column in values.items() if name in model.settable} or values
    model.check_settable(values)
    return values


def _kind(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value.shape
    if np.ma.isMaskedArray(value):
        return id(value)
    return len(value) if isinstance(value, list | tuple) else getattr(value, "shape", ())


def _reals(values: Sequence[Any]) -> Any:
    """A copy, with NaN for what is masked; None unless they are all real numbers."""
    if (raw := as_array(values)) is None or raw.dtype.kind not in "fiub":
        return None
    numbers = np.array(raw, float, order="C", copy=None if isinstance(values, list) else True)
    return np.where(values.mask, math.nan, numbers) if isinstance(values, np.ma.MaskedArray) else numbers
