"""Checking a constraint: from a chain of comparisons to one body between constant limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from symopt.errors import ModelError
from symopt.ir.nodes import INFINITY, MINUS_INFINITY, ZERO, Node
from symopt.ir.problem import Constraint, new_index
from symopt.language import syntax
from symopt.language.check.expressions import ExpressionChecker, chosen
from symopt.language.check.values import elementwise, up_to

_INSTEAD = {
    "<": "'<' leaves no point at the limit to be the optimum; write '<='",
    ">": "'>' leaves no point at the limit to be the optimum; write '>='",
    "!=": "'!=' leaves no point at the limit to be the optimum; write '<=' or '>=' for the side that is meant",
}


class _Row(NamedTuple):
    body: Node
    lower: Node
    upper: Node


def checked_constraint(statement: syntax.Constraint, name: str, expressions: ExpressionChecker) -> Constraint:
    relation = _comparison(statement.relation)
    clauses = expressions.enter(statement.domain) if statement.domain else ()
    subscripts = list(expressions.indices.values())
    sides = [expressions.value(operand) for operand in relation.operands]
    whole = elementwise(ZERO, sides, relation.span)
    positions = [new_index("i", relation.span) for _ in whole.shape]
    clauses += tuple(map(up_to, positions, whole.shape))
    subscripts += [position + (low - 1) for position, low in zip(positions, whole.lows)]
    row, *others = rows = _rows([side.at(*positions) for side in sides], relation.operators)
    if others:  # such as x <= y <= z, whose comparisons make a last axis
        link = new_index("k", relation.span)
        row = _Row(*(chosen(link - 1, list(parts), 0, len(rows)) for parts in zip(*rows)))
        clauses, subscripts = (*clauses, up_to(link, len(rows))), [*subscripts, link]
    scope = expressions.subscripts.inside(clauses).scope
    is_box = len(scope.shape) == len(subscripts)
    shape = scope.shape if is_box else (scope.size,)
    return Constraint(name, statement.name is not None, relation.span, *row, clauses, tuple(subscripts), shape)


def _comparison(relation: syntax.Expression) -> syntax.Chain:
    if not isinstance(relation, syntax.Chain) or relation.operators[0] not in ("<=", ">=", "==", *_INSTEAD):
        raise ModelError("a constraint compares two sides with '<=', '>=' or '=='", relation.span)
    for operator, left, right in zip(relation.operators, relation.operands, relation.operands[1:]):
        if operator in _INSTEAD:
            gap = left.span._replace(start=left.span.end, end=right.span.start)
            start = gap.end - len(gap.text.lstrip())
            raise ModelError(_INSTEAD[operator], gap._replace(start=start, end=start + len(gap.text.strip())))
    return relation


def _rows(sides: Sequence[Node], operators: Sequence[str]) -> list[_Row]:
    if tuple(operators) in (("<=", "<="), (">=", ">=")) and not (sides[0].varying or sides[2].varying):
        return [_Row(sides[1], *(sides[::2] if operators[0] == "<=" else sides[::-2]))]
    return list(map(_row, sides, operators, sides[1:]))


def _row(left: Node, operator: str, right: Node) -> _Row:
    """The limit is the side that is constant. If both vary, the body is their difference."""
    if right.varying and not left.varying:
        return _row(right, {"<=": ">=", ">=": "<="}.get(operator, operator), left)
    body, limit = (left - right, ZERO) if right.varying else (left, right)
    return _Row(body, MINUS_INFINITY if operator == "<=" else limit, INFINITY if operator == ">=" else limit)
