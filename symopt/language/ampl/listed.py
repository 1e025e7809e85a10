"""Sets that are no ranges or filters of ranges: their members are listed once, and kept in tables."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from symopt.language import syntax
from symopt.language.ampl import forms
from symopt.language.ampl.indices import Indices
from symopt.language.ampl.scope import Hints, Loop, Lowers, Member, Scope
from symopt.language.ampl.tree import Atom, Key
from symopt.language.syntax import Expression

_MAX_INDICATOR = 1_000_000  # places of a table that answers "is this a member?" in one look-up


class _Listing(NamedTuple):
    """The members are rows `first..last` of the table; without a table, they are those numbers themselves."""

    table: str | None
    first: Expression
    last: Expression


class ListedSets:
    def __init__(self, lowering: Lowers, indices: Indices) -> None:
        self._lowering, self._indices, self._output = lowering, indices, lowering.output
        self._listings: dict[str, _Listing] = {}
        self._indicators: dict[str, str] = {}

    def iterate(self, node: Expression, scope: Scope, loop: Loop, hints: Hints) -> Member:
        span, listing = node.span, self._listing(node, scope, len(hints))
        rows = syntax.Range(span, listing.first, listing.last)
        if listing.table is None:
            return [self._indices.run(loop, hints[0], rows)]
        row = self._indices.run(loop, "k", rows)
        if len(hints) == 1:
            return [forms.element(span, listing.table, [row])]
        return [
            forms.element(span, listing.table, [row, forms.number(span, column + 1)]) for column in range(len(hints))
        ]

    def _listing(self, node: Expression, scope: Scope, rank: int) -> _Listing:
        if not isinstance(node, syntax.Name):
            return self._new_listing(node, scope, rank)
        if node.name not in self._listings:
            self._listings[node.name] = self._new_listing(node, scope, rank)
        return self._listings[node.name]

    def _new_listing(self, node: Expression, scope: Scope, rank: int) -> _Listing:
        span, output, hint = node.span, self._output, getattr(node, "name", "set")
        sets = self._lowering.tabulate(node, scope, self._lowering.evaluator.members)
        keys = [key for members in sets.values() for key in members.keys]
        dummies = scope.used_by(node)
        if not dummies and rank == 1 and (ends := _consecutive(output.encode([key[0] for key in keys]))):
            return _Listing(None, forms.number(span, ends[0]), forms.number(span, ends[1]))
        table = output.member_table(f"{hint}_members", keys, rank, span)
        if not dummies:
            return _Listing(table, forms.number(span, 1), forms.number(span, len(keys)))
        lasts = dict(zip(sets, itertools.accumulate(float(len(members.keys)) for members in sets.values())))
        firsts = {key: last + 1 - len(sets[key].keys) for key, last in lasts.items()}
        box, at = output.box(sets, len(dummies), span), [scope.dummies[dummy] for dummy in dummies]
        first = forms.element(span, output.table(f"{hint}_first", firsts, box, 1, span), at)
        return _Listing(table, first, forms.element(span, output.table(f"{hint}_last", lasts, box, 0, span), at))

    def contains(self, node: Expression, member: Member, scope: Scope) -> Expression:
        if not scope.used_by(node) and (test := self._looked_up(node, member, scope)) is not None:
            return test
        span, loop = node.span, Loop()
        with self._indices.own_indices():
            row = self.iterate(node, scope, loop, [None] * len(member))
        same = forms.joined(span, "and", [forms.binary(left, "==", right) for left, right in zip(row, member)])
        count = syntax.Reduction(span, "sum", forms.number(span, 1), syntax.Domain(tuple(loop.clauses), same))
        return forms.binary(count, ">", forms.number(span, 0))

    def _looked_up(self, node: Expression, member: Member, scope: Scope) -> Expression | None:
        """A test by the set's box and a table of ones, if the members are whole and the box is not too large."""
        span, output = node.span, self._output
        keys = self._lowering.tabulate(node, scope, self._lowering.evaluator.members)[()].keys
        columns = [output.encode(column) for column in zip(*keys)]
        if not keys or not all(value.is_integer() for column in columns for value in column):
            return None
        if (size := math.prod(max(column) - min(column) + 1 for column in columns)) > _MAX_INDICATOR:
            return None
        box = output.box(keys, len(member), span)
        tests = [
            forms.between(forms.number(span, a), value, forms.number(span, b)) for (a, b), value in zip(box, member)
        ]
        unsure = [value for value in member if not self._indices.facts.is_whole(value)]
        tests += [forms.binary(value, "==", forms.call(span, "floor", value)) for value in unsure]
        if size > len(keys):
            name = node.name if isinstance(node, syntax.Name) else ""
            if not name or name not in self._indicators:
                ones: dict[Key, Atom] = dict.fromkeys(keys, 1.0)
                self._indicators[name] = output.table(f"in_{name or 'set'}", ones, box, 0, span)
            tests.append(forms.binary(forms.element(span, self._indicators[name], member), "==", forms.number(span, 1)))
        return forms.joined(span, "and", tests)


def _consecutive(values: tuple[float, ...]) -> tuple[float, float] | None:
    """The ends of distinct values that fill a range."""
    if values and all(value.is_integer() for value in values) and max(values) - min(values) + 1 == len(values):
        return min(values), max(values)
    return None
