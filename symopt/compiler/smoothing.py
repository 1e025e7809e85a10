"""Rounding kinks off over a given width, which lets Newton's method reach a minimum that lies on one."""

from __future__ import annotations

from symopt.compiler.stability import is_sum_of_squares, stabilised
from symopt.ir.nodes import Node, apply, reduction


def rounded(node: Node, width: Node) -> Node:
    """One step of a rewrite from the leaves up. It returns `node` itself unless that has a kink."""
    if not node.varying:
        return node
    match node.op, node.args:
        case "abs", (u,):
            return apply("hypot", u, width)
        case (("max" | "min"), (a, b)):
            # (hypot(a − b, width) − |a − b|)/2 would cancel, and lose the tail that keeps a hinge off its flat side.
            first = apply("le", b, a)
            gap = apply("select", first, a - b, b - a)
            excess = 0.5 * width**2 / (apply("hypot", a - b, width) + gap)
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
