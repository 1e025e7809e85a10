"""Making the chain rule's output readable: like terms and factors are collected, and nothing is multiplied out.

Unlike the compiler's rewrites, these may widen a formula's domain: `x/x` becomes 1.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

from symopt.export.box import Box
from symopt.ir.nodes import ONE, ZERO, Node, all_of, apply, conjuncts, const, is_sum, postorder, rebuilt, reduction
from symopt.language.check.subscripts import where

_PRODUCTS = ("mul", "strong", "div", "neg", "power", "sqrt", "const")
_SUMS = ("add", "sub", "neg")
_MODERATE = 1e100  # coefficients are multiplied together only while that is safe


class Term(NamedTuple):
    """The coefficient times the factors to their powers where all the guards hold, and 0 elsewhere."""

    coefficient: float
    factors: dict[Node, float]
    guards: tuple[Node, ...] = ()


class Tidier:
    """`box` has the ranges of the indices that stay free, by which some conditions are always true."""

    def __init__(self, box: Box) -> None:
        self._box = box
        self._done: dict[Node, Node] = {}

    def __call__(self, node: Node) -> Node:
        if node not in self._done:
            tidy = self._done[node] = self._tidied(node)
            self._done.setdefault(tidy, tidy)
        return self._done[node]

    def _tidied(self, node: Node) -> Node:
        if not node.args:
            return node
        if node.op in _SUMS or node.op in _PRODUCTS or _guarded(node):
            return _total(self.terms(node))
        node = rebuilt(node, map(self, node.args))
        if node.op in ("lt", "le", "eq", "ne") and node.free and not node.varying:
            return self._comparison(node)
        return self._sum(node) if is_sum(node) else node

    def terms(self, root: Node) -> list[Term]:
        """`root` as a sum of unlike terms."""
        found: dict[object, Term] = {}
        waiting: list[tuple[Node, float, tuple[Node, ...]]] = [(root, 1.0, ())]
        while waiting:
            node, sign, guards = waiting.pop()
            if node.op in _SUMS:
                signs = (-sign,) if node.op == "neg" else (sign, -sign if node.op == "sub" else sign)
                waiting += [(arg, side, guards) for arg, side in zip(node.args, signs)][::-1]
                continue
            coefficient, factors, more = self._product(node)
            coefficient, guards = sign * coefficient, tuple(dict.fromkeys(guards + more))
            if abs(coefficient) == 1 and list(factors.values()) == [1] and (only := next(iter(factors))).op in _SUMS:
                waiting.append((only, coefficient, guards))
                continue
            # Where no branch counts, the other factors may not even be defined, so they go inside.
            if 0 < len(split := [base for base, power in factors.items() if power == 1 and _branches(base)]) <= 2:
                rest = _monomial(Term(abs(coefficient), {b: p for b, p in factors.items() if b is not split[0]}))
                waiting += [(branch * rest, math.copysign(1, coefficient), guards) for branch in _branches(split[0])]
                continue
            earlier = found.get(key := (frozenset(factors.items()), frozenset(guards)), Term(0.0, factors, guards))
            found[key] = earlier._replace(coefficient=earlier.coefficient + coefficient)
        return [term for term in found.values() if term.coefficient and ZERO not in term.guards]

    def _product(self, root: Node) -> Term:
        coefficient, factors, guards, waiting = 1.0, dict[Node, float](), list[Node](), [(root, 1.0)]
        while waiting:
            node, power = waiting.pop()
            if node.op == "const" and _can_fold(coefficient, node.value, power):
                coefficient *= node.value**power
            elif node.op == "neg":
                waiting += [(node.args[0], power), (const(-1), power % 2)]
            elif node.op in ("mul", "strong", "div"):
                waiting += [(node.args[1], -power if node.op == "div" else power), (node.args[0], power)]
            elif node.op == "power" and node.value.is_integer():
                waiting.append((node.args[0], power * node.value))
            elif node.op in ("power", "sqrt"):
                base = self(node.args[0])
                factors[base] = factors.get(base, 0.0) + power * (node.value or 0.5)
            elif power == 1 and (guarded := _guarded(node)):
                guards += conjuncts(self(guarded[0]))
                waiting.append((guarded[1], 1.0))
            elif (tidy := self(node)) is not node:
                waiting.append((tidy, power))
            else:
                factors[node] = factors.get(node, 0.0) + power
        kept = tuple(guard for guard in guards if guard is not ONE)
        return Term(coefficient, {base: power for base, power in factors.items() if power}, kept)

    def _comparison(self, node: Node) -> Node:
        """`1 <= k - 1` becomes `2 <= k`, or true if the range of k says so."""
        gap = node.args[1] - node.args[0]
        if ends := self._box.extremes(gap):
            outcomes = {apply(node.op, 0, sign) for sign in (-1, 0, 1) if _sign(ends[0]) <= sign <= _sign(ends[1])}
            if len(outcomes) == 1:
                return outcomes.pop()
        terms = self.terms(gap)
        moving = [term for term in terms if any(base.free for base in term.factors)]
        is_whole = all(term.coefficient.is_integer() and not term.guards for term in terms)
        if not is_whole or any(base.op != "index" for term in moving for base in term.factors):
            return node
        left = [_negated(term) for term in moving if term.coefficient < 0]
        right, rest = [term for term in moving if term.coefficient > 0], [term for term in terms if term not in moving]
        sides = (_total(left), _total(right + rest)) if left else (_total(list(map(_negated, rest))), _total(right))
        return apply(node.op, *(sides[::-1] if node.op in ("eq", "ne") and not left else sides))

    def _sum(self, node: Node) -> Node:
        """What does not depend on the sum's own indices is taken out of it."""
        body, *clauses = node.args
        overs = [clause for clause in clauses if clause.op == "over"]
        bound = {over.args[0] for over in overs}
        tests = [test for clause in clauses if clause.op == "where" for test in conjuncts(clause.args[0])]
        if body is ZERO or ZERO in tests:
            return ZERO
        outer = all_of(test for test in tests if not test.free & bound)
        inner = all_of(test for test in tests if test.free & bound)
        terms, coefficient = self.terms(body), 1.0
        if len(terms) == 1:
            coefficient, body = terms[0].coefficient, _total([terms[0]._replace(coefficient=1.0)])
        total = reduction("sum", body, [*overs, *where(inner)])
        self._done[total] = total
        return apply("select", outer, _monomial(Term(coefficient, {total: 1.0})), 0)


def _sign(value: int) -> int:
    return (value > 0) - (value < 0)


def _negated(term: Term) -> Term:
    return term._replace(coefficient=-term.coefficient)


def _can_fold(coefficient: float, value: float, power: float) -> bool:
    if value == 0 or coefficient == 0:
        return power > 0 and math.isfinite(value)
    return abs(value) == 1 or abs(power * math.log(abs(value)) + math.log(abs(coefficient))) < math.log(_MODERATE)


def _opposite(condition: Node) -> Node:
    return condition.args[0] if condition.op == "not" else apply("not", condition)


def _branches(node: Node) -> list[Node]:
    """The terms of a sum, if each of them counts only under some condition."""
    terms = [part for part in postorder([node], lambda part: part.op == "add") if part.op != "add"]
    return terms if node.op == "add" and all(term.op == "select" and ZERO in term.args[1:] for term in terms) else []


def _guarded(node: Node) -> tuple[Node, Node] | None:
    """The condition and the value of a branch whose other side is 0."""
    if node.op != "select" or ZERO not in node.args[1:]:
        return None
    condition, then, otherwise = node.args
    return (condition, then) if otherwise is ZERO else (_opposite(condition), otherwise)


def _total(terms: list[Term]) -> Node:
    """Terms under one condition share a branch, as do those under its opposite."""
    branches: dict[Node, list[Term]] = {}
    for term in terms:
        branches.setdefault(all_of(term.guards), []).append(term)
    total = _plain_total(branches.pop(ONE, []))
    while branches:
        condition = next(iter(branches))
        sides = [_plain_total(branches.pop(side, [])) for side in (condition, _opposite(condition))]
        choice = apply("select", condition, *sides)
        total = choice if total is ZERO else total + choice
    return total


def _plain_total(terms: list[Term]) -> Node:
    """A positive term first, and a plain number last unless it is the only positive one."""
    if not terms:
        return ZERO
    terms = sorted(terms, key=lambda term: not term.factors)
    first = terms.pop(next((k for k, term in enumerate(terms) if term.coefficient > 0), 0))
    total = _monomial(first)
    for term in terms:
        total = total + _monomial(term) if term.coefficient > 0 else total - _monomial(_negated(term))
    return total


def _monomial(term: Term) -> Node:
    ordered = sorted(term.factors.items(), key=lambda item: _rank(item[0]))
    above = [_raised(base, power) for base, power in ordered if power > 0]
    below = [_raised(base, -power) for base, power in ordered if power < 0]
    size = abs(term.coefficient)
    if size < 1 and below + above and (1 / size).is_integer() and 1 / size <= 1000:
        size, below = 1.0, [const(1 / size), *below]
    product = reduce(Node.__mul__, above, const(size)) / reduce(Node.__mul__, below, ONE)
    return -product if term.coefficient < 0 else product


def _rank(factor: Node) -> int:
    """Scalars, then elements, then brackets and functions, and sums at the end."""
    if factor.op in ("const", "count", "index", "element"):
        return 2 * bool(factor.free) + factor.varying
    return 5 if factor.op == "reduce" else 4


def _raised(base: Node, power: float) -> Node:
    return apply("sqrt", base) if power == 0.5 else base**power
