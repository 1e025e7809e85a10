"""The names that a model has declared so far, and the values of its constants."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from symopt.compiler.constants import constant_value
from symopt.data.dates import Calendar
from symopt.errors import ModelError, Span, did_you_mean
from symopt.ir.functions import FUNCTIONS
from symopt.ir.nodes import Node, reduction
from symopt.ir.problem import Array, Codes, Definition, Watched, new_index
from symopt.ir.recurrences import Recurrence
from symopt.ir.states import State, is_timed
from symopt.language import syntax
from symopt.language.check.labels import cells_of, codes_of, levels_of
from symopt.language.check.subscripts import Clauses
from symopt.language.check.values import Value, axes, up_to


class UsedEarly(ModelError):
    """A name is read before its declaration is over. That may begin a recurrence."""

    name: str
    span: Span


class Namespace:
    def __init__(self, declared_anywhere: Collection[str], calendars: Mapping[str, Calendar] | None = None) -> None:
        self.calendars = {} if calendars is None else calendars  # it grows as tables are read
        self.arrays: dict[str, Array] = {}
        self.timed: dict[str, Definition] = {}  # the `let`s that read a state at the present time
        self.recurrence: Recurrence | None = None  # while its bodies are checked
        self.functions: dict[str, syntax.Function] = {}
        self.constants: dict[Array, Any] = {}
        self.watched = Watched(self.constants)
        self.spans: dict[Node, Span] = {}
        self._codes: dict[tuple[Array, tuple[str, ...]], Codes] = {}
        self._declared_anywhere = declared_anywhere
        self._positions: dict[tuple[Node, tuple[int, ...]], tuple[Node, Clauses]] = {}

    def find(self, name: str, span: Span, indices: Collection[str] = (), subscripted: bool = False) -> Array:
        if subscripted and name in indices:
            raise ModelError(f"'{name}' is an index and takes no subscript", span)
        if name in self.arrays:
            return self.arrays[name]
        if name in self.timed:
            return self.timed[name]
        if name in self.functions:
            message = f"'{name}' is a function; write {name}({', '.join(self.functions[name].parameters)})"
        elif self.is_to_come(name):
            early = UsedEarly(f"'{name}' is used before it is declared", span)
            early.name, early.span = name, span
            raise early
        elif name in FUNCTIONS and FUNCTIONS[name].public:
            message = f"'{name}' is a function; write {name}(...)"
        elif name in ("i", "j") and not indices:
            message = f"unknown name '{name}'; an index needs its range, as in sum(... for {name} in 1..n)"
        elif name == "e":
            message = "unknown name 'e'; for the exponential function write exp(...)"
        else:
            message = f"unknown name '{name}'{did_you_mean(name, [*self.arrays, *indices, 'pi'])}"
        raise ModelError(message, span)

    def _is_declared(self, name: str) -> bool:
        return name in self.arrays or name in self.functions or name in self.timed

    def is_to_come(self, name: str) -> bool:
        return name in self._declared_anywhere and not self._is_declared(name)

    def check_unused(self, name: str, span: Span) -> None:
        if self._is_declared(name):
            raise ModelError(f"'{name}' is already declared", span)

    @contextmanager
    def tentatively(self) -> Iterator[None]:
        """Declarations that are taken back if they turn out to need later ones."""
        arrays = dict(self.arrays)
        try:
            yield
        except UsedEarly:
            self.arrays = arrays
            raise
        finally:
            self.recurrence = None

    def takes_time(self, name: str) -> bool:
        return name in self.timed or isinstance(self.arrays.get(name), State)

    def can_be_stored(self, node: Node) -> bool:
        """Not if it changes within an integration, or with the steps of the recurrence that reads it."""
        return not (is_timed(node) or (self.recurrence is not None and self.recurrence.is_read_by(node)))

    def levels(self, column: Array) -> tuple[str, ...]:
        return column.levels if isinstance(column, Codes) else levels_of(self.watched[column])

    def coded(self, column: Array, array: Array, axis: int, span: Span) -> Array:
        """A column of labels, or of numbers that serve as labels, as places along a labelled axis."""
        levels = array.labels[axis]
        if isinstance(column, Codes) and column.levels == levels:
            return column
        if (column, levels) not in self._codes:
            cells = cells_of(column, self.watched[column])
            codes = self._codes[column, levels] = Codes(column.name, column.span, column.shape, column.lows, levels)
            self.constants[codes] = codes_of(cells, levels, array.name, span)
        return self._codes[column, levels]

    def settled(self, array: Array) -> Array:
        """`array`, with its elements computed now if it is constant."""
        if not array.varying:
            self.constants[array] = constant_value(array, self.constants)
        return array

    def stored(self, value: Value, span: Span) -> Array:
        """An array that holds `value`."""
        if value.array is not None and not value.transposed:
            return value.array
        rank = len(value.shape)
        return self.settled(Definition(f"({span.text[:40]})", span, value.shape, (1,) * rank, axes(rank), value.node))

    def over_elements(self, value: Value, span: Span) -> tuple[Node, Clauses]:
        """The general element of `value` and the clauses that range over it; the same ones for an equal value."""
        key = value.node, value.shape
        if key not in self._positions:
            indices = [new_index(position.value.name, span) for position in axes(len(value.shape))]
            self._positions[key] = value.at(*indices), tuple(map(up_to, indices, value.shape))
        return self._positions[key]

    def total(self, value: Value, span: Span) -> Node:
        return reduction("sum", *self.over_elements(value, span))
