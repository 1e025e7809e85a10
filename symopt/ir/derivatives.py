"""The chain rule over an expression graph. Shared subexpressions are visited once, so nothing swells."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from symopt.ir.nodes import MINUS_ONE, ONE, ZERO, Node, apply, const, postorder
from symopt.ir.rules import partials

Partials = dict[Node, Sequence[Node]]


def plus(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if a is b:
        return times(const(2), a)
    return a - b.args[0] if b.op == "neg" else a + b


def times(a: Node, b: Node) -> Node:
    """A product in the chain rule, in which a zero wins over an infinity or a NaN."""
    if b.op == "const":
        a, b = b, a
    if a.op == "const" and a.value == 0:
        return ZERO
    if a.op == "neg" or b.op == "neg":
        return -(times(a.args[0], b) if a.op == "neg" else times(a, b.args[0]))
    if a.op == "const" and math.isfinite(a.value):
        if b.op == "const" and b.value == 0:
            return ZERO
        if b.op == "mul" and b.args[0].op == "const" and (merged := a * b.args[0]).op == "const":
            return times(merged, b.args[1])
        return -b if a is MINUS_ONE else a * b
    return apply("strong", a, b) if a.may_be_nonfinite or b.may_be_nonfinite else a * b


def _is_operation(node: Node) -> bool:
    return node.varying and node.op not in ("input", "element", "reduce")


def gradient(root: Node, seed: Node = ONE) -> dict[Node, Node]:
    """seed·∂root/∂leaf for each varying leaf where that is not zero, by one reverse sweep."""
    adjoints = {root: seed}
    leaves = {}
    for node in reversed(postorder([root], _is_operation)):
        adjoint = adjoints.get(node, ZERO)
        if adjoint is ZERO or not node.varying:
            continue
        if not _is_operation(node):
            leaves[node] = adjoint
            continue
        for arg, partial in zip(node.args, partials(node)):
            if arg.varying:
                adjoints[arg] = plus(adjoints.get(arg, ZERO), times(adjoint, partial))
    return dict(reversed(leaves.items()))


def tangents(roots: Sequence[Node], seeds: Mapping[Node, Node], known: Partials | None = None) -> list[Node]:
    """The change in each root when each seeded leaf changes by its seed. `known` keeps partials between calls."""
    known = {} if known is None else known
    changes = dict(seeds)
    for node in postorder(roots, _is_operation):
        if _is_operation(node) and any(arg in changes for arg in node.args):
            if node not in known:
                known[node] = partials(node)
            total = ZERO
            for arg, partial in zip(node.args, known[node]):
                if arg in changes:
                    total = plus(total, times(partial, changes[arg]))
            if total is not ZERO:
                changes[node] = total
    return [changes.get(root, ZERO) for root in roots]


def hessian(first: Mapping[Node, Node]) -> dict[tuple[Node, Node], Node]:
    """One triangle of second derivatives from the first ones, without the entries that are zero."""
    leaves = list(first)
    known: Partials = {}
    second = {}
    for k, leaf in enumerate(leaves):
        column = tangents([first[other] for other in leaves[k:]], {leaf: ONE}, known)
        second.update({(leaf, other): entry for other, entry in zip(leaves[k:], column) if entry is not ZERO})
    return second
