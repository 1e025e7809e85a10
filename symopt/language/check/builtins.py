"""Calls of built-in functions, and reductions."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Protocol

from symopt.errors import ModelError, Span, did_you_mean
from symopt.ir.distributions import DISTRIBUTIONS
from symopt.ir.functions import ALIASES, FUNCTIONS
from symopt.ir.nodes import ONE, Node, apply, reduction
from symopt.language import syntax
from symopt.language.check.interpolation import interpolated
from symopt.language.check.namespace import Namespace
from symopt.language.check.subscripts import Clauses
from symopt.language.check.values import Value, count, describe

CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf, "∞": math.inf}
REDUCTIONS = ("sum", "prod", "min", "max", "mean", "norm", "logsumexp")
_ON_ARRAYS = {"dot": 2, "len": 1, "transpose": 1, "interp": 3} | dict.fromkeys(REDUCTIONS, 1)
_ARITIES = _ON_ARRAYS | {name: row.arity for name, row in FUNCTIONS.items() if row.public}
_ELSEWHERE = {"where": "`if c then a else b`", "pow": "a^b", "power": "a^b", "square": "x^2", "range": "1..n"}
_ELSEWHERE |= {"ifelse": _ELSEWHERE["where"], "I": "plain brackets", "logistic": "sigmoid(x)", "plogis": "sigmoid(x)"}
_ELSEWHERE |= dict.fromkeys(
    ("gauss", "gaussian", "dnorm"), "exp(-(x - centre)^2/(2*sd^2)) for a peak, or normal(mean, sd) after '~'"
)
CALLABLE = frozenset(_ARITIES) | frozenset(ALIASES)


class Checker(Protocol):
    """What a call needs of the checker of expressions, which in turn checks calls."""

    names: Namespace
    indices: dict[str, Node]
    arguments: dict[str, Value]

    def value(self, expression: syntax.Expression) -> Value: ...

    def timed_value(self, expression: syntax.Expression) -> Value: ...

    def applied(self, op: str, operands: Sequence[Value], span: Span) -> Value: ...


def reduced(name: str, body: Node, clauses: Clauses) -> Node:
    if name == "mean":
        return reduction("sum", body, clauses) / reduction("sum", ONE, clauses)
    if name == "norm":
        return apply("sqrt", reduction("sum", body**2, clauses))
    if name == "logsumexp":  # the compiler shifts this by the largest term, however it was written
        return apply("log", reduction("sum", apply("exp", body), clauses))
    return reduction(name, body, clauses)


def call(checker: Checker, call: syntax.Call) -> Value:
    name, span = ALIASES.get(call.name, call.name), call.span
    _check_callable(checker, call)
    arguments = list(map(checker.timed_value if name == "len" else checker.value, call.arguments))
    if name in ("min", "max", "hypot") and len(arguments) > 1:
        return functools.reduce(lambda a, b: checker.applied(name, [a, b], span), arguments)
    if name == "huber":
        arguments = _huber_arguments(arguments, span)
    arity = _ON_ARRAYS.get(name, _ARITIES[name])
    if len(arguments) != arity:
        raise ModelError(f"'{call.name}' takes {arity} argument{'s' * (arity > 1)}, not {len(arguments)}", span)
    if name in _ON_ARRAYS:
        return _on_arrays(checker, name, arguments, span)
    return checker.applied(name, arguments, span)


def _check_callable(checker: Checker, call: syntax.Call) -> None:
    name, declared = call.name, checker.names.arrays.get(call.name)
    if declared is not None and declared.shape:
        raise ModelError(f"'{name}' is not a function; write {name}[...] for an element, or {name}*(...)", call.span)
    if declared is not None or name in checker.indices or name in checker.arguments or name in CONSTANTS:
        shadowed = ", as its declaration hides the built-in one" * (name in CALLABLE)
        raise ModelError(f"'{name}' is not a function{shadowed}; to multiply, write {name}*(...)", call.span)
    if name not in CALLABLE and checker.names.is_to_come(name):
        raise ModelError(f"'{name}' is used before it is declared", call.span)
    if name not in CALLABLE and name not in DISTRIBUTIONS and len(call.arguments) == 1:
        names = checker.names
        if states := [own for own in (*names.arrays, *names.timed) if names.takes_time(own)]:
            hint = did_you_mean(name, [*CALLABLE, *names.functions, *states])
            hint = hint or f"; a state is declared as in `state {name}(0) = 1`"
            raise ModelError(f"unknown function or state '{name}'{hint}", call.span)
    if name in _ELSEWHERE:
        raise ModelError(f"unknown function '{name}'; write {_ELSEWHERE[name]}", call.span)
    if name in DISTRIBUTIONS and (name not in CALLABLE or len(call.arguments) == 2):
        raise ModelError(
            f"a distribution is all that follows '~', as in 'fit y ~ {DISTRIBUTIONS[name].signature}'", call.span
        )
    if name not in CALLABLE:
        known = [*CALLABLE, *checker.names.functions, *DISTRIBUTIONS]
        raise ModelError(f"unknown function '{name}'{did_you_mean(name, known)}", call.span)


def _huber_arguments(arguments: list[Value], span: Span) -> list[Value]:
    if len(arguments) == 2 and arguments[1].node.varying and not arguments[0].node.varying:
        raise ModelError("huber takes the residual first and the threshold second: huber(r, delta)", span)
    return [*arguments, Value(ONE)] if len(arguments) == 1 else arguments


def _on_arrays(checker: Checker, name: str, arguments: list[Value], span: Span) -> Value:
    first, names = arguments[0], checker.names
    if name == "transpose":
        return first.transpose()
    if name == "interp":
        return interpolated(names, span, *arguments)
    if name == "len":
        if not first.shape:
            raise ModelError("'len' needs an array, but this is a scalar", span)
        return Value(count(first.shape[0]))
    if name == "dot":
        if first.shape != arguments[1].shape:
            shapes = " and ".join(describe(argument.shape) for argument in arguments)
            raise ModelError(f"'dot' needs equal shapes, but these are {shapes}", span)
        return Value(names.total(checker.applied("mul", arguments, span), span))
    if not first.shape:
        return checker.applied("abs", arguments, span) if name == "norm" else Value(first.node)
    if name == "mean":
        node = names.total(first, span) / count(math.prod(first.shape))
    else:
        node = reduced(name, *names.over_elements(first, span))
    names.spans.setdefault(node, span)
    return Value(node)
