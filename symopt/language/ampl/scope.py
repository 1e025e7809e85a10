"""Where an expression stands while it is lowered, and tables of its values for when it has no formula."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.ampl import forms, tree
from symopt.language.ampl.evaluate import Bindings, Evaluator
from symopt.language.ampl.output import Output
from symopt.language.ampl.tree import Key
from symopt.language.syntax import Expression

T = TypeVar("T")
Member = list[Expression]
Hints = Sequence[str | None]  # a name for the index of each component, where the model has one


@dataclass
class Loop:
    """The clauses of a sum. Its conditions are lowered last, when all of its indices have their names."""

    clauses: list[syntax.Clause] = field(default_factory=list)
    conditions: list[Callable[[], Expression]] = field(default_factory=list)

    def domain(self, span: Span) -> syntax.Domain:
        conditions = [lower() for lower in self.conditions]
        return syntax.Domain(tuple(self.clauses), forms.joined(span, "and", conditions) if conditions else None)


@dataclass(frozen=True)
class Step:
    """One indexing or condition on the way to an expression, and the steps outside it."""

    outer: Step | None
    over: tree.Braces | None = None
    condition: Expression | None = None


@dataclass(frozen=True)
class Scope:
    dummies: Mapping[str, Expression] = field(default_factory=dict)  # each as it is written in the result
    textual: frozenset[str] = frozenset()  # the dummies that may stand for strings
    step: Step | None = None

    def bind(self, dummies: Mapping[str, Expression], textual: bool, over: tree.Braces) -> Scope:
        """Enter one more item of an indexing."""
        flagged = self.textual.union(dummies) if textual else self.textual.difference(dummies)
        return Scope({**self.dummies, **dummies}, flagged, Step(self.step, over))

    def given(self, condition: Expression, holds: bool = True) -> Scope:
        condition = condition if holds else syntax.Unary(condition.span, "not", condition)
        return dataclasses.replace(self, step=Step(self.step, condition=condition))

    def used_by(self, node: Expression) -> list[str]:
        """The dummies that the expression reads."""
        names = tree.mentions(node) if self.dummies else set()
        return [dummy for dummy in self.dummies if dummy in names]


def tabulate(
    node: Expression,
    scope: Scope,
    evaluator: Evaluator,
    compute: Callable[[Expression, Bindings], T],
    consulted: set[str],
) -> dict[Key, T]:
    """The node's value wherever its dummies can stand, keyed by `scope.used_by(node)`. Adds to `consulted`."""
    if evaluator.symbols.varies(node, scope.dummies):
        raise ModelError("this is supported only where it does not depend on a variable", node.span)
    consulted |= tree.mentions(node).difference(scope.dummies)
    dummies = scope.used_by(node)
    values: dict[Key, T] = {}
    for bindings in _occurring(scope.step, evaluator, scope.dummies, consulted) if dummies else [{}]:
        key = tuple([bindings[dummy] for dummy in dummies])
        if key not in values:
            values[key] = compute(node, bindings)
    return values


def _occurring(
    step: Step | None, evaluator: Evaluator, dummies: Collection[str], consulted: set[str]
) -> list[Bindings]:
    if step is None:
        return [{}]
    outer = _occurring(step.outer, evaluator, dummies, consulted)
    if step.condition is not None and evaluator.symbols.varies(step.condition, dummies):
        return outer
    consulted |= tree.mentions(step.over, step.condition).difference(dummies)
    if step.over is None:
        return [bindings for bindings in outer if evaluator.holds(step.condition, bindings)]
    return [inner for bindings in outer for _, inner in evaluator.each(step.over, bindings)]


class Lowers(Protocol):
    """What sets need of the lowering of expressions, which in turn needs them."""

    evaluator: Evaluator
    output: Output

    def number(self, node: Expression, scope: Scope) -> Expression: ...

    def condition(self, node: Expression, scope: Scope) -> Expression: ...

    def subscripts(self, node: syntax.Name | syntax.Subscript, scope: Scope) -> list[Expression]: ...

    def tabulate(
        self, node: Expression, scope: Scope, compute: Callable[[Expression, Bindings], T]
    ) -> dict[Key, T]: ...
