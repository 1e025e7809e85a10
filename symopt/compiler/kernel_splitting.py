"""Keeping kernels small. Where an expression has too many operands or operations, part of it becomes an earlier stage.

Sums are left whole here, since lowering can split them into terms at no cost.
"""

from __future__ import annotations

from typing import NamedTuple

from symopt.ir.linear import is_linear
from symopt.ir.nodes import CONDITIONS, Node, apply, is_sum, postorder, rebuilt, reduction

MAX_OPERANDS = 12  # a kernel's Hessian has up to 78 entries
MAX_OPERATIONS = 300
_MAX_SHAPES = 500
_FINE_OPERATIONS = 4  # a function or an operator, on operands and one constant


class Bulk(NamedTuple):
    operands: frozenset[Node] | None  # None for more than MAX_OPERANDS
    operations: int
    has_sum: bool  # a sum is one of its linear terms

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


def is_varied(root: Node) -> bool:
    """Whether a written-out objective has so many shapes of subexpression that each cannot have its own kernel."""
    if root.size < 10 * _MAX_SHAPES:
        return False
    shapes: dict[Node, int] = {}
    for node in postorder([root], lambda node: not is_leaf(node)):
        shapes[node] = node.varying if is_leaf(node) else hash((node.op, node.value, *map(shapes.get, node.args)))
    return len({shape for node, shape in shapes.items() if node.size < 100 and not is_linear(node)}) > _MAX_SHAPES


class KernelSplitter:
    """With `fine`, every operation is cut off. There are few kinds of them, so kernels are shared after all."""

    def __init__(self, fine: bool = False) -> None:
        self.max_operations = _FINE_OPERATIONS if fine else MAX_OPERATIONS
        self._bulks: dict[Node, Bulk] = {}
        self._done: dict[Node, Node] = {}
        self._cuts: dict[Node, Node] = {}

    def fits(self, node: Node) -> bool:
        operands, operations, _ = self.bulk(node)
        return operands is not None and operations <= self.max_operations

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
                while not (is_leaf(result) or self.fits(result) or is_linear(result)):
                    largest = max(result.args, key=self._weight)
                    if not self._weight(largest):
                        break
                    result = rebuilt(result, [self._split_off(arg) if arg is largest else arg for arg in result.args])
            done[node] = done[result] = result
        return done[root]

    def _weight(self, node: Node) -> float:
        operands, operations, _ = self.bulk(node)
        if is_leaf(node) or (node.op == "ne" and all(map(is_leaf, node.args))):
            return 0
        return (MAX_OPERANDS + 1 if operands is None else len(operands)) / MAX_OPERANDS + operations / MAX_OPERATIONS

    def _split_off(self, node: Node) -> Node:
        """A sum with no index: one term, computed in a stage of its own."""
        if node.op in CONDITIONS:
            return apply("ne", reduction("sum", apply("select", node, 1, 0), ()), 0)
        return self._cuts.setdefault(node, reduction("sum", node, ()))
