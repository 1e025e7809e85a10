"""Rounding kinks off over a given width, which lets Newton's method reach a minimum that lies on one."""

from __future__ import annotations

import math

import numpy as np

from symopt.compiler.stability import is_sum_of_squares, stabilised
from symopt.ir.derivatives import gradient, plus, times
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import ZERO, Node, apply, postorder, reduction

_LEAVES = ("element", "reduce", "index")
_MAX_BRANCH_SIZE = 500
_DRAWS, _ROOT_STEPS = 8, 8


def rounded(node: Node, width: Node) -> Node:
    """One step of a rewrite from the leaves up. It returns `node` itself unless that has a kink."""
    if not node.varying:
        return node
    match node.op, node.args:
        case "abs", (u,):
            return apply("hypot", u, width)
        case (("max" | "min"), (a, b)):
            first = apply("le", b, a)
            excess = _excess(first, a - b, b - a, width)
            return apply("select", first, a, b) + excess if node.op == "max" else apply("select", first, b, a) - excess
        case "hypot", (a, b) if a.varying and b.varying:
            return apply("hypot", node, width)
        case "sqrt", (u,) if is_sum_of_squares(u):
            return apply("sqrt", u + width**2)
        case "power", (u,) if 0.5 <= node.value < 1 and is_sum_of_squares(u):
            return (u + width**2) ** node.value
        case "reduce", (body, *clauses) if node.value in ("max", "min"):
            spread = width if node.value == "max" else -width
            return spread * stabilised(apply("log", reduction("sum", apply("exp", body / spread), clauses)))
    return node


def _excess(is_positive: Node, gap: Node, opposite: Node, width: Node) -> Node:
    """(hypot(gap, width) − |gap|)/2. Written so, it would lose the tail that keeps a hinge off its flat side."""
    return 0.5 * width**2 / (apply("hypot", gap, width) + apply("select", is_positive, gap, opposite))


def rounded_branch(node: Node, width: Node) -> Node:
    """The same for an `if` whose branches meet where its test changes. Any other makes a jump, and is left alone."""
    if node.op != "select" or node.size > _MAX_BRANCH_SIZE:
        return node
    test, then, otherwise = node.args
    if not test.varying or test.op not in ("lt", "le"):
        return node
    gap, difference = test.args[1] - test.args[0], then - otherwise
    across, slopes = gradient(gap), gradient(difference)
    if not across or not _vanishes_with(difference, gap, across, width):
        return node
    along = square = ZERO
    for leaf, normal in across.items():
        along, square = plus(along, times(normal, slopes.get(leaf, ZERO))), plus(square, times(normal, normal))
    jump = apply("strong", along, 1 / square)  # in the slope by `gap`
    return node + jump * _excess(test, gap, -gap, width)


def _vanishes_with(difference: Node, gap: Node, slopes: dict[Node, Node], width: Node) -> bool:
    """Whether `difference` is 0 wherever `gap` is, as far as random values of all their leaves can show."""
    leaves = [node for node in postorder([difference, gap], _is_operation) if node.op in _LEAVES]
    random, (moved, slope) = np.random.default_rng(0), next(iter(slopes.items()))
    values = {leaf: random.uniform(0.5, 1.5, _DRAWS) * (leaf is not width) for leaf in leaves}
    with np.errstate(all="ignore"):
        before = np.abs(Evaluator(POINT, {}, values).value(difference))
        for _ in range(_ROOT_STEPS):
            at = Evaluator(POINT, {}, values)
            values[moved] = values[moved] - at.value(gap) / at.value(slope)
        at = Evaluator(POINT, {}, values)
        left = np.abs(at.value(difference) + 0 * values[moved])
        return bool(np.all(left <= 1e-9 * np.nanmax(before, initial=0)) and np.all(before < math.inf))


def _is_operation(node: Node) -> bool:
    return node.op not in _LEAVES
