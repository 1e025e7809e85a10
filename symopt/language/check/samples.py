"""Reading a state, or a `let` that reads states: at the present time, or at a given one."""

from __future__ import annotations

import math
from typing import Protocol

from symopt.errors import ModelError
from symopt.ir.nodes import with_indices
from symopt.ir.states import NOW, State, at_time, is_timed, present_states
from symopt.language import syntax
from symopt.language.check import builtins
from symopt.language.check.subscripts import Clauses, SubscriptChecker, check_times
from symopt.language.check.values import Value, describe, elementwise


class Checker(builtins.Checker, Protocol):
    is_timed: bool
    clauses: Clauses
    subscripts: SubscriptChecker


def takes_time(checker: Checker, name: str) -> bool:
    if name in checker.arguments:
        return is_timed(checker.arguments[name].node) and checker.arguments[name].node is not NOW
    return name not in checker.indices and checker.names.takes_time(name)


def at_present(checker: Checker, value: Value, name: syntax.Name | syntax.Subscript) -> Value:
    """A `let` that reads states is written out wherever it is used, so that it can be read at any time."""
    if name.name in checker.arguments or not takes_time(checker, name.name):
        return value
    if not checker.is_timed:
        raise ModelError(f"'{name.name}' changes with time; say when, as in {name.span.text}(time)", name.span)
    if isinstance(let := value.node.value, State):
        return value
    return Value(with_indices(let.body, dict(zip(let.indices, value.node.args))), value.shape, value.lows)


def sampled(checker: Checker, sample: syntax.Sample) -> Value:
    if not takes_time(checker, name := sample.target.name):
        checker.value(sample.target)
        raise ModelError(f"'{name}' is no state, and takes no time; for a product write '*'", sample.span)
    target, time = checker.timed_value(sample.target), checker.value(sample.time)
    if time.node is NOW:
        return target
    if is_timed(time.node):
        message = "a state can be read at the present time or at a given one; delays are not supported"
        raise ModelError(message, sample.time.span)
    if target.shape and time.shape and target.shape != time.shape:
        shapes = f"{describe(target.shape)}, and there are {math.prod(time.shape):,} times"
        raise ModelError(f"'{sample.target.span.text}' is {shapes}; pick an element, as in {name}[1](t)", sample.span)
    node, clauses = checker.names.over_elements(time, sample.span) if time.shape else (time.node, ())
    for state in {element.value for element in present_states(target.node)}:
        check_times(state, node, checker.subscripts, checker.clauses + clauses, sample.time.span)
    checker.names.spans.setdefault(node := at_time(target.node, time.node), sample.span)
    return elementwise(node, [target, time], sample.span)
