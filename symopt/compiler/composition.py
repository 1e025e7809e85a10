"""Proving convexity by the rules of composition. They never guess: what they cannot prove is left open.

Source of the rules: Boyd and Vandenberghe, *Convex Optimization*, section 3.2.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.ir.functions import fold
from symopt.ir.nodes import Node, apply, postorder
from symopt.ir.problem import Array, Definition, MatrixProduct, Placement, Variable

INF = math.inf


class Curvature(NamedTuple):
    """What is proved of an expression, within the bounds and where it is defined, for all values of its indices."""

    low: float = -INF
    high: float = INF
    convex: bool = False
    concave: bool = False
    log_convex: bool = False  # its logarithm is convex
    root_convex: bool = False  # its square root is convex

    @property
    def affine(self) -> bool:
        return self.convex and self.concave

    def negated(self) -> Curvature:
        return Curvature(-self.high, -self.low, self.concave, self.convex)


class Piece(NamedTuple):
    """A function of one argument on the range of that argument."""

    convex: bool
    concave: bool
    rises: bool
    falls: bool


_CONVEX_RISING, _CONCAVE_RISING = Piece(True, False, True, False), Piece(False, True, True, False)
_EVERYWHERE = dict.fromkeys(("exp", "expm1", "softplus"), _CONVEX_RISING)
_EVERYWHERE |= dict.fromkeys(("log", "log1p", "log2", "log10", "sqrt", "acosh"), _CONCAVE_RISING)
_S_SHAPED = ("tanh", "atan", "erf", "sigmoid", "asinh", "cbrt")  # rising; convex below 0 and concave above
_DOMAIN_STARTS = {"log": 0.0, "log2": 0.0, "log10": 0.0, "sqrt": 0.0, "log1p": -1.0, "acosh": 1.0}


def constant(low: float, high: float) -> Curvature:
    low, high = -INF if math.isnan(low) else float(low), INF if math.isnan(high) else float(high)
    return Curvature(low, high, True, True, low >= 0, low >= 0)


class Prover:
    def __init__(self, constants: Mapping[Array, Any], placement: Placement) -> None:
        self._constants, self._placement = constants, placement
        self._arrays: dict[Array, Curvature] = {}

    def curvature(self, root: Node, clauses: Sequence[Node] = ()) -> Curvature:
        """`clauses` give the ranges of the indices that are free in `root`."""
        return self._walk(root, self._with_ranges(clauses, {}))

    def _with_ranges(self, clauses: Sequence[Node], known: dict[Node, Curvature]) -> dict[Node, Curvature]:
        for index, start, stop, _ in (clause.args for clause in clauses if clause.op == "over"):
            first, last = self._walk(start, known), self._walk(stop, known)
            known[index] = constant(min(first.low, last.low), max(first.high, last.high))
        return known

    def _walk(self, root: Node, known: dict[Node, Curvature]) -> Curvature:
        for node in postorder([root], lambda node: node not in known and node.op not in ("element", "reduce")):
            if node not in known:
                found = self._of_node(node, known)
                known[node] = found if node.varying else constant(found.low, found.high)
        return known[root]

    def _of_node(self, node: Node, known: dict[Node, Curvature]) -> Curvature:
        if node.op in ("const", "count"):
            return constant(node.value, node.value)
        if node.op == "element":
            if node.value not in self._arrays:
                self._arrays[node.value] = self._of_array(node.value)
            return self._arrays[node.value]
        if node.op == "reduce":
            return self._of_reduction(node, {index: known[index] for index in node.free if index in known})
        return _of_operation(node, [known[arg] for arg in node.args]) if node.args else Curvature()

    def _of_array(self, array: Array) -> Curvature:
        if not array.size:
            return constant(0, 0)
        if not array.varying:
            return constant(float(self._constants[array].min()), float(self._constants[array].max()))
        if isinstance(array, Variable):
            start, lower, upper, free = (getattr(self._placement, name) for name in ("start", "lower", "upper", "free"))
            low, high = (
                np.where(array.part_of(free), otherwise if side is None else array.part_of(side), array.part_of(start))
                for side, otherwise in ((lower, -INF), (upper, INF))
            )
            return Curvature(float(low.min()), float(high.max()), True, True)
        if isinstance(array, MatrixProduct):
            return _summed(_scaled(self.curvature_of(array.operand), self.curvature_of(array.matrix)))
        if not isinstance(array, Definition):
            return Curvature()
        ranges = (constant(low, low + length - 1) for low, length in zip(array.lows, array.shape))
        return self._walk(array.body, dict(zip(array.indices, ranges)))

    def curvature_of(self, array: Array) -> Curvature:
        return self._of_node(array.at(), {})

    def _of_reduction(self, node: Node, known: dict[Node, Curvature]) -> Curvature:
        term = self._walk(node.args[0], self._with_ranges(node.args[1:], known))
        if node.value == "sum":
            return _summed(term)
        if node.value == "prod":
            return (
                Curvature(0, INF, True, False, True, True)
                if term.log_convex
                else Curvature(0 if term.low >= 0 else -INF)
            )
        return Curvature(term.low, term.high, term.convex and node.value == "max", term.concave and node.value == "min")


def _summed(term: Curvature) -> Curvature:
    return term._replace(low=0 if term.low >= 0 else -INF, high=0 if term.high <= 0 else INF)


def _of_operation(node: Node, args: list[Curvature]) -> Curvature:
    a, b = args[0], args[-1]
    match node.op:
        case "add" | "sub":
            return _added(a, b if node.op == "add" else _negated(b, node.args[1]))
        case "neg":
            return a.negated()
        case "mul":
            return _product(node, a, b)
        case "div":
            inverse = _power(b, -1) if node.args[1].varying else constant(*_power(b, -1)[:2])
            return _multiplied(a, inverse, node.args[0].varying, node.args[1].varying)
        case "power":
            return _power(a, node.value)
        case "pow" if not node.args[1].varying and b.low == b.high:
            return _power(a, b.low)
        case "pow" if not node.args[0].varying and a.low > 0:
            return _unary("exp", _scaled(b, constant(math.log(a.low), math.log(a.high))))
        case "max" | "min":
            pick, is_max = max if node.op == "max" else min, node.op == "max"
            convex, concave = is_max and a.convex and b.convex, not is_max and a.concave and b.concave
            return Curvature(pick(a.low, b.low), pick(a.high, b.high), convex, concave)
        case "select":
            flags = (both and not node.args[0].varying for both in map(min, args[1][2:], b[2:]))
            return Curvature(min(args[1].low, b.low), max(args[1].high, b.high), *map(bool, flags))
        case "hypot":
            return Curvature(0, INF, _power(a, 2).root_convex and _power(b, 2).root_convex)
        case "huber" if not node.args[1].varying and b.low >= 0:
            return _unary("abs", a)._replace(low=0, high=INF)
        case "xlogy" if node.args[0] is node.args[1]:
            return Curvature(convex=a.affine)
    return _unary(node.op, a) if len(args) == 1 else Curvature()


def _negated(curvature: Curvature, node: Node) -> Curvature:
    return curvature.negated() if node.varying else constant(-curvature.high, -curvature.low)


def _added(a: Curvature, b: Curvature) -> Curvature:
    return Curvature(*constant(a.low + b.low, a.high + b.high)[:2], *(bool(p and q) for p, q in zip(a[2:], b[2:])))


def _product(node: Node, a: Curvature, b: Curvature) -> Curvature:
    left, right = node.args
    if left is right:
        return _power(a, 2)
    if left.varying and right.varying and (right is apply("log", left) or left is apply("log", right)):
        return Curvature(convex=a.affine or b.affine)
    return _multiplied(a, b, left.varying, right.varying)


def _multiplied(a: Curvature, b: Curvature, a_varies: bool, b_varies: bool) -> Curvature:
    if not (a_varies and b_varies):
        return _scaled(a, b) if a_varies else _scaled(b, a)
    both = a.log_convex and b.log_convex
    return Curvature(*_scaled(a, b)[:2], convex=both, log_convex=both, root_convex=both)


def _scaled(curvature: Curvature, factor: Curvature) -> Curvature:
    corners = [p * q if p and q else 0.0 for p in curvature[:2] for q in factor[:2]]
    if factor.low >= 0:
        kept = curvature
    elif factor.high <= 0:
        kept = curvature.negated()
    else:
        kept = Curvature(convex=curvature.affine, concave=curvature.affine)
    return kept._replace(low=min(corners), high=max(corners))


def _composed(piece: Piece, inner: Curvature, ends: list[float]) -> Curvature:
    convex = inner.affine or (piece.rises and inner.convex) or (piece.falls and inner.concave)
    concave = inner.affine or (piece.rises and inner.concave) or (piece.falls and inner.convex)
    low, high = (-INF, INF) if any(map(math.isnan, ends)) else (min(ends), max(ends))
    return Curvature(low, high, piece.convex and convex, piece.concave and concave)


def _valley(inner: Curvature, at_ends: list[float], bottom: float) -> Curvature:
    """An even convex function."""
    rises, falls = inner.low >= 0, inner.high <= 0
    return _composed(Piece(True, False, rises, falls), inner, at_ends + [bottom] * (not (rises or falls)))


def _unary(op: str, a: Curvature) -> Curvature:
    if op in ("sin", "cos", "sign"):
        return Curvature(-1, 1)
    if op in ("abs", "cosh"):
        return _valley(a, [fold(op, [a.low]), fold(op, [a.high])], fold(op, [0.0]))
    if op == "lgamma":
        return Curvature(convex=a.affine and a.low >= 0)
    if op not in _EVERYWHERE and op not in _S_SHAPED:
        return Curvature()
    piece = _EVERYWHERE.get(op) or Piece(a.high <= 0, a.low >= 0, True, False)
    found = _composed(piece, a, [fold(op, [max(end, _DOMAIN_STARTS.get(op, -INF))]) for end in a[:2]])
    if op == "exp":
        return found._replace(log_convex=a.convex, root_convex=a.convex)
    is_convex = a.root_convex if op == "sqrt" else op.startswith("log") and a.log_convex
    return found._replace(convex=found.convex or is_convex)


def _power(a: Curvature, p: float) -> Curvature:
    if p == 1:
        return a
    if p == 0.5:
        return _unary("sqrt", a)
    is_whole = float(p).is_integer()
    if p > 0 and p % 2 == 0:
        found = _valley(a, [fold("pow", [end, p]) for end in a[:2]], 0.0)
        return found._replace(log_convex=a.log_convex, root_convex=found.convex)
    if is_whole and a.low < 0:
        if a.high > 0:  # a pole or an inflection lies inside
            return Curvature(0 if p % 2 == 0 else -INF)
        return _power(a.negated(), p) if p % 2 == 0 else _power(a.negated(), p).negated()
    piece = Piece(not 0 < p < 1, 0 < p < 1, p > 0, p < 0)
    found = _composed(piece, a, [fold("pow", [max(0.0, end), float(p)]) for end in a[:2]])
    if p > 1 and a.low < 0 and not a.affine:  # the domain, where a convex base is positive, need not be convex
        return found._replace(convex=False)
    log_convex = a.log_convex if p > 0 else a.concave
    return found._replace(convex=found.convex or log_convex or (p > 0.5 and a.root_convex), log_convex=log_convex)
