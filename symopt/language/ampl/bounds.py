"""Reads constraints as bounds, if each of their rows is linear in one element of one variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.ampl.evaluate import Bindings, Evaluator, TooManySteps
from symopt.language.ampl.symbols import Entity
from symopt.language.ampl.tree import Key
from symopt.language.syntax import Expression


class _Linear(NamedTuple):
    """`slope * element + offset`."""

    offset: float
    slope: float = 0.0
    element: tuple[Entity, Key] | None = None


class _General(Exception):
    """The constraint is more than a bound on one variable."""


def applied_as_bounds(constraints: Sequence[Entity], evaluator: Evaluator) -> bool:
    """Give the variables these bounds, unless one of the constraints is more than that."""
    reader, steps = _BoundReader(evaluator), evaluator.steps
    try:
        for constraint in constraints:
            reader.read(constraint)
    except (_General, TooManySteps):
        evaluator.steps = steps
        return False
    for (variable, key), limit in reader.lower.items():
        variable.lower[key] = limit
    for (variable, key), limit in reader.upper.items():
        variable.upper[key] = limit
    return True


class _BoundReader:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._varying: dict[Expression, bool] = {}
        self.lower: dict[tuple[Entity, Key], float] = {}
        self.upper: dict[tuple[Entity, Key], float] = {}

    def read(self, constraint: Entity) -> None:
        body = constraint.definition
        if not isinstance(body, syntax.Chain) or not set(body.operators) <= {"<=", ">=", "=="}:
            raise _General
        for _, bindings in self._evaluator.each(constraint.over, {}):
            sides = [self._linear(side, bindings) for side in body.operands]
            for operator, left, right in zip(body.operators, sides, sides[1:]):
                self._bound(self._combined("-", left, right), operator)

    def _bound(self, excess: _Linear, operator: str) -> None:
        """Impose `excess operator 0`."""
        if excess.element is None or excess.slope == 0 or math.isnan(excess.offset / excess.slope):
            raise _General
        limit = 0.0 - excess.offset / excess.slope
        is_upper = (operator == "<=") == (excess.slope > 0)
        if operator == "==" or is_upper:
            self.upper[excess.element] = min(limit, self.upper.get(excess.element, math.inf))
        if operator == "==" or not is_upper:
            self.lower[excess.element] = max(limit, self.lower.get(excess.element, -math.inf))

    def _linear(self, node: Expression, bindings: Bindings) -> _Linear:
        evaluator = self._evaluator
        if node not in self._varying:
            self._varying[node] = evaluator.symbols.varies(node, bindings)
        if not self._varying[node]:
            return _Linear(evaluator.number(node, bindings))
        match node:
            case syntax.Name() | syntax.Subscript() if (
                entity := evaluator.symbols.find(node.name, node.span)
            ).is_unknown:
                if not any(evaluator.symbols.varies(index, bindings) for index in tree.subscripts(node)):
                    key = evaluator.key(tree.subscripts(node), bindings)
                    evaluator.dummies_at(entity, key, node.span)
                    return _Linear(0.0, 1.0, (entity, key))
            case syntax.Unary(operator="-"):
                return self._combined("-", _Linear(0.0), self._linear(node.operand, bindings))
            case syntax.Chain():
                total = self._linear(node.operands[0], bindings)
                for operator, operand in zip(node.operators, node.operands[1:]):
                    total = self._combined(operator, total, self._linear(operand, bindings))
                return total
        raise _General

    def _combined(self, operator: str, left: _Linear, right: _Linear) -> _Linear:
        element = left.element or right.element
        if operator in ("+", "-") and right.element in (None, element):
            sign = 1 if operator == "+" else -1
            return _Linear(left.offset + sign * right.offset, left.slope + sign * right.slope, element)
        if operator == "*" and not (left.element and right.element):
            return _Linear(left.offset * right.offset, left.slope * right.offset + right.slope * left.offset, element)
        if operator == "/" and right.element is None and right.offset != 0:
            return _Linear(left.offset / right.offset, left.slope / right.offset, element)
        raise _General
