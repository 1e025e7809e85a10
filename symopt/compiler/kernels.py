"""From a term to its kernel: the same expression over numbered inputs, so that terms of one shape share it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import lru_cache

from symopt.backends.loops import slot
from symopt.compiler.kernel_splitting import is_leaf
from symopt.ir import derivatives
from symopt.ir.nodes import CONDITIONS, ONE, Node, apply, postorder, rebuilt

# Gives a leaf's role, and a key that is equal for leaves with the same values.
Identify = Callable[[Node], tuple[str, Hashable]]


def abstracted(term: Node, identify: Identify, keep_literals: bool) -> tuple[Node, dict[Node, Node]]:
    """The kernel, and the leaf for which each of its inputs stands."""
    inputs: dict[Hashable, Node] = {}
    leaves: dict[Node, Node] = {}
    done: dict[Node, Node] = {}

    def read(leaf: Node, place: Hashable) -> Node:
        if leaf.op == "const" and keep_literals:
            return leaf
        # A literal is known by its place: two that are equal by chance must not make a new shape.
        role, key = ("data", place) if leaf.op == "const" else identify(leaf)
        if (role, key) not in inputs:
            inputs[role, key] = slot(role, len(inputs))
            leaves[inputs[role, key]] = leaf
        return apply("ne", inputs[role, key], 0) if leaf.op in CONDITIONS else inputs[role, key]

    if is_leaf(term):
        return read(term, None), leaves
    for node in postorder([term], lambda node: not is_leaf(node)):
        if not is_leaf(node):
            args = [read(arg, (node, k)) if is_leaf(arg) else done[arg] for k, arg in enumerate(node.args)]
            done[node] = rebuilt(node, args)
    return done[term], leaves


@lru_cache(maxsize=4096)
def first_derivatives(kernel: Node, weight: Node = ONE) -> dict[Node, Node]:
    return derivatives.gradient(kernel, weight)


@lru_cache(maxsize=4096)
def second_derivatives(kernel: Node, weight: Node = ONE) -> dict[tuple[Node, Node], Node]:
    return derivatives.hessian(first_derivatives(kernel, weight))
