"""Differentiating by a general element `x[k]`, with sums kept as sums.

A derivative is a sum of parts, each of which counts only where some subscripts equal the indices k. Inside a sum, such
an equation is solved for an index of the sum where it can be, and is otherwise left as a filter.

This is the one chain rule between arrays beside the compiler's sweeps. A sweep scatters numbers into places, and a
reader wants the formula that one place gathers. Within a term, both use `ir.derivatives`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from symopt.export.named import Named
from symopt.export.tidy import Tidier
from symopt.ir.derivatives import gradient, plus, times
from symopt.ir.nodes import MINUS_ONE, ONE, ZERO, Node, all_of, apply, make, reduction, with_indices
from symopt.ir.problem import Array, Definition, Variable, new_index
from symopt.language.check.subscripts import where

Matches = tuple[tuple[Node, Node], ...]  # each subscript, and the index that it must equal
Parts = dict[Matches, Node]
Slopes = dict[Variable, Parts]

_MAX_INLINED = 60  # nodes; a longer derivative of a `let` gets a line of its own, so that chains of them do not swell


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Partial(Definition):
    """A derivative of `of`. Its subscripts are those of `of`, followed by those of each variable in `by`."""

    of: Array
    by: tuple[Variable, ...]


class Differentiator:
    """By each variable in `indices`, at the element that these name. `partials` may be shared with another."""

    def __init__(
        self,
        named: Named,
        indices: Mapping[Variable, tuple[Node, ...]],
        tidy: Tidier,
        partials: dict[tuple[Array, Variable], Partial],
    ) -> None:
        self._named, self._indices, self._tidy, self._partials = named, indices, tidy, partials
        self._of_lets: dict[Array, Slopes] = {}
        self._of_reductions: dict[Node, Slopes] = {}

    def derivatives(self, array: Definition, least_offset: int = 0) -> Iterator[Partial]:
        """Those that are not zero, by the variables from `least_offset` on."""
        slopes = self._slopes(self._named.bodies[array])
        for variable in sorted(slopes, key=lambda variable: variable.offset):
            if variable.offset >= least_offset:
                partial = self.partial(array, variable, slopes[variable])
                if partial.body is not ZERO:
                    yield partial

    def partial(self, array: Definition, variable: Variable, parts: Parts) -> Partial:
        if (array, variable) not in self._partials:
            terms = (apply("select", _equations(matches), part, 0) for matches, part in parts.items())
            body = self._tidy(reduce(plus, terms, ZERO))
            of, by = (array.of, (*array.by, variable)) if isinstance(array, Partial) else (array, (variable,))
            name = f"d{len(by) if len(by) > 1 else ''}{of.name}_{'_'.join('d' + each.name for each in by)}"
            frame = array.shape + variable.shape, array.lows + variable.lows, array.indices + self._indices[variable]
            partial = Partial(self._named.claim(name), array.span, *frame, body, of=of, by=by)
            self._partials[array, variable], self._named.bodies[partial] = partial, body
        return self._partials[array, variable]

    def _slopes(self, root: Node) -> Slopes:
        total: Slopes = {}
        for leaf, weight in gradient(root).items():
            for variable, parts in self._of_leaf(leaf).items():
                for matches, part in parts.items():
                    _credit(total, variable, matches, times(weight, part))
        return total

    def _of_leaf(self, leaf: Node) -> Slopes:
        if leaf.op == "reduce":
            if leaf not in self._of_reductions:
                self._of_reductions[leaf] = self._of_reduction(leaf)
            return self._of_reductions[leaf]
        if isinstance(array := leaf.value, Variable):
            return {array: {tuple(zip(leaf.args, self._indices[array])): ONE}} if array in self._indices else {}
        places, slopes = dict(zip(array.indices, leaf.args)), Slopes()
        for variable, parts in self._of_let(array).items():
            for matches, part in parts.items():
                _credit(slopes, variable, _moved(matches, places), with_indices(part, places))
        return slopes

    def _of_let(self, let: Definition) -> Slopes:
        if let not in self._of_lets:
            slopes = self._of_lets[let] = self._slopes(self._named.bodies[let])
            for variable, parts in slopes.items():
                parts = slopes[variable] = {matches: self._tidy(part) for matches, part in parts.items()}
                if sum(part.size for part in parts.values()) > _MAX_INLINED:
                    partial = self.partial(let, variable, parts)
                    slopes[variable] = {(): partial.at(*let.indices, *self._indices[variable])}
        return self._of_lets[let]

    def _of_reduction(self, node: Node) -> Slopes:
        body, *clauses = node.args
        weight, slopes = share_of(node), Slopes()
        for variable, parts in self._slopes(body).items():
            for matches, part in parts.items():
                _credit(slopes, variable, *self._summed(matches, times(weight, part), clauses))
        return slopes

    def _summed(self, matches: Matches, term: Node, clauses: Sequence[Node]) -> tuple[Matches, Node]:
        outer: Matches = ()
        while matches:
            (subscript, wanted), matches = matches[0], matches[1:]
            overs = [clause for clause in clauses if clause.op == "over" and clause.args[0] in subscript.free]
            if not overs:
                outer += ((subscript, wanted),)
            elif (solved := self._solved(subscript, overs[-1].args[0], wanted)) is None:
                clauses = [*clauses, *where(apply("eq", subscript, wanted))]
            else:
                place = {overs[-1].args[0]: solved}
                clauses = [_membership(c, solved) if c is overs[-1] else with_indices(c, place) for c in clauses]
                matches, term = _moved(matches, place), with_indices(term, place)
        if any(clause.op == "over" for clause in clauses):
            return outer, reduction("sum", term, clauses)
        return outer, apply("select", all_of(clause.args[0] for clause in clauses), term, 0)

    def _solved(self, subscript: Node, index: Node, wanted: Node) -> Node | None:
        """The value of `index` at which `subscript` is `wanted`, if the subscript is ±index plus something else."""
        for sign in (1, -1):
            if index not in (rest := self._tidy(subscript - sign * index)).free:
                return self._tidy(wanted - rest if sign > 0 else rest - wanted)
        return None


def _credit(slopes: Slopes, variable: Variable, matches: Matches, part: Node) -> None:
    parts = slopes.setdefault(variable, {})
    parts[matches] = plus(parts.get(matches, ZERO), part)


def _moved(matches: Matches, places: Mapping[Node, Node]) -> Matches:
    return tuple((with_indices(subscript, places), wanted) for subscript, wanted in matches)


def _equations(matches: Matches) -> Node:
    return all_of(apply("eq", wanted, subscript) for subscript, wanted in matches)


def _membership(over: Node, value: Node) -> Node:
    """The filter that `value` is in the range."""
    _, start, stop, step = over.args
    upward = all_of([apply("le", start, value), apply("le", value, stop)])
    downward = all_of([apply("le", stop, value), apply("le", value, start)])
    within = apply("or", apply("and", apply("lt", 0, step), upward), apply("and", apply("lt", step, 0), downward))
    on_a_step = ONE if step in (ONE, MINUS_ONE) else apply("eq", apply("mod", value - start, step), 0)
    return make("where", (apply("and", within, on_a_step),))


def share_of(node: Node) -> Node:
    """The derivative of a reduction by one of its terms. Terms that tie for an extreme share it equally."""
    body, *clauses = node.args
    if node.value == "sum":
        return ONE
    others = {c.args[0]: new_index(c.args[0].value.name) for c in clauses if c.op == "over"}
    other_body, other_clauses = with_indices(body, others), [with_indices(clause, others) for clause in clauses]
    if node.value == "prod":
        differs = reduce(lambda a, b: apply("or", a, b), (apply("ne", other, own) for own, other in others.items()))
        return reduction("prod", other_body, [*other_clauses, *where(differs)])
    extreme = reduction(node.value, other_body, other_clauses)
    ties = reduction("sum", apply("select", apply("eq", body, extreme), 1, 0), clauses)
    return apply("select", apply("eq", body, extreme), 1 / ties, 0)
