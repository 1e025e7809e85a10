"""Checking `state`, `ode` and `jump`, and sorting the states into systems."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from symopt.errors import ModelError, Span, did_you_mean
from symopt.ir.evaluate import Evaluator, inputs_of
from symopt.ir.index_sets import POINT, Scope, check_stored, spread
from symopt.ir.nodes import ONE, Node, postorder, with_indices
from symopt.ir.problem import Array, Labels, new_index
from symopt.ir.states import NOW, Dynamics, Equation, Jump, State, System, is_present, present_states
from symopt.language import syntax
from symopt.language.check.continuity import check_continuity
from symopt.language.check.cycles import path_between
from symopt.language.check.expressions import ExpressionChecker
from symopt.language.check.frames import Frame, declared_frame, fitted, frame_of
from symopt.language.check.namespace import Namespace
from symopt.language.check.samples import sampled
from symopt.language.check.values import Value, axes, describe, elementwise, up_to
from symopt.runtime.limits import MAX_STATES


class DynamicsChecker:
    def __init__(self, names: Namespace) -> None:
        self._names, self._dynamics = names, Dynamics()
        self.states: dict[State, Any] = {}  # with the elements that have an equation
        self._equations: list[Equation] = []
        self._jumps: list[Jump] = []

    def state(
        self, statement: syntax.State, expressions: ExpressionChecker, labels: Callable[[str, Frame], Labels]
    ) -> State:
        frame = declared_frame(statement.dimensions, expressions) if statement.dimensions else None
        start, value = expressions.value(statement.time), expressions.value(statement.value)
        if frame is None:
            frame = (own := frame_of(value))._replace(indices=tuple(new_index(k.value.name) for k in own.indices))
        name, span = statement.name, statement.span
        formulas = fitted(start, frame, statement.time.span), fitted(value, frame, statement.value.span)
        state = State(name, span, *frame[:3], *formulas, self._dynamics, labels=labels(name, frame))
        if (count := state.size + sum(own.size for own in self.states)) > MAX_STATES:
            raise ModelError(f"this makes {count:.3g} states, and the limit is {MAX_STATES:,}", span)
        if not state.size:
            raise ModelError(f"the state '{name}' has no elements", span)
        self.states[state] = np.zeros(state.size, bool)
        return state

    def _named(self, name: str, span: Span) -> State:
        if isinstance(state := self._names.arrays.get(name), State):
            return state
        if self._names.is_to_come(name):
            raise ModelError(f"'{name}' is used before it is declared", span)
        hint = did_you_mean(name, [own.name for own in self.states]) or f"; declare it as in `state {name}(0) = 1`"
        raise ModelError(f"'{name}' is not a state{hint}", span)

    def equation(self, statement: syntax.Ode, expressions: ExpressionChecker) -> None:
        state, span = self._named(statement.name, statement.span), statement.span
        subscripts = self._subscripts(state, statement, expressions)
        if (time := statement.parameters[0]) in expressions.indices:
            raise ModelError(f"'{time}' is the name of an index here, so the time needs another", span)
        expressions.is_timed, expressions.arguments = True, {time: Value(NOW)}
        value, clauses = expressions.value(statement.rate), expressions.clauses
        inside = expressions.subscripts.inside(clauses)
        if value.shape and (value.shape != state.shape or inside.scope.size != state.size):
            expected = state.shape if inside.scope.size == state.size else ()
            hint = "; read a column through interp(t, ...), and the time through a function, as in `let f(t) = ...`"
            message = f"expected {describe(expected)}, but this is {describe(value.shape)}{hint * (not expected)}"
            raise ModelError(message, statement.rate.span)
        if not inside.scope.size:
            return
        rate = fitted(value, Frame(state.shape, state.lows, subscripts, {}), statement.rate.span)
        places = spread(inside.place(element := state.at(*subscripts)), inside.scope.shape)
        if (is_taken := self.states[state][places]).any():
            raise ModelError(f"{state.label(int(places[is_taken][0]))} has an equation already", span)
        self.states[state][places] = True
        self._equations.append(Equation(element, rate, clauses, span))
        check_continuity(self._equations[-1], self._names)

    def _subscripts(self, state: State, statement: syntax.Ode, expressions: ExpressionChecker) -> tuple[Node, ...]:
        """Their ranges are brought into scope. With no dimensions, an equation covers the whole state."""
        if not statement.dimensions:
            positions = [new_index(axis.value.name, statement.span) for axis in axes(len(state.shape))]
            expressions.clauses += tuple(map(up_to, positions, state.shape))
            return tuple(position + (low - 1) for position, low in zip(positions, state.lows))
        if len(statement.dimensions) != len(state.shape):
            wanted = f"{len(state.shape) or 'no'} subscript{'s' * (len(state.shape) != 1)}"
            raise ModelError(f"'{state.name}' is {describe(state.shape)} and takes {wanted}", statement.span)
        subscripts = []
        for axis, clause in enumerate(statement.dimensions):
            is_one = clause.index is None and not isinstance(clause.values, syntax.Range)
            if is_one and not (value := expressions.subscript(state, axis, clause.values)).shape:  # type: ignore[arg-type]
                subscripts.append(value.node)
            else:
                subscripts.append(expressions.bind(clause, is_dimension=True).args[0])
        for axis, (subscript, clause) in enumerate(zip(subscripts, statement.dimensions)):
            expressions.subscripts.check(state, axis, subscript, expressions.clauses, clause.span)
        return tuple(subscripts)

    def jump(self, statement: syntax.Jump, expressions: ExpressionChecker) -> None:
        self._named(statement.sample.target.name, statement.span)
        clauses = expressions.enter(statement.domain) if statement.domain else ()
        element, amount = sampled(expressions, statement.sample), expressions.timed_value(statement.amount)
        if reads := present_states(amount.node):
            message = f"the size of a jump cannot depend on a state, such as '{reads[0].value.name}'"
            raise ModelError(message, statement.amount.span)
        if elementwise(ONE, [element, amount], statement.amount.span).shape != element.shape:
            raise ModelError(f"there is one time, but this is {describe(amount.shape)}", statement.amount.span)
        positions = [new_index(axis.value.name, statement.span) for axis in axes(len(element.shape))]
        clauses += tuple(map(up_to, positions, element.shape))
        check_stored(size := expressions.subscripts.inside(clauses).scope.size, statement.span)
        if size:
            parts = element.at(*positions), amount.at(*positions), statement.is_reset
            self._jumps.append(Jump(*parts, clauses, statement.span))

    def finish(self, tolerance: float) -> None:
        for state, is_covered in self.states.items():
            if not is_covered.all():
                missing = state.label(int(is_covered.argmin())) if is_covered.any() else f"the state '{state.name}'"
                raise ModelError(f"{missing} has no equation; add `ode {state.name}'(t) = ...`", state.span)
        for states in self._coupled():
            equations = tuple(own for own in self._equations if own.element.value in states)
            jumps = tuple(own for own in self._jumps if own.element.value in states)
            self._dynamics.systems.update(dict.fromkeys(states, System(states, equations, jumps, tolerance)))
        for system in dict.fromkeys(self._dynamics.systems.values()):
            _check_no_cycle(system)
            self._check_starts(system)

    def _coupled(self) -> Iterable[tuple[State, ...]]:
        groups = {state: {state} for state in self.states}
        for equation in self._equations:
            read = (element.value for element in [equation.element, *present_states(equation.rate)])
            joined = set().union(*(groups[state] for state in read))
            groups |= dict.fromkeys(joined, joined)
        return dict.fromkeys(tuple(state for state in self.states if state in group) for group in groups.values())

    def _check_starts(self, system: System) -> None:
        """Elements that read each other must start together."""
        for equation in system.equations:
            own, inside = _start_of(equation.element), Evaluator(POINT, self._names.watched).entered(equation.clauses)
            for element in present_states(equation.rate):
                if (other := _start_of(element)) is own:
                    continue
                if own.varying or other.varying or not _are_equal(own, other, inside, element.value):
                    names = f"'{equation.element.value.name}' and '{element.value.name}'"
                    subject = (
                        f"the elements of '{element.value.name}'" if element.value is equation.element.value else names
                    )
                    raise ModelError(f"{subject} are coupled, so they must start at the same time", element.value.span)


def _start_of(element: Node) -> Node:
    return with_indices(element.value.start, dict(zip(element.value.indices, element.args)))


def _are_equal(own: Node, other: Node, inside: Evaluator, state: State) -> bool:
    if other.free <= inside.scope.indices.keys():
        return bool(np.all(inside.value(own) == inside.value(other)))
    every = Evaluator(Scope.of(state, state.indices), inside.values).column(state.start)
    return len(np.unique(np.append(every, inside.value(own)))) == 1


def _check_no_cycle(system: System) -> None:
    """A system cannot be given one of its own states at a given time: that is not known before it is integrated."""
    nodes = postorder(system.formulas, lambda node: node.varying)
    given = [node.value for node in nodes if node.op == "element" and node.varying and not is_present(node)]

    def read_by(array: Array) -> list[Array]:
        return [own for own in inputs_of(array) if own.varying]

    for state, array in ((state, array) for array in dict.fromkeys(given) for state in system.states):
        if (path := path_between(array, state, read_by)) is not None:
            cycle = " → ".join(own.name for own in (state, *path))
            cause = f"the equations of '{state.name}' need its value at a given time, which only they can give"
            raise ModelError(f"a cycle, {cycle}: {cause}", array.span)
