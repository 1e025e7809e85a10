"""Lowers AMPL's declarations and closing assignments to statements of the .opt language."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.ampl import forms, tree
from symopt.language.ampl.expressions import Lowering
from symopt.language.ampl.facts import Extent
from symopt.language.ampl.scope import Loop, Scope
from symopt.language.ampl.symbols import Entity
from symopt.language.ampl.tree import Key
from symopt.language.syntax import Expression, Statement


class _Frame(NamedTuple):
    """The box on which an entity is declared. `inside` picks its true elements, where the box has holes."""

    extents: list[Extent]
    indices: list[Expression]
    scope: Scope
    inside: Expression | None = None

    def clauses(self, *formulas: Expression | None) -> tuple[syntax.Clause, ...]:
        """The dimensions, with a name for each index that the formulas read."""
        names = [getattr(index, "name", "") for index in self.indices]
        used = tree.mentions(*formulas) if names else set()
        return tuple(
            forms.dimension(index.span, name if used.intersection(names) else None, *extent)
            for name, index, extent in zip(names, self.indices, self.extents)
        )


class Declarations:
    def __init__(self, lowering: Lowering) -> None:
        self._lowering, self._sets, self._output = lowering, lowering.sets, lowering.output
        self._evaluator, self._symbols = lowering.evaluator, lowering.symbols
        self.with_holes: set[str] = set()
        self.incomplete: set[str] = set()  # parameters for which some element has no value

    def lower(self, entity: Entity) -> list[Statement]:
        with self._sets.own_indices():
            if entity.is_unknown:
                return self._variable(entity)
            return [self._parameter(entity) if entity.kind == "param" else self._defined_variable(entity)]

    def _keys(self, entity: Entity) -> list[Key]:
        return [key for key, _ in self._evaluator.each(entity.over, {})]

    def _frame(self, entity: Entity, for_literal: bool) -> _Frame:
        over, span = entity.over, entity.span
        if over is None:
            return _Frame([], [], Scope())
        covering = self._sets.extents(over, Scope())
        has_formulas = covering is not None and (covering[1] or not for_literal)
        if covering is not None and has_formulas:
            extents, fills = covering
        else:
            self._output.consulted |= tree.mentions(over)
            keys = self._keys(entity)
            box = self._output.box(keys, self._symbols.arity(entity), span)
            extents = [Extent(forms.number(span, first), forms.number(span, last)) for first, last in box]
            fills = len(keys) == math.prod(last - first + 1 for first, last in box)
        hints = [
            part for item in self._symbols.items(over, ()) for part in item.pattern if not isinstance(part, Expression)
        ]
        indices: list[Expression] = [
            self._sets.new_index(hint, extent.first, span) for hint, extent in zip(hints, extents)
        ]
        scope = self._sets.scope_at(over, indices, Scope())
        if not fills:
            self.with_holes.add(entity.name)
        if fills or (for_literal and entity.kind == "param"):
            return _Frame(extents, indices, scope)
        return _Frame(
            extents, indices, scope, forms.joined(span, "and", self._sets.tests(over, indices, Scope(), has_formulas))
        )

    def _literal(self, entity: Entity) -> Expression:
        """Every element's value, from data, commands and the formula."""
        keys = self._keys(entity)
        if any(key not in entity.values for key in keys):
            self._output.consulted |= tree.mentions(entity.formula) - self._symbols.dummies(entity.over) - {entity.name}
            if entity.formula is None and entity.kind == "param":
                self.incomplete.add(entity.name)
        known = keys if entity.formula is not None else [key for key in keys if key in entity.values]
        values = {key: self._evaluator.element(entity, key, entity.span) for key in known}
        box = self._output.box(keys, self._symbols.arity(entity), entity.span)
        literal = self._output.literal(values, box, 0, entity.data_span or entity.span)
        if len(known) > len(entity.values) or not isinstance(literal, syntax.ArrayLiteral):
            self._output.consulted |= tree.mentions(entity.over)  # or another size could pass unnoticed
        return literal

    def _formula(self, formula: Expression | None, frame: _Frame, in_holes: float = 0) -> Expression | None:
        if formula is None:
            return None
        lowered = self._lowering.number(formula, frame.scope)
        return lowered if forms.is_number(lowered, in_holes) else forms.guarded(frame.inside, lowered, in_holes)

    def _parameter(self, entity: Entity) -> Statement:
        as_literal = bool(entity.values) or entity.name in self._symbols.uses(entity)
        frame = self._frame(entity, as_literal)
        if as_literal:
            return syntax.Param(entity.span, self._output.name_of(entity), frame.clauses(), self._literal(entity))
        value = self._formula(entity.formula, frame)
        return syntax.Param(entity.span, self._output.name_of(entity), frame.clauses(value), value)

    def _defined_variable(self, entity: Entity) -> Statement:
        if entity.name in self._symbols.uses(entity):
            raise ModelError(f"recursive defined variables, such as '{entity.name}', are not supported", entity.span)
        frame = self._frame(entity, for_literal=False)
        value = self._formula(entity.definition, frame)
        assert value is not None
        return syntax.Let(entity.span, self._output.name_of(entity), frame.clauses(value), value)

    def _variable(self, entity: Entity) -> list[Statement]:
        span, name = entity.span, self._output.name_of(entity)
        frame = self._frame(entity, bool(entity.values or entity.lower or entity.upper))
        start = self._literal(entity) if entity.values else self._formula(entity.default, frame)
        lower, upper = self._bound(entity, frame, is_upper=False), self._bound(entity, frame, is_upper=True)
        bounds = (
            (lower or forms.number(span, -math.inf), upper or forms.number(span, math.inf)) if lower or upper else None
        )
        statements: list[Statement] = [syntax.Var(span, name, frame.clauses(start, lower, upper), bounds, start)]
        if frame.inside is not None:
            holes = syntax.Domain(frame.clauses(*frame.indices), forms.negated(frame.inside))
            statements.append(syntax.Assignment(span, "fix", name, tuple(frame.indices), None, holes))
        return statements + self._fixings(entity, name)

    def _bound(self, entity: Entity, frame: _Frame, is_upper: bool) -> Expression | None:
        """The tightest of the declared bounds and those that constraints gave."""
        span, none = entity.span, math.inf if is_upper else -math.inf
        limits = []
        for attribute in entity.attributes:
            if attribute.value is not None and attribute.word in ("interval", "<=" if is_upper else ">="):
                ends = tree.parts(attribute.value) if attribute.word == "interval" else [attribute.value]
                limits.append(self._lowering.number(ends[-is_upper], frame.scope))
        if given := entity.upper if is_upper else entity.lower:
            limits.append(self._given_bound(entity, dict(given), frame, none))
        if not limits:
            return None
        tightest = limits[0] if len(limits) == 1 else forms.call(span, "min" if is_upper else "max", *limits)
        return forms.guarded(frame.inside, tightest, none)

    def _given_bound(self, entity: Entity, limits: dict[Key, tree.Atom], frame: _Frame, none: float) -> Expression:
        box = self._output.box(self._keys(entity), len(frame.indices), entity.span)
        self._output.consulted |= tree.mentions(entity.over)
        if not isinstance(uniform := self._output.literal(limits, box, none, entity.span), syntax.ArrayLiteral):
            return uniform
        hint = f"{entity.name}_{'upper' if none > 0 else 'lower'}"
        return forms.element(entity.span, self._output.table(hint, limits, box, none, entity.span), frame.indices)

    def _fixings(self, entity: Entity, name: str) -> list[Statement]:
        span = entity.span
        return [
            syntax.Assignment(span, "fix", name, tuple(forms.number(span, part) for part in key))
            for key in sorted(self._output.subscripts(entity.fixed, span))
        ]

    def assignment(self, node: tree.Assignment) -> Statement:
        entity = self._symbols.entities[node.target.name]
        with self._sets.own_indices():
            loop = Loop()
            scope = Scope() if node.over is None else self._sets.enter(node.over, Scope(), loop)
            whole = isinstance(node.target, syntax.Name) and node.kind == "fix" and node.value is None
            indices: Sequence[Expression] = () if whole else self._lowering.subscripts(node.target, scope)
            value = None if node.value is None else self._lowering.number(node.value, scope)
            domain = None if node.over is None else loop.domain(node.span)
        name = self._output.name_of(entity)
        return syntax.Assignment(
            node.span, "fix" if node.kind == "fix" else "start", name, tuple(indices), value, domain
        )

    def constraint(self, entity: Entity) -> Statement:
        relation = entity.definition
        if not isinstance(relation, syntax.Chain) or relation.operators[0] not in tree.COMPARATORS:
            raise ModelError("a logical constraint is not supported; compare two sides with <=, >= or =", entity.span)
        with self._sets.own_indices():
            loop = Loop()
            scope = Scope() if entity.over is None else self._sets.enter(entity.over, Scope(), loop)
            sides = tuple(self._lowering.number(side, scope) for side in relation.operands)
            domain = None if entity.over is None else loop.domain(entity.span)
        name = self._output.spelling_of(entity)
        return syntax.Constraint(entity.span, name, syntax.Chain(relation.span, sides, relation.operators), domain)
