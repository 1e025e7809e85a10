"""The one printer of nodes, in the .opt notation. A subclass may change the spelling."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import ClassVar

from symopt.ir.nodes import ONE, Node, all_of, const, make
from symopt.ir.problem import Array, new_index
from symopt.ir.states import NOW, State

CHOICE, OR, AND, NOT, COMPARISON, SUM, SIGNED, PRODUCT, POWER, ATOM = range(10)
Written = tuple[str, int]  # with the precedence of its outermost operator

_SPARE_INDICES = "ijlpqrskmn"
_SPELLINGS = {"polygamma1": "trigamma"}
_FOLDING = 4e-16  # the rounding error of a constant that was computed from short ones
_MAX_DENOMINATOR = 1000
_MAX_DEPTH = 6  # in a message


def exact_form(value: float) -> tuple[Fraction, bool] | None:
    """A long decimal as the fraction, or the fraction of π, from which the checker folded it."""
    if math.isfinite(value) and len(f"{abs(value)!r}".partition("e")[0]) > 14 and 1e-3 < abs(value) < 1e4:
        for unit in (1.0, math.pi):
            ratio = Fraction(value / unit).limit_denominator(_MAX_DENOMINATOR)
            if math.isclose(ratio * unit, value, rel_tol=_FOLDING):
                return ratio, unit != 1
    return None


def unused_name(wishes: Iterable[str], *taken: Collection[str]) -> str:
    """The first wish that is free, or else the first with a number after it."""
    wishes = list(wishes)
    numbered = (f"{wishes[0]}{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain(wishes, numbered) if not any(name in names for names in taken))


class IndexNames:
    """An index keeps its own name, unless an array or an enclosing index has it."""

    def __init__(self, taken: Collection[str]) -> None:
        self._taken = taken
        self._enclosing: tuple[str, ...] = ()
        self.of: dict[Node, str] = {}

    @contextmanager
    def bound(self, indices: Sequence[Node]) -> Iterator[None]:
        outer = dict(self.of), self._enclosing
        for index in indices:
            self.of[index] = unused_name([index.value.name, *_SPARE_INDICES], self._taken, self._enclosing)
            self._enclosing += (self.of[index],)
        try:
            yield
        finally:
            self.of, self._enclosing = outer


class Printer:
    infix: ClassVar[dict[str, tuple[str, int]]] = {
        "or": (" or ", OR),
        "and": (" and ", AND),
        "lt": (" < ", COMPARISON),
        "le": (" <= ", COMPARISON),
        "eq": (" == ", COMPARISON),
        "ne": (" != ", COMPARISON),
        "mul": ("*", PRODUCT),
        "div": ("/", PRODUCT),
        "floordiv": (" div ", PRODUCT),
        "mod": (" mod ", PRODUCT),
    }
    pi, infinity, negation = "pi", "inf", "not "

    def __init__(self, taken: Collection[str] = ()) -> None:
        self.indices = IndexNames(taken)

    def __call__(self, node: Node, context: int = CHOICE) -> str:
        text, precedence = self._written(node)
        return self.bracketed(text) if precedence < context else text

    def _written(self, node: Node) -> Written:
        match node.op:
            case "const" | "count":
                return self.number(node.value)
            case "index":
                return self.name(self.indices.of.get(node, node.value.name)), ATOM
            case "element" if isinstance(node.value, State):
                *subscripts, time = map(self, node.args)
                name = self.element(node.value, subscripts)[0]
                return name if node.args[-1] is NOW else name + self.bracketed(time), ATOM
            case "element":
                return self.element(node.value, [self(arg) for arg in node.args])
            case "add" | "sub":
                return self._chain(node), SUM
            case "neg":  # -a*b needs no brackets, but -(a mod b) does
                return "-" + self(node.args[0], PRODUCT if _is_product(node.args[0]) else POWER), SIGNED
            case "not":
                return self.negation + self(node.args[0], SUM), NOT
            case "pow" | "power":
                return self.power(node.args[0], node.args[1] if node.op == "pow" else const(node.value))
            case "select":
                return self.choice(*node.args)
            case "reduce":
                overs = [clause for clause in node.args[1:] if clause.op == "over"]
                condition = all_of(clause.args[0] for clause in node.args[1:] if clause.op == "where")
                with self.indices.bound([over.args[0] for over in overs]):
                    return self.reduction(node.value, node.args[0], overs, None if condition is ONE else condition)
        return self.operation(node) if node.op in self.infix else self.call(node.op, node.args)

    def _chain(self, node: Node) -> str:
        parts = []
        while node.op in ("add", "sub"):
            last, adds = node.args[1], node.op == "add"
            if last.op == "const" and last.value < 0:
                last, adds = -last, not adds
            parts.append((" + " if adds else " - ") + self(last, PRODUCT))
            node = node.args[0]
        return self(node, SUM) + "".join(reversed(parts))

    def element(self, array: Array, subscripts: list[str]) -> Written:
        return self.subscripted(array.name, subscripts), ATOM

    def number(self, value: float) -> Written:
        if value < 0:
            return "-" + self.number(-value)[0], SIGNED
        if math.isclose(short := float(f"{value:.12g}"), value, rel_tol=_FOLDING):
            value = short
        if form := exact_form(value):
            ratio, has_pi = form
            top = [str(ratio.numerator)] * (ratio.numerator != 1 or not has_pi) + [self.pi] * has_pi
            text = self.infix["mul"][0].join(top)
            if ratio.denominator == 1:
                return text, ATOM if len(top) == 1 else PRODUCT
            return self.fraction(text, str(ratio.denominator)), PRODUCT
        return (self.infinity, ATOM) if value == math.inf else self.decimal(repr(value + 0.0).removesuffix(".0"))

    def decimal(self, text: str) -> Written:
        return text, ATOM

    def fraction(self, above: str, below: str) -> str:
        return f"{above}/{below}"

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def name(self, name: str) -> str:
        return name

    def subscripted(self, name: str, subscripts: Sequence[str]) -> str:
        return f"{name}[{', '.join(subscripts)}]" if subscripts else name

    def operation(self, node: Node) -> Written:
        sign, level = self.infix[node.op]
        left, right = node.args
        if node.op in ("mul", "div") and left.op in ("neg", "const") and (text := self(left, SIGNED)).startswith("-"):
            return text + sign + self(right, level + 1), SIGNED
        return self(left, level) + sign + self(right, level + (node.op not in ("and", "or"))), level

    def power(self, base: Node, exponent: Node) -> Written:
        return f"{self(base, ATOM)}^{self(exponent, POWER)}", POWER

    def choice(self, condition: Node, then: Node, otherwise: Node) -> Written:
        return f"if {self(condition)} then {self(then, OR)} else {self(otherwise)}", CHOICE

    def call(self, name: str, args: Sequence[Node]) -> Written:
        return f"{_SPELLINGS.get(name, name)}({', '.join(map(self, args))})", ATOM

    def reduction(self, kind: str, body: Node, overs: Sequence[Node], condition: Node | None) -> Written:
        ranges = ", ".join(self.ranging(*over.args) for over in overs)
        return f"{kind}({self(body, OR)} for {ranges}{f' if {self(condition)}' if condition else ''})", ATOM

    def ranging(self, index: Node, start: Node, stop: Node, step: Node) -> str:
        return f"{self(index)} in {self(start, SUM)}..{self(stop, SUM)}" + f" by {self(step, SUM)}" * (step is not ONE)


def _is_product(node: Node) -> bool:
    while node.op in ("mul", "div"):
        node = node.args[0]
    return node.op not in ("mod", "floordiv")


def as_text(node: Node) -> str:
    """For a message. Parts deeper than a reader would follow become `...`."""
    return Printer()(_abridged(node, 0))


def _abridged(node: Node, depth: int) -> Node:
    if depth > _MAX_DEPTH and node.size > 5 and node.op not in ("over", "where"):
        return new_index("...")
    return make(node.op, tuple(_abridged(arg, depth + 1) for arg in node.args), node.value)
