"""Lowers AMPL's sets to ranges and filters, or to tables of members where they have no such form."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.ampl import forms, tree
from symopt.language.ampl.facts import Extent, extreme
from symopt.language.ampl.indices import Indices
from symopt.language.ampl.listed import ListedSets
from symopt.language.ampl.scope import Hints, Loop, Lowers, Member, Scope
from symopt.language.ampl.symbols import Item
from symopt.language.syntax import Expression

_MAX_EXPANSIONS = 100_000  # of named sets into their definitions, which can double with each level of nesting
_MAX_SPELT_OUT = 8  # members of a literal set that a test compares one by one


class SetLowering(Indices):
    def __init__(self, lowering: Lowers) -> None:
        super().__init__(lowering.output)
        self._lowering, self._symbols = lowering, lowering.evaluator.symbols
        self._listed = ListedSets(lowering, self)
        self._expansions = 0
        self._placeholders = itertools.count()
        self._textual: dict[str, bool] = {}

    def reduction(
        self, span: Span, name: str, over: tree.Braces, scope: Scope, body: Callable[[Scope], Expression]
    ) -> Expression:
        with self.own_indices():
            loop = Loop()
            inner = self.enter(over, scope, loop)
            return syntax.Reduction(span, name, body(inner), loop.domain(span))

    # Named sets and indexings

    def _resolved(self, node: Expression, scope: Scope) -> tuple[Expression, Scope]:
        """The set that a name stands for, with the scope of its definition."""
        while True:
            self._expansions += 1
            if self._expansions > _MAX_EXPANSIONS and isinstance(node, syntax.Name | syntax.Subscript):
                raise ModelError("the definitions of sets are nested too deeply", node.span)
            if not isinstance(node, syntax.Name | syntax.Subscript):
                self._expansions -= 1
                return node, scope
            entity = self._symbols.find(node.name, node.span)
            subscripts = self._lowering.subscripts(node, scope)
            if entity.values or entity.formula is None or entity.name in self._symbols.uses(entity):
                return node, scope
            node, scope = entity.formula, self.scope_at(entity.over, subscripts, Scope())

    def _bound(self, item: Item, source: Expression, member: Member, scope: Scope) -> Scope:
        dummies = {part: value for part, value in zip(item.pattern, member) if isinstance(part, str)}
        return scope.bind(dummies, self.holds_text(item.members, scope), tree.Braces(source.span, (source,)))

    def _items(self, over: tree.Braces, scope: Scope) -> list[tuple[Item, Expression]]:
        items = self._symbols.items(over, scope.dummies)
        return list(zip(items, [over] if items[0].members is over else over.items))

    def _matched(
        self, over: tree.Braces, member: Member, scope: Scope
    ) -> tuple[list[tuple[Item, Member, Scope]], Scope]:
        """Share a member of the indexing out among its items."""
        rest, shares = member[::-1], []
        for item, source in self._items(over, scope):
            share = [
                self._lowering.number(part, scope) if isinstance(part, Expression) else rest.pop()
                for part in item.pattern
            ]
            shares.append((item, share, scope))
            scope = self._bound(item, source, share, scope)
        return shares, scope

    def scope_at(self, over: tree.Braces | None, member: Member, scope: Scope) -> Scope:
        """The scope inside an indexing, at one of its members."""
        if over is None:
            return scope
        scope = self._matched(over, member, scope)[1]
        return scope if over.condition is None else scope.given(over.condition)

    def holds_text(self, node: Expression, scope: Scope) -> bool:
        """Whether strings may be among the members."""
        if isinstance(node, tree.Interval):
            return False
        nodes = tree.descendants(node)
        names = {inner.name for inner in nodes if isinstance(inner, syntax.Name | syntax.Subscript)}
        if names & scope.textual or any(isinstance(inner, tree.Text) for inner in nodes):
            return True
        return any(self._is_textual(name) for name in names.difference(scope.dummies))

    def _is_textual(self, name: str) -> bool:
        if name not in self._textual:
            self._textual[name] = any(entity.has_strings() for entity in self._symbols.reach([name]))
        return self._textual[name]

    # Running over a set

    def enter(self, over: tree.Braces, scope: Scope, loop: Loop) -> Scope:
        """Make the loop run over an indexing, and return the scope inside it."""
        return self._enter(over, scope, loop, ())[1]

    def _enter(self, over: tree.Braces, scope: Scope, loop: Loop, hints: Hints) -> tuple[Member, Scope]:
        key: Member = []
        for item, source in self._items(over, scope):
            outer = iter(hints[len(key) :])
            names = [None if isinstance(part, Expression) else next(outer, None) or part for part in item.pattern]
            member = self._iterate(item.members, scope, loop, names)
            for part, value in zip(item.pattern, member):
                if isinstance(part, Expression):
                    loop.conditions.append(functools.partial(self._equals, value, part, scope))
                else:
                    key.append(value)
            scope = self._bound(item, source, member, scope)
        if over.condition is not None:
            loop.conditions.append(functools.partial(self._lowering.condition, over.condition, scope))
            scope = scope.given(over.condition)
        return key, scope

    def _equals(self, value: Expression, wanted: Expression, scope: Scope) -> Expression:
        return forms.binary(value, "==", self._lowering.number(wanted, scope))

    def _iterate(self, named: Expression, outer: Scope, loop: Loop, hints: Hints) -> Member:
        node, scope = self._resolved(named, outer)
        match node:
            case tree.Interval() if self._is_whole_range(node, scope):
                return [self.run(loop, hints[0], self._range(node, scope))]
            case tree.Braces() if not self._symbols.is_literal(node, scope.dummies):
                return self._enter(node, scope, loop, hints)[0]
            case tree.SetOperation(operator="cross"):
                split = self._symbols.dimension(node.left, scope.dummies) or 1
                return self._iterate(node.left, scope, loop, hints[:split]) + self._iterate(
                    node.right, scope, loop, hints[split:]
                )
            case tree.SetOperation(operator="diff" | "inter"):
                member = self._iterate(node.left, scope, loop, hints)
                keep = forms.negated if node.operator == "diff" else lambda test: test
                loop.conditions.append(lambda: keep(self.contains(node.right, member, scope)))
                return member
            case tree.SetOperation() | tree.Braces() if len(hints) == 1 and self._is_worth_a_filter(node, scope):
                if (covering := self.extents(node, scope)) is not None:
                    member = [self.run(loop, hints[0], syntax.Range(node.span, *covering[0][0]))]
                    loop.conditions.append(lambda: self.contains(node, member, scope))
                    return member
        return self._listed.iterate(named, outer, loop, hints)

    def _is_worth_a_filter(self, node: Expression, scope: Scope) -> bool:
        """A fixed list of members reads better as a list."""
        return isinstance(node, tree.SetOperation) or bool(scope.used_by(node))

    def _range(self, node: tree.Interval, scope: Scope) -> syntax.Range:
        ends = [self._lowering.number(part, scope) for part in (node.start, node.stop, node.step) if part is not None]
        return syntax.Range(node.span, *ends[: 2 if forms.is_number(ends[-1], 1) else 3])

    def _is_whole_range(self, node: tree.Interval, scope: Scope) -> bool:
        return not self._is_fraction(node.start, scope) and not (node.step and self._is_fraction(node.step, scope))

    def _is_fraction(self, node: Expression, scope: Scope) -> bool:
        """True only where that is known. Otherwise the checker has the last word."""
        if scope.used_by(node) or self._symbols.varies(node, scope.dummies):
            return False
        try:
            return self._lowering.evaluator.number(node, {}) % 1 > 0
        except ModelError:  # a parameter may get its value from the caller
            return False

    def measure(self, call: syntax.Call, outer: Scope) -> Expression | None:
        """`card`, `first` or `last` as a formula, if there is one."""
        self._symbols.dimension(call.arguments[0], outer.dummies)
        node, scope = self._resolved(call.arguments[0], outer)
        while isinstance(node, tree.Braces) and len(node.items) == 1 and node.condition is None:
            if isinstance(node.items[0], tree.Membership) or self._symbols.is_literal(node, scope.dummies):
                break
            node, scope = self._resolved(node.items[0], scope)
        span, one = call.span, forms.number(call.span, 1)
        if isinstance(node, tree.Interval) and node.step is None and self._is_whole_range(node, scope):
            first, last = self._lowering.number(node.start, scope), self._lowering.number(node.stop, scope)
            last = last if self.facts.is_whole(last) else forms.call(span, "floor", last)
            count = last if forms.is_number(first, 1) else forms.binary(forms.binary(last, "-", first), "+", one)
            return {"first": first, "last": last, "card": forms.call(span, "max", count, forms.number(span, 0))}[
                call.name
            ]
        if call.name == "card" and not isinstance(node, syntax.Name | syntax.Subscript):
            return self.reduction(span, "sum", tree.Braces(span, call.arguments), outer, lambda _: one)
        return None

    # Testing a member

    def contains(self, named: Expression, member: Member, outer: Scope) -> Expression:
        node, scope = self._resolved(named, outer)
        match node:
            case tree.Interval() if self._is_whole_range(node, scope):
                return self._in_range(self._range(node, scope), member[0])
            case tree.Braces() if not self._symbols.is_literal(node, scope.dummies):
                return forms.joined(node.span, "and", self.tests(node, member, scope))
            case tree.Braces() if len(node.items) <= _MAX_SPELT_OUT or scope.used_by(node):
                rows = [zip(member, tree.parts(item)) for item in node.items]
                tests = [forms.joined(node.span, "and", [self._equals(*pair, scope) for pair in row]) for row in rows]
                return forms.joined(node.span, "or", tests)
            case tree.SetOperation():
                return self._in_combination(node, member, scope)
            case syntax.Conditional():
                branches = [
                    [self._lowering.condition(test, scope), self.contains(branch, member, scope.given(test))]
                    for test, branch in ((node.condition, node.then), (forms.negated(node.condition), node.otherwise))
                ]
                return forms.joined(node.span, "or", [forms.joined(node.span, "and", branch) for branch in branches])
        return self._listed.contains(named, member, outer)

    def tests(self, over: tree.Braces, member: Member, scope: Scope, in_extents: bool = False) -> list[Expression]:
        """What a member of the indexing satisfies; with `in_extents`, less what its extents already say."""
        shares, inner = self._matched(over, member, scope)
        tests = [
            self.contains(item.members, share, at)
            for item, share, at in shares
            if not (in_extents and not at.used_by(item.members) and (self.extents(item.members, at) or (0, False))[1])
        ]
        return tests if over.condition is None else [*tests, self._lowering.condition(over.condition, inner)]

    def _in_range(self, over: syntax.Range, value: Expression) -> Expression:
        span, step = over.span, over.step or forms.number(over.span, 1)
        offset, zero = forms.binary(value, "-", over.start), forms.number(over.span, 0)
        if self.facts.is_nonnegative(step):
            inside = forms.between(over.start, value, over.stop)
        else:
            length = forms.binary(over.stop, "-", over.start)
            inside = forms.between(zero, forms.binary(offset, "/", step), forms.binary(length, "/", step))
        if over.step is None and self.facts.is_whole(value):
            return inside
        return forms.joined(span, "and", [inside, forms.binary(forms.binary(offset, "mod", step), "==", zero)])

    def _in_combination(self, node: tree.SetOperation, member: Member, scope: Scope) -> Expression:
        split = self._symbols.dimension(node.left, scope.dummies) or 1
        shares = (member[:split], member[split:]) if node.operator == "cross" else (member, member)
        left, right = self.contains(node.left, shares[0], scope), self.contains(node.right, shares[1], scope)
        if node.operator == "symdiff":
            one = forms.number(node.span, 1)
            return forms.binary(forms.guarded(left, one, 0), "!=", forms.guarded(right, one, 0))
        right = forms.negated(right) if node.operator == "diff" else right
        return forms.joined(node.span, "or" if node.operator == "union" else "and", [left, right])

    # The box around a set

    def extents(self, named: Expression, outer: Scope) -> tuple[list[Extent], bool] | None:
        """Ranges that cover the set, as formulas, and whether it fills them. None if they take a listing to find."""
        node, scope = self._resolved(named, outer)
        match node:
            case tree.Interval() if self._is_whole_range(node, scope):
                over = self._range(node, scope)
                if over.step is not None and not self.facts.is_nonnegative(over.step):
                    return None
                last = forms.call(node.span, "floor", over.stop) if self._is_fraction(node.stop, scope) else over.stop
                return [Extent(over.start, last)], over.step is None
            case tree.Braces() if not self._symbols.is_literal(node, scope.dummies):
                return self._indexing_extents(node, scope)
            case tree.Braces() if node.items and not any(isinstance(item, tree.Tuple) for item in node.items):
                if not any(self._is_fraction(item, scope) for item in node.items) and scope.used_by(node):
                    values = [self._lowering.number(item, scope) for item in node.items]
                    whole = not any(
                        isinstance(part, syntax.Chain) and "/" in part.operators for part in tree.descendants(*values)
                    )
                    return ([_hull([Extent(value, value) for value in values])], False) if whole else None
            case tree.SetOperation():
                return self._combined_extents(node, scope)
        return None

    def _indexing_extents(self, over: tree.Braces, scope: Scope) -> tuple[list[Extent], bool] | None:
        found: dict[str, Extent] = {}
        fills = over.condition is None
        for item, source in self._items(over, scope):
            covering = self.extents(item.members, scope)
            if covering is None or any(isinstance(part, Expression) for part in item.pattern):
                return None
            fills = fills and covering[1]
            stand_ins: Member = []
            for first, last in covering[0]:
                lowest, highest = extreme(first, found, greatest=False), extreme(last, found, greatest=True)
                if lowest is None or highest is None:
                    return None
                fills = fills and lowest is first and highest is last
                stand_ins.append(syntax.Name(over.span, name := f"?{next(self._placeholders)}"))
                found[name] = Extent(lowest, highest)
            scope = self._bound(item, source, stand_ins, scope)
        return list(found.values()), fills

    def _combined_extents(self, node: tree.SetOperation, scope: Scope) -> tuple[list[Extent], bool] | None:
        left = self.extents(node.left, scope)
        if left is None or node.operator in ("diff", "inter"):
            return left and (left[0], False)
        if (right := self.extents(node.right, scope)) is None:
            return None
        if node.operator == "cross":
            return left[0] + right[0], left[1] and right[1]
        return [_hull(pair) for pair in zip(left[0], right[0])], False


def _hull(extents: Sequence[Extent]) -> Extent:
    if len(extents) == 1:
        return extents[0]
    firsts, lasts = zip(*extents)
    return Extent(forms.call(firsts[0].span, "min", *firsts), forms.call(lasts[0].span, "max", *lasts))
