"""Lowers AMPL's expressions to those of the .opt language."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.ampl import forms, functions, tree
from symopt.language.ampl.evaluate import Bindings, Evaluator
from symopt.language.ampl.output import Output
from symopt.language.ampl.scope import Scope, tabulate
from symopt.language.ampl.sets import SetLowering
from symopt.language.ampl.tree import Key
from symopt.language.lalr import too_deep
from symopt.language.syntax import Expression
from symopt.runtime.limits import MAX_NESTING

T = TypeVar("T")
_MAX_REPEATED = 2_000  # nodes of an operand that is written out twice, which doubles with each level of nesting
_SPECIAL = frozenset({"less", "div", "mod"})


class Lowering:
    def __init__(self, evaluator: Evaluator, output: Output) -> None:
        self.evaluator, self.symbols, self.output = evaluator, evaluator.symbols, output
        self.sets = SetLowering(self)
        self._arities: dict[str, int] = {}

    def number(self, node: Expression, scope: Scope) -> Expression:
        match node:
            case syntax.Number():
                return node if 0 <= node.value < float("inf") else forms.number(node.span, node.value)
            case syntax.Name() | syntax.Subscript():
                return self._reference(node, scope)
            case syntax.Chain() if node.operators[0] in functions.ARITHMETIC:
                return self._arithmetic(node, scope)
            case syntax.Power():
                return syntax.Power(node.span, self.number(node.base, scope), self.number(node.exponent, scope))
            case syntax.Unary(operator="-"):
                return syntax.Unary(node.span, "-", self.number(node.operand, scope))
            case syntax.Call():
                return self._call(node, scope)
            case syntax.Conditional():
                then = self.number(node.then, scope.given(node.condition))
                otherwise = self.number(node.otherwise, scope.given(node.condition, holds=False))
                return syntax.Conditional(node.span, self.condition(node.condition, scope), then, otherwise)
            case tree.Iterated(operator="sum" | "prod" | "min" | "max"):
                return self.sets.reduction(
                    node.span, node.operator, node.over, scope, lambda at: self.number(node.body, at)
                )
            case tree.Text():
                return forms.number(node.span, *self.output.encode([node.value]))
        if _is_condition(node):
            return forms.guarded(self.condition(node, scope), forms.number(node.span, 1), 0)
        raise ModelError("a number is needed here, not a set or tuple", node.span)

    def condition(self, node: Expression, scope: Scope) -> Expression:
        match node:
            case syntax.Chain() if node.operators[0] in ("and", "or"):
                operands = []
                for operand in node.operands:
                    operands.append(self.condition(operand, scope))
                    scope = scope.given(operand, holds=node.operators[0] == "and")
                return forms.joined(node.span, node.operators[0], operands)
            case syntax.Chain() if node.operators[0] in tree.COMPARATORS:
                return self._comparison(node, scope)
            case syntax.Unary(operator="not"):
                return forms.negated(self.condition(node.operand, scope))
            case tree.Membership():
                member = [self.number(part, scope) for part in tree.parts(node.member)]
                if self.symbols.dimension(node.members, scope.dummies) not in (0, len(member)):
                    raise ModelError(f"the members of this set do not have {len(member)} component(s)", node.span)
                return self.sets.contains(node.members, member, scope)
            case tree.Iterated(operator="exists" | "forall"):
                return self._quantified(node, scope)
            case tree.SetOperation(operator="within"):
                return _nonzero(self.tabulated(node, scope))
        return _nonzero(self.number(node, scope))

    def _quantified(self, node: tree.Iterated, scope: Scope) -> Expression:
        """Count the examples, or the counterexamples."""
        exists = node.operator == "exists"

        def count(inner: Scope) -> Expression:
            test = self.condition(node.body, inner)
            return forms.guarded(test if exists else forms.negated(test), forms.number(node.span, 1), 0)

        total = self.sets.reduction(node.span, "sum", node.over, scope, count)
        return forms.binary(total, ">" if exists else "==", forms.number(node.span, 0))

    def _comparison(self, node: syntax.Chain, scope: Scope) -> Expression:
        textual = [self.may_be_text(operand, scope) for operand in node.operands]
        if any(textual) and not (all(textual) and set(node.operators) <= {"==", "!="}):
            return _nonzero(self.tabulated(node, scope))  # the numbers that stand for strings keep only their identity
        return syntax.Chain(
            node.span, tuple([self.number(operand, scope) for operand in node.operands]), node.operators
        )

    def may_be_text(self, node: Expression, scope: Scope) -> bool:
        match node:
            case syntax.Name() if node.name in scope.dummies:
                return node.name in scope.textual
            case syntax.Name() | syntax.Subscript():
                entity = self.symbols.entities.get(node.name)
                return entity is not None and entity.attribute("symbolic") is not None
            case syntax.Conditional():
                return self.may_be_text(node.then, scope) or self.may_be_text(node.otherwise, scope)
            case syntax.Call() if node.name in functions.ON_SETS and node.name not in ("card", "ord", "ord0"):
                return any(self.sets.holds_text(argument, scope) for argument in node.arguments)
        return isinstance(node, tree.Text)

    def _reference(self, node: syntax.Name | syntax.Subscript, scope: Scope) -> Expression:
        if isinstance(node, syntax.Name) and node.name in scope.dummies:
            value = scope.dummies[node.name]
            return syntax.Name(node.span, value.name) if isinstance(value, syntax.Name) else value
        if node.name == "Infinity":
            return syntax.Name(node.span, "inf")
        entity = self.symbols.find(node.name, node.span)
        if entity.kind not in ("param", "var"):
            raise ModelError(f"a number is needed here, and '{node.name}' is not a param or var", node.span)
        name, indices = self.output.name_of(entity), self.subscripts(node, scope)
        return node if name == node.name and not indices else forms.element(node.span, name, indices)

    def subscripts(self, node: syntax.Name | syntax.Subscript, scope: Scope) -> list[Expression]:
        if node.name not in self._arities:
            self._arities[node.name] = self.symbols.arity(self.symbols.entities[node.name])
        indices = [self.number(part, scope) for index in tree.subscripts(node) for part in tree.parts(index)]
        if len(indices) != self._arities[node.name]:
            raise ModelError(
                f"'{node.name}' takes {self._arities[node.name]} subscript(s), not {len(indices)}", node.span
            )
        return indices

    def _arithmetic(self, node: syntax.Chain, scope: Scope) -> Expression:
        lowered = [self.number(operand, scope) for operand in node.operands]
        if _SPECIAL.isdisjoint(node.operators):
            return syntax.Chain(node.span, tuple(lowered), node.operators)
        if sum(operator in _SPECIAL for operator in node.operators) > MAX_NESTING:
            raise too_deep(node.span)
        operands: list[Expression] = lowered[:1]
        operators: list[str] = []
        for operator, right in zip(node.operators, lowered[1:]):
            if operator in _SPECIAL:
                left = syntax.Chain(node.span, tuple(operands), tuple(operators)) if operators else operands[0]
                operands, operators = [self._special(node.span, left, operator, right)], []
            else:
                operands.append(right)
                operators.append(operator)
        return syntax.Chain(node.span, tuple(operands), tuple(operators)) if operators else operands[0]

    def _special(self, span: Span, left: Expression, operator: str, right: Expression) -> Expression:
        """`less`; and `div` and `mod`, which in AMPL round towards zero and in .opt downwards."""
        if operator == "less":
            return forms.call(span, "max", forms.binary(left, "-", right, span), forms.number(span, 0))
        result = forms.binary(self._magnitude(left), operator, self._magnitude(right), span)
        if operator == "div" and not (self.sets.facts.is_whole(left) and self.sets.facts.is_whole(right)):
            # AMPL truncates the rounded quotient, so that 1 div 0.1 is 10.
            result = forms.call(span, "floor", forms.binary(self._magnitude(left), "/", self._magnitude(right), span))
        for operand in (right, left) if operator == "div" else (left,):
            result = self._with_sign_of(operand, result)
        return result

    def _magnitude(self, node: Expression) -> Expression:
        return node if self.sets.facts.is_nonnegative(node) else forms.call(node.span, "abs", node)

    def _with_sign_of(self, node: Expression, magnitude: Expression) -> Expression:
        if self.sets.facts.is_nonnegative(node):
            return magnitude
        return forms.binary(forms.call(node.span, "sign", _repeatable(node)), "*", magnitude, magnitude.span)

    def _call(self, node: syntax.Call, scope: Scope) -> Expression:
        functions.check_call(node)
        if node.name in functions.SHARED:
            arguments = [self.number(argument, scope) for argument in node.arguments]
            if node.name in ("min", "max") and len(arguments) == 1:
                return arguments[0]
            return syntax.Call(node.span, node.name, tuple(arguments))
        if node.name in ("round", "trunc") and len(node.arguments) == 1:
            value = self.number(node.arguments[0], scope)
            shifted = forms.binary(self._magnitude(value), "+", forms.number(node.span, 0.5 * (node.name == "round")))
            return self._with_sign_of(value, forms.call(node.span, "floor", shifted))
        if node.name in ("card", "first", "last") and (formula := self.sets.measure(node, scope)) is not None:
            return formula
        return self.tabulated(node, scope)

    def tabulate(self, node: Expression, scope: Scope, compute: Callable[[Expression, Bindings], T]) -> dict[Key, T]:
        return tabulate(node, scope, self.evaluator, compute, self.output.consulted)

    def tabulated(self, node: Expression, scope: Scope) -> Expression:
        """A constant that has no formula in .opt, as a number or as a look-up by the dummies that it reads."""
        values, dummies = self.tabulate(node, scope, self.evaluator.value), scope.used_by(node)
        if not dummies:
            return forms.number(node.span, *self.output.encode([values[()]]))
        box = self.output.box(values, len(dummies), node.span)
        name = self.output.table(f"{getattr(node, 'name', 'test')}_table", values, box, 0, node.span)
        return forms.element(node.span, name, [scope.dummies[dummy] for dummy in dummies])


def _is_condition(node: Expression) -> bool:
    if isinstance(node, tree.Iterated | tree.SetOperation):
        return node.operator in ("exists", "forall", "within")
    return isinstance(node, syntax.Chain | syntax.Unary | tree.Membership)


def _nonzero(node: Expression) -> Expression:
    return forms.binary(node, "!=", forms.number(node.span, 0))


def _repeatable(node: Expression) -> Expression:
    if len(tree.descendants(node)) > _MAX_REPEATED:
        raise ModelError("this operand of 'div', 'mod' or rounding is too long; name it first", node.span)
    return node
