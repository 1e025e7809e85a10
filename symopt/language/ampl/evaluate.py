"""Evaluates AMPL expressions one element at a time, for what cannot be left as a formula: data, commands, odd sets.

It works on AMPL's own tree, with symbolic members and sets of tuples, which nodes and their evaluator cannot hold.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.ampl import functions, tree
from symopt.language.ampl.symbols import Entity, Item, Symbols
from symopt.language.ampl.tree import Atom, Key
from symopt.language.syntax import Expression

MAX_STEPS = 5_000_000  # members listed and passes through loops; each takes microseconds here, not nanoseconds
_MAX_DEPTH = 40  # of definitions that wait on one another, before the innermost is taken up afresh

# Maps each dummy to its value, and `dummy + " in"` to the set that it runs over, for `ord` and `next`.
Bindings = dict[str, Any]


class Members:
    """The members of a set, in order."""

    def __init__(self, keys: Iterable[Key], circular: bool = False) -> None:
        self.keys = list(dict.fromkeys(keys))
        self.circular = circular

    @functools.cached_property
    def places(self) -> dict[Key, int]:
        return {key: place for place, key in enumerate(self.keys)}


class TooManySteps(ModelError):
    pass


class _Postponed(Exception):
    """Unwinds a long recursive definition, which would otherwise overflow the stack."""


class Evaluator:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.steps = 0
        self.step_limit = MAX_STEPS
        self._computed: dict[str, dict[Key, Any]] = {}
        self._readers: dict[str, list[str]] = {}
        self._items: dict[tree.Braces, list[Item]] = {}
        self._depth = 0

    def spend(self, steps: float, span: Span) -> None:
        if self.steps + steps > self.step_limit:
            message = f"reading the model takes more than the limit of {MAX_STEPS:,} set members and loop passes"
            raise TooManySteps(message, span)
        self.steps += int(steps)

    def changed(self, entity: Entity) -> None:
        """Forget whatever was computed from the entity."""
        if not self._readers:
            self._readers = {name: [] for name in self.symbols.entities}
            for reader in self.symbols.of_kind("set", "param", "var", "minimize", "maximize"):
                for name in self.symbols.uses(reader):
                    self._readers[name].append(reader.name)
        stale = [entity.name]
        seen = set(stale)
        for name in stale:
            self._computed.pop(name, None)
            stale.extend([reader for reader in self._readers[name] if reader not in seen])
            seen.update(self._readers[name])

    # Elements of what is declared

    def element(self, entity: Entity, key: Key, span: Span) -> Any:
        if key in entity.values:
            return entity.values[key]
        if key in (computed := self._computed.setdefault(entity.name, {})):
            return computed[key]
        if self._depth >= _MAX_DEPTH:
            raise _Postponed(entity, key, span)
        if self._depth:
            return self._compute(entity, key, span)
        waiting = {(entity, key): span}
        while waiting:
            (wanted, at), place = next(reversed(waiting.items()))
            try:
                self._compute(wanted, at, place)
                waiting.popitem()
            except _Postponed as postponed:
                wanted, at, place = postponed.args
                if (wanted, at) in waiting:
                    raise ModelError(f"{tree.label(wanted.name, at)} is defined by itself", place) from None
                waiting[wanted, at] = place
        return computed[key]

    def _compute(self, entity: Entity, key: Key, span: Span) -> Any:
        self.spend(1, span)
        self._depth += 1
        try:
            value = self._from_formula(entity, self.dummies_at(entity, key, span), key, span)
        finally:
            self._depth -= 1
        self._computed.setdefault(entity.name, {})[key] = value
        return value

    def _from_formula(self, entity: Entity, bindings: Bindings, key: Key, span: Span) -> Any:
        if entity.formula is None and entity.kind == "var":
            return 0.0
        if entity.formula is None:
            raise ModelError(f"the {entity.kind} {tree.label(entity.name, key)} has no value", span)
        if entity.kind == "set":
            return Members(self.members(entity.formula, bindings).keys, entity.attribute("circular") is not None)
        return self.value(entity.formula, bindings)

    def dummies_at(self, entity: Entity, key: Key, span: Span) -> Bindings:
        """The dummies of the entity's indexing at one element, which has to exist."""
        if entity.over is None:
            bindings: Bindings | None = None if key else {}
        else:
            bindings = self._match(entity.over, key, {})
        if bindings is None:
            if len(key) != (arity := self.symbols.arity(entity)):
                raise ModelError(f"'{entity.name}' takes {arity} subscript(s), not {len(key)}", span)
            raise ModelError(
                f"{tree.label(entity.name, key)} is outside the set that '{entity.name}' is declared on", span
            )
        return bindings

    def key(self, nodes: Sequence[Expression], bindings: Bindings) -> Key:
        return tuple([self.value(part, bindings) for node in nodes for part in tree.parts(node)])

    # Numbers, strings and conditions

    def number(self, node: Expression, bindings: Bindings) -> float:
        value = self.value(node, bindings)
        if isinstance(value, str):
            raise ModelError(f"a number is needed here, not {value!r}", node.span)
        return value

    def holds(self, node: Expression | None, bindings: Bindings) -> bool:
        return node is None or self.number(node, bindings) != 0

    def value(self, node: Expression, bindings: Bindings) -> Atom:
        """A condition gives 1 or 0."""
        match node:
            case syntax.Number() | tree.Text():
                return node.value
            case syntax.Name() | syntax.Subscript():
                return self._reference(node, bindings)
            case syntax.Chain():
                return self._chain(node, bindings)
            case syntax.Unary():
                operand = self.number(node.operand, bindings)
                return -operand if node.operator == "-" else float(not operand)
            case syntax.Power():
                return _apply(math.pow, node, self.number(node.base, bindings), self.number(node.exponent, bindings))
            case syntax.Conditional():
                return self.value(node.then if self.holds(node.condition, bindings) else node.otherwise, bindings)
            case syntax.Call():
                return self._call(node, bindings)
            case tree.Membership():
                return float(self.contains(node.members, self.key([node.member], bindings), bindings))
            case tree.SetOperation(operator="within"):
                return float(
                    all(self.contains(node.right, key, bindings) for key in self.members(node.left, bindings).keys)
                )
            case tree.Iterated() if not self.symbols.is_set(node, bindings):
                return self._iterated(node, bindings)
        raise ModelError("a number is needed here, not a set or tuple", node.span)

    def _reference(self, node: syntax.Name | syntax.Subscript, bindings: Bindings) -> Any:
        if isinstance(node, syntax.Name) and node.name in bindings:
            return bindings[node.name]
        if node.name == "Infinity":
            return math.inf
        entity = self.symbols.find(node.name, node.span)
        if entity.kind in ("set", "constraint"):
            raise ModelError(f"a number is needed here, and '{node.name}' is a {entity.kind}", node.span)
        return self.element(entity, self.key(tree.subscripts(node), bindings), node.span)

    def _chain(self, node: syntax.Chain, bindings: Bindings) -> float:
        first = node.operators[0]
        if first in ("and", "or"):
            for operand in node.operands:
                if self.holds(operand, bindings) == (first == "or"):
                    return float(first == "or")
            return float(first == "and")
        if first in tree.COMPARATORS:
            values = [self.value(operand, bindings) for operand in node.operands]
            return float(all(map(compare, node.operators, values, values[1:])))
        total = self.number(node.operands[0], bindings)
        for operator, operand in zip(node.operators, node.operands[1:]):
            total = _apply(functions.ARITHMETIC[operator], node, total, self.number(operand, bindings))
        return total

    def _iterated(self, node: tree.Iterated, bindings: Bindings) -> float:
        terms = (self.number(node.body, inner) for _, inner in self.each(node.over, bindings))
        if node.operator in ("exists", "forall"):
            return float(any(terms) if node.operator == "exists" else all(terms))
        if node.operator in ("min", "max"):
            return min(terms, default=math.inf) if node.operator == "min" else max(terms, default=-math.inf)
        return _apply(sum if node.operator == "sum" else math.prod, node, list(terms))

    def _call(self, node: syntax.Call, bindings: Bindings) -> Atom:
        functions.check_call(node)
        if node.name in functions.NUMERIC:
            arguments = [self.number(argument, bindings) for argument in node.arguments]
            return _apply(functions.NUMERIC[node.name].compute, node, *arguments)
        if node.name in ("card", "first", "last", "member"):
            keys = self.members(node.arguments[-1], bindings).keys
            if node.name == "card":
                return float(len(keys))
            place = self.number(node.arguments[0], bindings) if node.name == "member" else 1
            return _member_at(keys, len(keys) - 1 if node.name == "last" else place - 1, node)
        return self._neighbour(node, bindings)

    def _neighbour(self, node: syntax.Call, bindings: Bindings) -> Atom:
        """`ord`, `next`, `prev` and their variants."""
        member, *rest = node.arguments
        members = self.members(rest[0], bindings) if rest else bindings.get(f"{getattr(member, 'name', '')} in")
        if members is None:
            raise ModelError(f"'{node.name}' needs the set as its second argument here", node.span)
        if isinstance(members, Expression):
            members = self.members(members, bindings)
        place = members.places.get(self.key([member], bindings), -1)
        if place < 0 and node.name != "ord0":
            raise ModelError("this is not a member of the set", member.span)
        if node.name.startswith("ord"):
            return place + 1.0
        distance = self.number(rest[1], bindings) if len(rest) > 1 else 1
        wanted = place + distance if node.name.startswith("next") else place - distance
        wraps = members.circular or node.name.endswith("w")
        return _member_at(members.keys, wanted % len(members.keys) if wraps else wanted, node)

    # Sets

    def members(self, node: Expression, bindings: Bindings) -> Members:
        if isinstance(node, syntax.Name | syntax.Subscript) and self.symbols.is_set(node, bindings):
            entity = self.symbols.entities[node.name]
            members: Members = self.element(entity, self.key(tree.subscripts(node), bindings), node.span)
            return members
        if isinstance(node, syntax.Conditional):
            return self.members(node.then if self.holds(node.condition, bindings) else node.otherwise, bindings)
        return Members(self._listed(node, bindings))

    def _listed(self, node: Expression, bindings: Bindings) -> list[Key]:
        match node:
            case tree.Interval():
                start, step, count = self._progression(node, bindings)
                self.spend(count, node.span)
                return [(start + place * step,) for place in range(int(count))]
            case tree.Braces() if self.symbols.is_literal(node, bindings) and node.condition is None:
                return [self.key([item], bindings) for item in node.items]
            case tree.Braces():
                return [key for key, _ in self.each(node, bindings)]
            case tree.SetOperation() if node.operator != "within":
                return self._combined(node, bindings)
            case tree.Iterated(operator="setof"):
                return [self.key([node.body], inner) for _, inner in self.each(node.over, bindings)]
            case tree.Iterated(operator="union" | "inter"):
                sets = [self.members(node.body, inner) for _, inner in self.each(node.over, bindings)]
                if node.operator == "union":
                    return [key for members in sets for key in members.keys]
                return [key for first in sets[:1] for key in first.keys if all(key in other.places for other in sets)]
        raise ModelError("a set is needed here, such as 1..n", node.span)

    def _progression(self, node: tree.Interval, bindings: Bindings) -> tuple[float, float, float]:
        start, stop = self.number(node.start, bindings), self.number(node.stop, bindings)
        step = 1.0 if node.step is None else self.number(node.step, bindings)
        if step == 0 or not math.isfinite(start + step):
            raise ModelError("a range needs a finite start, and a finite step that is not 0", node.span)
        count = max((stop - start) / step + 1, 0.0)
        return start, step, math.floor(count) if math.isfinite(count) else count

    def _combined(self, node: tree.SetOperation, bindings: Bindings) -> list[Key]:
        left, right = self.members(node.left, bindings), self.members(node.right, bindings)
        if node.operator == "cross":
            self.spend(len(left.keys) * len(right.keys), node.span)
            return [first + second for first, second in itertools.product(left.keys, right.keys)]
        self.spend(len(left.keys) + len(right.keys), node.span)
        if node.operator == "union":
            return left.keys + right.keys
        kept = [key for key in left.keys if (key in right.places) == (node.operator == "inter")]
        return kept + [key for key in right.keys if key not in left.places] if node.operator == "symdiff" else kept

    def contains(self, node: Expression, key: Key, bindings: Bindings) -> bool:
        if isinstance(node, tree.Interval):
            start, step, count = self._progression(node, bindings)
            if len(key) != 1 or isinstance(key[0], str) or not -1 < (place := (key[0] - start) / step) < count:
                return False
            return 0 <= round(place) < count and start + round(place) * step == key[0]
        if isinstance(node, tree.Braces) and not self.symbols.is_literal(node, bindings):
            return self._match(node, key, bindings) is not None
        return key in self.members(node, bindings).places

    def _items_of(self, over: tree.Braces, bindings: Bindings) -> list[Item]:
        if over not in self._items:
            self._items[over] = self.symbols.items(over, bindings)
        return self._items[over]

    def _match(self, over: tree.Braces, key: Key, bindings: Bindings) -> Bindings | None:
        """The bindings that `each` would give with this key, if any."""
        rest, bindings = list(reversed(key)), dict(bindings)
        for pattern, members in self._items_of(over, bindings):
            if sum([not isinstance(part, Expression) for part in pattern]) > len(rest):
                return None
            member = tuple(
                [self.value(part, bindings) if isinstance(part, Expression) else rest.pop() for part in pattern]
            )
            if not self.contains(members, member, bindings):
                return None
            _bind(bindings, pattern, member, members)
        return bindings if not rest and self.holds(over.condition, bindings) else None

    def each(self, over: tree.Braces | None, bindings: Bindings) -> Iterator[tuple[Key, Bindings]]:
        """Each member of an indexing, with its dummies bound."""
        if over is None:
            yield (), bindings
            return
        found: list[tuple[Key, Bindings]] = [((), bindings)]
        for item in self._items_of(over, bindings):
            found = self._extended(found, item)
        for key, inner in found:
            if self.holds(over.condition, inner):
                yield key, inner

    def _extended(self, found: list[tuple[Key, Bindings]], item: Item) -> list[tuple[Key, Bindings]]:
        """List first and bind afterwards, so that a set past the limit is refused before much time is spent."""
        pattern = item.pattern
        dummies = {name for _, bindings in found[:1] for name in bindings}
        if len(found) > 1 and not tree.mentions(item.members) & dummies:
            sets = [self.members(item.members, found[0][1])] * len(found)
        else:
            sets = [self.members(item.members, bindings) for _, bindings in found]
        self.spend(sum([len(members.keys) for members in sets]), item.members.span)
        free = [place for place, part in enumerate(pattern) if not isinstance(part, Expression)]
        extended = []
        for (key, bindings), members in zip(found, sets):
            held = [
                (place, self.value(part, bindings))
                for place, part in enumerate(pattern)
                if isinstance(part, Expression)
            ]
            for member in members.keys:
                if len(member) != len(pattern):
                    raise ModelError(
                        f"the members of this set do not have {len(pattern)} component(s)", item.members.span
                    )
                if not held or all(member[place] == value for place, value in held):
                    inner = _bind(dict(bindings), pattern, member, members)
                    extended.append((key + (tuple([member[place] for place in free]) if held else member), inner))
        return extended


def _bind(bindings: Bindings, pattern: Sequence[object], member: Key, members: Members | Expression) -> Bindings:
    for part, atom in zip(pattern, member):
        if isinstance(part, str):
            bindings[part], bindings[f"{part} in"] = atom, members
    return bindings


def compare(operator: str, left: Atom, right: Atom) -> bool:
    """AMPL puts every number before every string."""
    return functions.COMPARISONS[operator]((isinstance(left, str), left), (isinstance(right, str), right))


def _apply(function: Callable[..., float], node: Expression, *arguments: Any) -> float:
    try:
        value = float(function(*arguments))
    except OverflowError:
        raise ModelError("this constant overflows", node.span) from None
    except ZeroDivisionError:
        raise ModelError("this divides by zero", node.span) from None
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ModelError("this constant is not defined: an argument is outside its function's domain", node.span)
    return value


def _member_at(keys: list[Key], place: float, node: syntax.Call) -> Atom:
    if not 0 <= place < len(keys) or place != int(place) or len(keys[0]) != 1:
        raise ModelError(f"'{node.name}' asks for a member that the set does not have", node.span)
    return keys[int(place)][0]
