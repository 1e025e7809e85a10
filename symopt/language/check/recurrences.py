"""Checking definitions that read themselves: each may read only what is known by its step."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

from symopt.errors import ModelError, Span
from symopt.ir.evaluate import inputs_of
from symopt.ir.nodes import Node, postorder, with_indices
from symopt.ir.printer import as_text
from symopt.ir.recurrences import Recurrence, Recurrent
from symopt.ir.states import is_sample
from symopt.language import syntax
from symopt.language.check.cycles import path_between
from symopt.language.check.expressions import ExpressionChecker
from symopt.language.check.frames import Frame, declared_frame, fitted
from symopt.language.check.namespace import Namespace, UsedEarly
from symopt.language.check.subscripts import Clauses, SubscriptChecker, possible, where
from symopt.language.check.values import describe

_RULE = "a recurrence reads earlier first subscripts, and at the same one only names that come before it"


def checked_recurrence(statements: Sequence[syntax.Let | syntax.Param], names: Namespace) -> list[Recurrent]:
    """Declares the members."""
    checkers = [ExpressionChecker(names) for _ in statements]
    frames = [declared_frame(own.dimensions, checker) for own, checker in zip(statements, checkers)]
    recurrence = names.recurrence = Recurrence(frames[0].indices[0])
    for statement, frame in zip(statements, frames):
        _check_range(statement, frame, statements[0].name, frames[0])
        names.check_unused(statement.name, statement.span)
        indices, number = (recurrence.index, *frame.indices[1:]), len(recurrence.members)
        member = Recurrent(statement.name, statement.span, *frame[:2], indices, recurrence, number, labels=frame.labels)
        recurrence.members.append(member)
        names.arrays[member.name] = member
    bodies = []
    for statement, frame, checker in zip(statements, frames, checkers):
        if statement.value is None:
            raise ModelError(f"the parameter '{statement.name}' has no value", statement.span)
        if (value := checker.value(statement.value)).shape not in ((), frame.shape):
            hint = (
                f"for a vector at each step, give it a further subscript, as in {statement.name}[i in 1..n, j in 1..m]"
            )
            raise ModelError(
                f"an element is a scalar, but this is {describe(value.shape)}; {hint}", statement.value.span
            )
        bodies.append(fitted(value, frame, statement.value.span))
        recurrence.bodies.append(with_indices(bodies[-1], {frame.indices[0]: recurrence.index}))
    _check_order(recurrence, bodies, [checker.clauses for checker in checkers], names)
    return _settled(recurrence, isinstance(statements[0], syntax.Param), names)


def _check_range(statement: syntax.Let | syntax.Param, frame: Frame, other: str, first: Frame) -> None:
    own, shared = (f"{f.lows[0]}..{f.lows[0] + f.shape[0] - 1}" for f in (frame, first))
    if own != shared:
        message = f"names that recur together share their first range: '{other}' has {shared}, and this has {own}"
        raise ModelError(message, statement.dimensions[0].span)


def _settled(recurrence: Recurrence, is_param: bool, names: Namespace) -> list[Recurrent]:
    if varying := sorted(array.name for array in inputs_of(recurrence.members[0]) if array.varying):
        if is_param:
            message = f"a parameter cannot depend on a variable, as '{varying[0]}' is or does; use `let`"
            raise ModelError(message, recurrence.members[0].span)
        return recurrence.members
    constants = [dataclasses.replace(member, is_constant=True, is_param=is_param) for member in recurrence.members]
    names.arrays.update({constant.name: names.settled(constant) for constant in constants})
    return constants


def _check_order(recurrence: Recurrence, bodies: list[Node], ranges: list[Clauses], names: Namespace) -> None:
    checker, same_step, faults = SubscriptChecker(names.watched), dict[Recurrent, list[Recurrent]](), []
    for member, body, clauses in zip(recurrence.members, bodies, ranges):
        for element, around in _reads(recurrence, body, clauses, member.span):
            lag, span = clauses[0].args[0] - element.args[0], names.spans.get(element, member.span)
            if (fault := checker.first_outside(lag, 1, math.inf, around)) is None:
                continue
            if (later := checker.first_outside(lag, 0, math.inf, around)) is not None:
                reading = f"'{member.name}' reads {as_text(element)}, which is still to come{later[1]}"
                raise ModelError(f"{reading}; {_RULE}", span)
            same_step.setdefault(member, []).append(element.value)
            if element.value.number >= member.number:
                faults.append((member, element, fault[1], span))
    for member, element, place, span in faults:
        if (path := path_between(element.value, member, lambda own: same_step.get(own, ()))) is not None:
            cycle = " → ".join(own.name for own in (member, *path))
            raise ModelError(f"a cycle{place}: {cycle}; {_RULE}", span)
    for member, element, _, span in faults:
        order = f"put '{element.value.name}' before '{member.name}'"
        raise ModelError(f"'{member.name}' reads {as_text(element)} before it is computed; {order}", span)


def _reads(recurrence: Recurrence, body: Node, clauses: Clauses, span: Span) -> list[tuple[Node, Clauses]]:
    """Each element of a member in the body, with the ranges and the conditions around it."""
    reading: set[Node] = set()
    for node in postorder([body], lambda node: node.varying):
        if recurrence.is_member(node) or not reading.isdisjoint(node.args):
            reading.add(node)
    found, seen, waiting = [], set[tuple[Node, Clauses]](), [(body, clauses)]
    while waiting:
        node, around = waiting.pop()
        if node not in reading or (node, around) in seen:
            continue
        seen.add((node, around))
        if recurrence.is_member(node):
            found.append((node, around))
        elif is_sample(node):
            raise ModelError(f"the time in {as_text(node)} cannot depend on the recurrence that reads it", span)
        elif node.op == "reduce":
            waiting.append((node.args[0], around + node.args[1:]))
        else:
            truths = {"select": (None, True, False), "and": (None, True), "or": (None, False)}.get(node.op)
            for arg, truth in zip(node.args, truths or [None] * len(node.args)):
                waiting.append((arg, around if truth is None else around + where(possible(node.args[0], truth))))
    return found


def explained(early: UsedEarly, statement: syntax.Statement, statements: Sequence[syntax.Statement]) -> ModelError:
    """With the cycle, if there is one."""
    values = {own.name: own.value for own in statements if isinstance(own, syntax.Let | syntax.Param)}

    def read_by(name: str) -> list[str]:
        return [part.name for part in syntax.walk(values.get(name)) if isinstance(part, syntax.Name | syntax.Subscript)]

    path = (
        path_between(early.name, statement.name, read_by) if isinstance(statement, syntax.Let | syntax.Param) else None
    )
    if path is None:
        return ModelError(early.message, early.span)
    hint = "only arrays of one statement can recur, as in `let a[i in 1..n] = ..., b[i in 1..n] = ...`"
    return ModelError(f"a cycle of definitions: {' → '.join([path[-1], *path])}; {hint}", early.span)
