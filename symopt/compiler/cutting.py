"""Keeping kernels small. Where an expression has too many operands or operations, part of it becomes an earlier stage.

Sums are left whole here, since lowering can split them into terms at no cost.
"""

from __future__ import annotations

from typing import NamedTuple

from symopt.algebra.linear import is_linear
from symopt.algebra.nodes import CONDITIONS, Node, apply, is_sum, postorder, rebuilt, reduction

MAX_OPERANDS = 12  # a kernel's Hessian has up to 78 entries
MAX_OPERATIONS = 300


class Bulk(NamedTuple):
    operands: frozenset[Node] | None  # None for more than MAX_OPERANDS
    operations: int
    has_sum: bool  # a sum is one of its linear terms

    @property
    def fits(self) -> bool:
        return self.operands is not None and self.operations <= MAX_OPERATIONS

    def joined(self, other: Bulk) -> Bulk:
        operands = None if self.operands is None or other.operands is None else self.operands | other.operands
        return Bulk(
            operands if operands is None or len(operands) <= MAX_OPERANDS else None,
            min(self.operations + other.operations, 2 * MAX_OPERATIONS),
            self.has_sum or other.has_sum,
        )


_ONE_OPERATION = Bulk(frozenset(), 1, False)


def is_leaf(node: Node) -> bool:
    """Whether a kernel reads `node` rather than computes it."""
    return not node.varying or node.op in ("element", "reduce")


class Cutter:
    def __init__(self) -> None:
        self._bulks: dict[Node, Bulk] = {}
        self._done: dict[Node, Node] = {}
        self._cuts: dict[Node, Node] = {}

    def bulk(self, node: Node) -> Bulk:
        """Of a node that `narrowed` returned, or of a part of one."""
        if node not in self._bulks:
            if is_leaf(node):
                found = Bulk(
                    frozenset([node] if node.varying else []), 1, node.varying and is_sum(node) and len(node.args) > 1
                )
            else:
                found = _ONE_OPERATION
                for arg in node.args:
                    found = found.joined(self.bulk(arg))
                found = found._replace(has_sum=found.has_sum and is_linear(node))
            self._bulks[node] = found
        return self._bulks[node]

    def narrowed(self, root: Node) -> Node:
        """An equal expression in which every nonlinear operation fits a kernel."""
        done = self._done
        for node in postorder([root], lambda node: node not in done and not is_leaf(node)):
            if node in done:
                continue
            result = node
            if not is_leaf(node):
                result = rebuilt(node, [self._cuts.get(done[arg], done[arg]) for arg in node.args])
                while not (is_leaf(result) or self.bulk(result).fits or is_linear(result)):
                    largest = max(result.args, key=self._weight)
                    result = rebuilt(result, [self._cut(arg) if arg is largest else arg for arg in result.args])
            done[node] = done[result] = result
        return done[root]

    def _weight(self, node: Node) -> float:
        operands, operations, _ = self.bulk(node)
        return (MAX_OPERANDS + 1 if operands is None else len(operands)) / MAX_OPERANDS + operations / MAX_OPERATIONS

    def _cut(self, node: Node) -> Node:
        """A sum with no index: one term, computed in a stage of its own."""
        if node.op in CONDITIONS:
            return apply("ne", reduction("sum", apply("select", node, 1, 0), ()), 0)
        return self._cuts.setdefault(node, reduction("sum", node, ()))
