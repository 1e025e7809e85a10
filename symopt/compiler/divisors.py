"""On which side of its poles a formula is, as far as the signs of its divisors tell."""

from __future__ import annotations

from functools import reduce

from symopt.compiler.inlining import Inliner
from symopt.ir.derivatives import plus
from symopt.ir.nodes import ONE, ZERO, Node, apply, postorder, reduction
from symopt.ir.problem import Problem

_PRODUCTS = ("mul", "div", "neg", "power")
_UNCOUNTED = (*_PRODUCTS, "element")  # a pole where a lone variable is 0 is seen at each step


def negative_divisors(problem: Problem) -> Node:
    """How many there are in all the objective's terms. ZERO if it has none to count."""
    return _count(Inliner(problem, [problem.objective]).inlined(problem.objective))


def _count(root: Node) -> Node:
    counts = []
    for node in postorder([root], lambda node: node.varying and node.op not in ("element", "reduce")):
        if node.op == "reduce" and node.varying and (inner := _count(node.args[0])) is not ZERO:
            counts.append(reduction("sum", inner, node.args[1:]))
        elif node.op == "div":
            counts += _of_quotient(*node.args)
        elif node.op == "power" and node.value < 0 and node.value.is_integer():
            counts += _of_quotient(ONE, node.args[0])
    return reduce(plus, counts, ZERO)


def _of_quotient(dividend: Node, divisor: Node) -> list[Node]:
    """There is no pole under a dividend of 0, as in t/(K + t) at t = 0."""
    factors = postorder([divisor], lambda node: node.varying and node.op in _PRODUCTS)
    return [
        apply("select", apply("and", apply("lt", factor, 0.0), apply("lt", 0.0, apply("abs", dividend))), 1.0, 0.0)
        for factor in factors
        if factor.varying and factor.op not in _UNCOUNTED and not _is_never_negative(factor)
    ]


def _is_never_negative(root: Node) -> bool:
    """By its form, as 1 + exp(u) and 1 + u² are."""
    joints = ("add", "mul", "div")
    return all(
        node.op in (*joints, "exp", "sqrt", "abs", "cosh")
        or (node.op == "const" and node.value >= 0)
        or (node.op == "power" and node.value % 2 != 1)
        for node in postorder([root], lambda node: node.op in joints)
    )
