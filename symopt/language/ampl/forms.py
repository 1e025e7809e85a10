"""Short ways to write nodes of the syntax tree, leaving out what adds nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

from symopt.errors import Span
from symopt.language import syntax
from symopt.language.syntax import Expression


def number(span: Span, value: float) -> Expression:
    """As the parser would give it: a sign is an operator, and infinity is a name."""
    if value < 0:
        return syntax.Unary(span, "-", number(span, -value))
    return syntax.Name(span, "inf") if value == math.inf else syntax.Number(span, abs(float(value)))


def is_number(node: Expression, value: float) -> bool:
    return isinstance(node, syntax.Number) and node.value == value


def binary(left: Expression, operator: str, right: Expression, span: Span | None = None) -> Expression:
    if (operator in ("+", "-") and is_number(right, 0)) or (operator in ("*", "/") and is_number(right, 1)):
        return left
    return syntax.Chain(span or left.span, (left, right), (operator,))


def call(span: Span, name: str, *arguments: Expression) -> Expression:
    return syntax.Call(span, name, arguments)


def between(lowest: Expression, node: Expression, highest: Expression) -> Expression:
    return syntax.Chain(node.span, (lowest, node, highest), ("<=", "<="))


def joined(span: Span, operator: str, conditions: Sequence[Expression]) -> Expression:
    """The `and` or the `or` of any number of conditions."""
    flat: list[Expression] = []
    for condition in conditions:
        same = isinstance(condition, syntax.Chain) and condition.operators[0] == operator
        flat.extend(condition.operands if same else [condition])  # type: ignore[attr-defined]
    if not flat:
        return binary(number(span, 0), "==" if operator == "and" else "!=", number(span, 0))
    return flat[0] if len(flat) == 1 else syntax.Chain(span, tuple(flat), (operator,) * (len(flat) - 1))


def negated(condition: Expression) -> Expression:
    if isinstance(condition, syntax.Chain) and condition.operators in (("==",), ("!=",)):
        return syntax.Chain(condition.span, condition.operands, ("!=" if "==" in condition.operators else "==",))
    return syntax.Unary(condition.span, "not", condition)


def guarded(condition: Expression | None, value: Expression, otherwise: float) -> Expression:
    if condition is None:
        return value
    return syntax.Conditional(value.span, condition, value, number(value.span, otherwise))


def element(span: Span, name: str, indices: Sequence[Expression]) -> Expression:
    return syntax.Subscript(span, name, tuple(indices)) if indices else syntax.Name(span, name)


def dimension(span: Span, index: str | None, first: Expression, last: Expression) -> syntax.Clause:
    return syntax.Clause(span, index, syntax.Range(span, first, last))
