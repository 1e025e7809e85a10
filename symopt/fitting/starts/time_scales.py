"""Reading recurrences and differential equations for what their variables may be.

A state is given a size by dimensional analysis, and a made-up trajectory of that size stands in for it. Each term of a
rate then should change its state at a pace that the data can show: between their whole span and their closest rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from symopt.compiler.odes.families import MEMBER, as_family
from symopt.fitting.starts.dimensions import Likeness, sizes_from
from symopt.fitting.starts.formulas import Unroller, elements_in, parts_of
from symopt.ir.evaluate import Evaluator
from symopt.ir.linear import linear_terms, scaled
from symopt.ir.nodes import ONE, Node, transformed, with_indices
from symopt.ir.observations import Observations
from symopt.ir.problem import Array, Variable, ranges_over
from symopt.ir.states import State, at_time
from symopt.vectors import Vector

_GIVEN_WEIGHT = 0.2  # of an initial value or a jump, which may be far below the state's usual size
_SLOWEST, _FASTEST, _WIDEST = 0.3, 2.0, 1e12  # changes in the whole span; in the closest gap; and their ratio


class Hint(NamedTuple):
    """`node` should be between these sizes. With none, it should pass through 0 among the rows, or else beside them."""

    node: Node
    sizes: tuple[float, float] | None = None
    is_beside: bool = False


class _Part(NamedTuple):
    """A formula whose size is between these multiples of an array's."""

    node: Node
    array: Array
    least: float
    most: float
    weight: float = 1.0


class Reading(NamedTuple):
    """Of one `fit` statement: its arguments with stand-ins for what evolves, and the hints from that."""

    arguments: tuple[Node, ...]
    hints: tuple[Hint, ...]


def read_through(fits: Sequence[Observations], rows: Sequence[Evaluator], unroll: Unroller) -> list[Reading]:
    readers = [_Reader(fit, own, unroll) for fit, own in zip(fits, rows)]
    if not (arrays := dict.fromkeys(array for reader in readers for array in reader.trajectories)):
        return [Reading(reader.arguments, ()) for reader in readers]
    symbols = {array: Variable(array.name, array.span, (), (), 0).at() for array in arrays}
    sizes = sizes_from([likeness for reader in readers for likeness in reader.likenesses(symbols)])
    return [reader.reading({array: sizes.get(symbols[array], 1.0) for array in arrays}) for reader in readers]


def _evolving(*roots: Node) -> list[Node]:
    return [element for element in elements_in(*roots) if element.value.evolves]


def _replaced(root: Node, by: dict[Array, Node]) -> Node:
    def is_entered(node: Node) -> bool:
        return node.varying and node.op != "element"

    return transformed(root, lambda node: by.get(node.value, node) if node.op == "element" else node, is_entered)


class _Reader:
    def __init__(self, fit: Observations, rows: Evaluator, unroll: Unroller) -> None:
        self._fit, self._rows, self._unroll = fit, rows, unroll
        self.arguments = tuple(map(unroll, fit.arguments))
        self.trajectories: dict[Array, Node] = {}  # of size 1, along the rows
        self._parts: list[_Part] = []
        self._times: list[Hint] = []
        waiting = _evolving(*self.arguments)
        for element in waiting:
            if element.value not in self.trajectories:
                before = len(self._parts)
                (self._system if isinstance(element.value, State) else self._recurrence)(element)
                waiting += _evolving(*(part.node for part in self._parts[before:]))

    def _data(self, node: Node) -> np.ndarray:
        return node.value.numbers if node.op == "table" else self._rows.value(node)

    def _add_terms(self, formula: Node, array: Array, least: float, most: float) -> None:
        for term, coefficient in linear_terms(formula).items():
            self._parts.append(_Part(scaled(coefficient, term), array, least, most))

    def _recurrence(self, element: Node) -> None:
        recurrence, step = element.value.recurrence, element.args[0]
        trajectory = (step - element.value.lows[0]) / max(1, recurrence.steps) + 0.3
        for member in recurrence.members:
            self.trajectories[member] = trajectory
            body = with_indices(member.body, {recurrence.index: step})
            for formula in self._unroll.terms(body, ranges_over(member, member.indices)[1:]):
                for branch in _branches(formula):
                    self._add_terms(branch, member, max(1e-3, _SLOWEST / max(1, recurrence.steps)), 1.5)

    def _system(self, element: Node) -> None:
        system, time, terms = element.value.system, element.args[-1], self._unroll.terms
        clock = next((part for part in parts_of(time) if part.free and not part.varying), ONE if time.varying else time)
        family = as_family(system, self._rows.values)
        member = element.args[:1] if family else ()  # of a family, the one that the row reads

        def of_each(formula: Node, state: State) -> list[Node]:
            own = with_indices(formula, dict(zip(state.indices, member)))
            return terms(own, ranges_over(state, state.indices)[len(member) :])

        start = of_each(element.value.start, element.value)[0]
        if start.varying or time.varying:
            self._times.append(Hint(time - start, is_beside=True))
        elapsed = clock - (float(self._rows.column(clock).min()) if start.varying else start)
        span, gap = _span_and_gap(self._rows.column(elapsed))
        for state in system.states:
            self.trajectories[state] = 1.1 - elapsed / span
            self._parts += [_Part(own, state, 0.01, 3.0, _GIVEN_WEIGHT) for own in of_each(state.initial, state)]
        for own, rate, clauses, _ in family or system.equations:
            at_row = with_indices(at_time(rate, clock), dict(zip([MEMBER], member)))
            for formula in terms(at_row, clauses[len(member) :]):
                self._add_terms(formula, own.value, _SLOWEST / span, _FASTEST / gap)
        for own, amount, _, clauses, _ in system.jumps:
            self._parts += [_Part(formula, own.value, 0.2, 3.0, _GIVEN_WEIGHT) for formula in terms(amount, clauses)]
            self._times += [Hint(clock - when) for when in terms(own.args[-1], clauses)]

    def likenesses(self, symbols: dict[Array, Node]) -> Iterator[Likeness]:
        observed = self._rows.column(self._fit.observed)
        levels = self._fit.distribution.typical(observed, np.std(observed), 3.0)
        for argument, level in zip(self.arguments, levels):
            if argument.op in ("log", "log10"):
                argument, level = argument.args[0], (np.e if argument.op == "log" else 10.0) ** level
            yield Likeness(
                _replaced(argument, symbols), np.hypot.reduce(np.ravel(level)) / np.sqrt(np.size(level)), self._data
            )
        for node, array, least, most, weight in self._parts:
            yield Likeness(_replaced(node, symbols), np.sqrt(least * most), self._data, symbols[array], weight)

    def reading(self, sizes: dict[Array, float]) -> Reading:
        stand_ins = {array: sizes[array] * trajectory for array, trajectory in self.trajectories.items()}
        if (centre := self._unroll(self._fit.centre)).op == "element" and centre.value in stand_ins:
            stand_ins[centre.value] = self._fit.observed
        hints = [Hint(node, (sizes[array] * least, sizes[array] * most)) for node, array, least, most, _ in self._parts]
        hints = [hint._replace(node=_replaced(hint.node, stand_ins)) for hint in dict.fromkeys([*self._times, *hints])]
        arguments = tuple(_replaced(argument, stand_ins) for argument in self.arguments)
        return Reading(arguments, tuple(hint for hint in hints if hint.node.varying))


def _branches(formula: Node) -> list[Node]:
    """The later one first: it is mostly the general step."""
    if formula.op in ("max", "min") and sum(arg.varying for arg in formula.args) == 1:  # a floor is seldom reached
        return _branches(max(formula.args, key=lambda arg: arg.varying))
    if formula.op != "select" or formula.args[0].varying:
        return [formula]
    return _branches(formula.args[2]) + _branches(formula.args[1])


def _span_and_gap(elapsed: Vector) -> tuple[float, float]:
    """The last of the times since the start, and the gap between some of the closest."""
    gaps = np.diff(np.unique(np.append(np.abs(elapsed), 0)))
    span, gap = (gaps.sum(), np.quantile(gaps, 0.1, method="lower")) if len(gaps) else (1.0, 1.0)
    return float(span), float(np.clip(gap, span / _WIDEST, span / 5))
