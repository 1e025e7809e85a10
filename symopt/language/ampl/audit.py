"""Finds reads of elements that do not exist. Lowering fills such gaps with zeros, so the checker cannot see them."""

from __future__ import annotations

from collections.abc import Collection

from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.ampl.declarations import Declarations
from symopt.language.ampl.evaluate import Bindings, Evaluator, TooManySteps
from symopt.language.ampl.symbols import Entity
from symopt.language.ampl.tree import Key
from symopt.language.syntax import Expression

_PATIENCE = 200_000  # steps spent looking for a subscript outside its set, which AMPL itself would have refused


def audit(
    evaluator: Evaluator,
    declarations: Declarations,
    entities: Collection[Entity],
    assignments: Collection[tree.Assignment],
) -> None:
    """Missing data is looked for to the end; stray subscripts only while that is quick."""
    if not declarations.with_holes and not declarations.incomplete:
        return
    if not declarations.incomplete:
        evaluator.step_limit = evaluator.steps + _PATIENCE
    jobs = [(e.over, [e.formula, *(a.value for a in e.attributes if e.kind == "var")]) for e in entities]
    jobs += [(node.over, [node.value, node.target if tree.subscripts(node.target) else None]) for node in assignments]
    reader = _Reader(evaluator, declarations.with_holes | declarations.incomplete)
    try:
        for over, formulas in jobs:
            reader.over(over, [formula for formula in formulas if formula is not None], {})
    except TooManySteps:
        if declarations.incomplete:
            raise


class _Reader:
    """Goes through each read of the suspects, as AMPL would in building the problem."""

    def __init__(self, evaluator: Evaluator, suspects: set[str]) -> None:
        self._evaluator, self._symbols, self._suspects = evaluator, evaluator.symbols, suspects
        self._relevant: dict[Expression, bool] = {}
        self._varying: dict[Expression, bool] = {}

    def over(self, over: tree.Braces | None, formulas: list[Expression], bindings: Bindings) -> None:
        if not any(self._is_relevant(node) for node in (over, *formulas) if node is not None):
            return
        if over is not None and self._varies(over, bindings):
            return  # the checker refuses this
        for _, inner in self._evaluator.each(over, bindings):
            for formula in formulas:
                self._visit(formula, inner)

    def _is_relevant(self, node: Expression) -> bool:
        if node not in self._relevant:
            named = isinstance(node, syntax.Name | syntax.Subscript) and node.name in self._suspects
            self._relevant[node] = named or any(map(self._is_relevant, tree.children(node)))
        return self._relevant[node]

    def _varies(self, node: Expression, bindings: Bindings) -> bool:
        if node not in self._varying:
            self._varying[node] = self._symbols.varies(node, bindings)
        return self._varying[node]

    def _visit(self, node: Expression, bindings: Bindings) -> None:
        if not self._is_relevant(node):
            return
        match node:
            case syntax.Subscript() if node.name in self._suspects and not any(
                self._varies(i, bindings) for i in node.indices
            ):
                self._read(self._symbols.entities[node.name], self._evaluator.key(node.indices, bindings), node)
            case syntax.Conditional() if not self._varies(node.condition, bindings):
                self._visit(node.then if self._evaluator.holds(node.condition, bindings) else node.otherwise, bindings)
            case syntax.Chain() if node.operators[0] in ("and", "or"):
                for operand in node.operands:
                    if self._varies(operand, bindings):
                        self._visit(operand, bindings)
                    elif self._evaluator.holds(operand, bindings) == (node.operators[0] == "or"):
                        break
            case tree.Iterated():
                self.over(node.over, [node.body], bindings)
            case tree.Braces():
                self.over(node, [], bindings)
            case _:
                for child in tree.children(node):
                    self._visit(child, bindings)

    def _read(self, entity: Entity, key: Key, node: Expression) -> None:
        if key not in entity.values:
            self._evaluator.dummies_at(entity, key, node.span)
            if entity.kind == "param" and entity.formula is None and entity.values:
                raise ModelError(f"the param {tree.label(entity.name, key)} has no value", node.span)
