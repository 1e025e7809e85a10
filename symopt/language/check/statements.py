"""Checking statements: from the syntax tree and supplied values to a problem."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from symopt.data.dates import Calendar
from symopt.errors import ModelError, Span
from symopt.ir.domain import find_fault
from symopt.ir.evaluate import inputs_of
from symopt.ir.index_sets import check_stored
from symopt.ir.nodes import ZERO, Node, const
from symopt.ir.observations import Observations, objective_of
from symopt.ir.printer import unused_name
from symopt.ir.problem import (
    Array,
    Codes,
    Constraint,
    Definition,
    Given,
    Labels,
    Problem,
    Variable,
    new_index,
)
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import is_timed
from symopt.language import syntax
from symopt.language.check.constraints import checked_constraint
from symopt.language.check.dynamics import DynamicsChecker
from symopt.language.check.expressions import ExpressionChecker
from symopt.language.check.fits import checked_fit
from symopt.language.check.frames import Frame, declared_frame, fitted, frame_of
from symopt.language.check.labels import codes_of, label_uses, levels_of
from symopt.language.check.namespace import Namespace, UsedEarly
from symopt.language.check.placement import Placer
from symopt.language.check.recurrences import checked_recurrence, explained
from symopt.language.check.values import Value, describe, up_to

# Gives the arrays for those columns of a data statement that the caller has not supplied.
DataReader = Callable[[syntax.Data, Sequence[syntax.Column]], Mapping[str, Any]]


def settable_names(statements: Sequence[syntax.Statement]) -> list[str]:
    """The names to which a caller may give values."""
    names = [statement.name for statement in statements if isinstance(statement, syntax.Param)]
    return names + [column.name for s in statements if isinstance(s, syntax.Data) for column in s.columns]


def check(
    statements: Sequence[syntax.Statement],
    supplied: Mapping[str, Any],
    read: DataReader,
    calendars: Mapping[str, Calendar],
    end: Span,
    tolerance: float,
) -> Problem:
    """`supplied` holds arrays by name, of floats or of labels. `end` is the end of the text, and `tolerance` that of
    any differential equations."""
    named = [s.name for s in statements if isinstance(s, syntax.Declaration)]
    declared = {*named, *settable_names(statements)}
    checker = _Checker(
        statements, Namespace(declared, calendars), supplied, read, _constraint_names(statements, declared)
    )
    with np.errstate(all="ignore"):
        place = 0
        while place < len(statements):
            try:
                place += checker.statements_from(place)
            except ModelError as error:
                raise (error if error.line else ModelError(error.message, statements[place].span)) from None
        checker.dynamics.finish(tolerance)
    return checker.problem(end)


def _constraint_names(statements: Sequence[syntax.Statement], declared: set[str]) -> list[str]:
    """One without a name is c1, c2, ... by its place. A result's multipliers hold these beside the variables' names."""
    constraints = [statement for statement in statements if isinstance(statement, syntax.Constraint)]
    taken = {statement.name for statement in statements if isinstance(statement, syntax.Var)}
    for constraint in constraints:
        if constraint.name in taken:
            raise ModelError(f"'{constraint.name}' is already the name of a variable or constraint", constraint.span)
        taken.update(filter(None, [constraint.name]))
    taken |= declared
    return [c.name or unused_name([f"c{number}"], taken) for number, c in enumerate(constraints, 1)]


def _can_recur(statement: syntax.Statement) -> bool:
    return isinstance(statement, syntax.Let | syntax.Param) and bool(statement.dimensions)


class _Checker:
    def __init__(
        self,
        statements: Sequence[syntax.Statement],
        names: Namespace,
        supplied: Mapping[str, Any],
        read: DataReader,
        constraint_names: list[str],
    ) -> None:
        self.statements, self.names, self.supplied, self.read = statements, names, supplied, read
        self.constraint_names = constraint_names
        self.fits: list[Observations] = []
        self.label_columns: dict[tuple[str, int], Codes] = {}  # by the (array, axis) that each is a subscript of
        self.constraints: list[Constraint] = []
        self.placer, self.dynamics = Placer(names), DynamicsChecker(names)
        self.warnings: list[str] = []
        self.objective: tuple[Node, syntax.Objective] | None = None
        self.options: dict[str, tuple[syntax.OptionValue, Span]] = {}

    def statements_from(self, place: int) -> int:
        """Check one, or all those that recur together with it, and say how many."""
        try:
            self._statement(self.statements[place])
            return 1
        except UsedEarly as error:
            early = error
        following = itertools.takewhile(lambda own: getattr(own, "is_joined", False), self.statements[place + 1 :])
        joined: list[Any] = [self.statements[place], *following]
        names, count = [getattr(own, "name", None) for own in joined], 0
        while early.name in names[count:] and all(map(_can_recur, joined[: (count := names.index(early.name) + 1)])):
            try:
                self._recurrence(joined[:count])
                return count
            except UsedEarly as error:
                early = error
        raise explained(early, self.statements[place], self.statements)

    def _recurrence(self, statements: list[Any]) -> None:
        for statement in statements:
            self.names.check_unused(statement.name, statement.span)
        given = [own for own in statements if isinstance(own, syntax.Param) and own.name in self.supplied]
        with self.names.tentatively():
            for statement in given:
                self._statement(statement)
            members = checked_recurrence([own for own in statements if own not in given], self.names)
        for member in (member for member in members if member.is_param):
            self._check_defined(member)

    def _statement(self, statement: syntax.Statement) -> None:
        expressions = ExpressionChecker(self.names)
        match statement:
            case syntax.Param() | syntax.Var() | syntax.Let():
                self.names.check_unused(statement.name, statement.span)
                expressions.is_timed = isinstance(statement, syntax.Let) and bool(self.dynamics.states)
                array = self._declared(statement, expressions)
                if expressions.is_timed and isinstance(array, Definition) and is_timed(array.body):
                    self.names.timed[statement.name] = array
                else:
                    self.names.arrays[statement.name] = array
            case syntax.State():
                self.names.check_unused(statement.name, statement.span)
                self.names.arrays[statement.name] = self.dynamics.state(statement, expressions, self._axis_labels)
            case syntax.Ode():
                self.dynamics.equation(statement, expressions)
            case syntax.Jump():
                self.dynamics.jump(statement, expressions)
            case syntax.Function():
                self.names.check_unused(statement.name, statement.span)
                self.names.functions[statement.name] = statement
            case syntax.Fit():
                self.fits.append(checked_fit(statement, expressions))
            case syntax.Data():
                self._data(statement)
            case syntax.Assignment():
                self._assignment(statement, expressions)
            case syntax.Objective():
                self._objective(statement, expressions)
            case syntax.Constraint():
                name = self.constraint_names[len(self.constraints)]
                self.constraints.append(checked_constraint(statement, name, expressions))
            case syntax.Option():
                self.options[statement.name] = statement.value, statement.span

    def _declared(self, statement: syntax.Param | syntax.Var | syntax.Let, expressions: ExpressionChecker) -> Array:
        frame = declared_frame(statement.dimensions, expressions) if statement.dimensions else None
        if isinstance(statement, syntax.Var):
            return self._variable(statement, frame, expressions)
        if isinstance(statement, syntax.Param) and statement.name in self.supplied:
            return self._given(statement.name, statement.span, self.supplied[statement.name], frame)
        if statement.value is None:
            hint = f"give it one here, with --set {statement.name}=..., or with params="
            raise ModelError(f"the parameter '{statement.name}' has no value; {hint}", statement.span)
        value = expressions.value(statement.value)
        is_param = isinstance(statement, syntax.Param)
        if is_param and value.node.varying:
            raise ModelError("a parameter cannot depend on a variable; use `let`", statement.value.span)
        if value.array and hasattr(self.names.constants.get(value.array), "tocsr") and not (frame or value.transposed):
            return value.array  # a second name for a sparse matrix, which must not be filled in
        frame = frame or frame_of(value)
        body = fitted(value, frame, statement.value.span)
        array = Definition(
            statement.name, statement.span, frame.shape, frame.lows, frame.indices, body, is_param, labels=frame.labels
        )
        self.names.settled(array)
        if is_param:
            self._check_defined(array)
        return array

    def _check_defined(self, array: Definition | Recurrent) -> None:
        """A NaN is always a mistake in a parameter. An infinity may be meant as a bound."""
        undefined = np.isnan(self.names.constants[array])
        if undefined.any():
            element = array.at(*map(const, np.argwhere(undefined)[0] + np.array(array.lows)))
            message, span = find_fault(element, self.names.constants, self.names.spans) or ("", None)
            raise ModelError(f"{array.label(int(undefined.argmax()))} is not a number: {message}", span or array.span)

    def _given(self, name: str, span: Span, numbers: Any, frame: Frame | None = None) -> Given:
        if frame is not None and numbers.shape != frame.shape:
            if numbers.shape:
                shapes = f"{describe(frame.shape)}, but {describe(numbers.shape)} was supplied"
                raise ModelError(f"'{name}' is declared as {shapes}", span)
            check_stored(np.prod(frame.shape, dtype=float), span)
            numbers = np.full(frame.shape, numbers)
        if 0 in numbers.shape and frame is None:
            self.warnings.append(f"'{name}' is empty.")
        lows, labels = (frame.lows, frame.labels) if frame else ((1,) * numbers.ndim, {})
        if numbers.dtype.kind == "O":
            return self._labels(Codes(name, span, numbers.shape, lows, levels_of(numbers)), numbers)
        array = Given(name, span, numbers.shape, lows, labels=labels)
        self.names.constants[array] = numbers
        return array

    def _labels(self, column: Codes, cells: Any) -> Codes:
        self.names.constants[column] = codes_of(cells, column.levels, column.name)
        spellings: dict[str, str] = {}
        if twins := [
            (spellings[key], own) for own in column.levels if spellings.setdefault(key := own.casefold(), own) != own
        ]:
            self.warnings.append(f"'{column.name}' has both {twins[0][0]!r} and {twins[0][1]!r}, which are two labels.")
        self.label_columns |= dict.fromkeys(label_uses(self.statements).get(column.name, ()), column)
        return column

    def _axis_labels(self, name: str, frame: Frame) -> Labels:
        """A plain range takes the labels of a column that is its subscript, if they are as many."""
        columns = {axis: self.label_columns.get((name, axis)) for axis in range(len(frame.shape))}
        found = {axis: c.levels for axis, c in columns.items() if c and len(c.levels) == frame.shape[axis]}
        return {**found, **frame.labels}

    def _data(self, statement: syntax.Data) -> None:
        wanted = [column for column in statement.columns if column.name not in self.supplied]
        found = {**self.supplied, **(self.read(statement, wanted) if wanted else {})}
        for column in statement.columns:
            self.names.check_unused(column.name, column.span)
            self.names.arrays[column.name] = self._given(column.name, column.span, found[column.name])

    def _variable(self, statement: syntax.Var, frame: Frame | None, expressions: ExpressionChecker) -> Variable:
        def constant(expression: syntax.Expression, role: str) -> Value:
            value = expressions.value(expression)
            if value.node.varying:
                raise ModelError(f"{role} cannot depend on a variable", expression.span)
            return value

        limits = [(constant(limit, "a bound"), limit.span) for limit in statement.bounds or ()]
        start = constant(statement.start, "a start") if statement.start else Value(const(0))
        frame = frame or frame_of(start)
        if 0 in frame.shape:
            self.warnings.append(f"The variable '{statement.name}' has no elements.")
        labels = self._axis_labels(statement.name, frame)
        variable = self.placer.declare(statement.name, statement.span, frame.shape, frame.lows, labels)
        if statement.start is not None:
            span = statement.start.span
            self.placer.set_start(variable, frame.indices, fitted(start, frame, span), span)
        if limits:
            formulas = [fitted(value, frame, span) for value, span in limits]
            self.placer.set_bounds(variable, frame.indices, formulas, statement.span)
        return variable

    def _assignment(self, statement: syntax.Assignment, expressions: ExpressionChecker) -> None:
        variable, span = self.names.find(statement.name, statement.span), statement.span
        if not isinstance(variable, Variable):
            raise ModelError(f"`{statement.kind}` needs a variable, and '{statement.name}' is not one", span)
        clauses = expressions.enter(statement.domain) if statement.domain else ()
        value = statement.value
        if statement.indices:
            element = expressions.element(variable, statement.indices, span)
            formula = None if value is None else expressions.scalar(value, "the value of an element")
        else:
            positions = tuple(new_index("i", span) for _ in variable.shape)
            clauses += tuple(map(up_to, positions, variable.shape))
            element = Value.whole(variable).at(*positions)
            frame = Frame(variable.shape, (1,) * len(positions), positions, {})
            formula = None if value is None else fitted(expressions.value(value), frame, value.span)
        self.placer.assign(element, clauses, formula, statement.kind == "fix", span)

    def _objective(self, statement: syntax.Objective, expressions: ExpressionChecker) -> None:
        if self.objective is not None:
            raise ModelError("a model has one objective, and this is a second", statement.span)
        value = expressions.value(statement.value)
        if value.shape:
            message = f"the objective must be a scalar, but this is {describe(value.shape)}; is sum(...) missing?"
            raise ModelError(message, statement.value.span)
        self.objective = value.node, statement

    def problem(self, end: Span) -> Problem:
        if self.objective is None and not self.constraints and not self.fits:
            raise ModelError("the model has no objective; add `minimize ...`, `maximize ...` or `fit ...`", end)
        objective, statement = self.objective or (objective_of(self.fits) if self.fits else ZERO, None)
        if self.fits and statement is not None:
            raise ModelError("a model has either `fit` statements or an objective, and this has both", statement.span)
        if not self.placer.starts:
            raise ModelError(
                "the model has no variables; declare them with `var`", (statement or self.constraints[0]).span
            )
        names, placement = self.names, self.placer.placement()
        if self.fits:
            placement = dataclasses.replace(placement, unstarted=self.placer.unstarted())
            names.spans.setdefault(objective, self.fits[0].span)
        if placement.lower is not None and placement.upper is not None:
            outside = (placement.start < placement.lower) | (placement.start > placement.upper)
            for variable in self.placer.starts if (outside := outside & ~placement.free).any() else ():
                if (own := variable.part_of(outside)).any():
                    self.warnings.append(f"{variable.label(int(own.argmax()))} is fixed outside its bounds.")
        return Problem(
            arrays=names.arrays,
            variables=tuple(self.placer.starts),
            constants=names.constants,
            derived={array: inputs for array in names.constants if (inputs := inputs_of(array))},
            shaping=frozenset(names.watched.read),
            placement=placement,
            starts=self.placer.formulas,
            objective=objective,
            maximize=statement is not None and statement.maximize,
            options=self.options,
            spans=names.spans,
            warnings=tuple(self.warnings),
            constraints=tuple(self.constraints),
            fits=tuple(self.fits),
            timed=names.timed,
        )
