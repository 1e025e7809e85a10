"""Fusing `let`s and short inner sums into the expressions that use them, so that their arrays are never stored."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from functools import reduce

from symopt.ir.functions import FUNCTIONS
from symopt.ir.nodes import Node, const, is_sum, postorder, rebuilt, with_indices
from symopt.ir.problem import Definition, Problem

_MAX_INLINED_SIZE = 600
_MAX_FUSED_TERMS = 8  # such as the coordinates of a point; only ranges written with literal ends count


class Inliner:
    def __init__(self, problem: Problem, roots: Sequence[Node]) -> None:
        """`roots` are all that will be inlined, since what is best depends on how often a `let` is used."""
        lets = [array for array in problem.arrays.values() if isinstance(array, Definition) and array.varying]
        everything = postorder([*roots, *(let.body for let in lets)], lambda node: node.varying)
        self._uses = Counter(node.value for node in everything if node.op == "element")
        self._done: dict[frozenset[Node], dict[Node, Node]] = {}
        self._costs: dict[Definition, tuple[bool, bool]] = {}
        for let in lets:  # in order, so that a long chain of them needs no recursion
            self.body(let)

    def body(self, let: Definition) -> Node:
        return self.inlined(let.body, frozenset(let.indices))

    def inlined(self, root: Node, indices: frozenset[Node] = frozenset()) -> Node:
        """`indices` are those of the loops around `root`."""
        done = self._done.setdefault(indices, {})
        for node in postorder([root], lambda n: n.varying and n not in done and n.op not in ("element", "reduce")):
            if node in done:
                continue
            if not node.varying:
                done[node] = node
            elif node.op == "reduce":
                inner = node.free | {clause.args[0] for clause in node.args[1:] if clause.op == "over"}
                done[node] = _fused(rebuilt(node, [self.inlined(node.args[0], inner), *node.args[1:]]))
            elif node.op != "element":
                done[node] = rebuilt(node, [done[arg] for arg in node.args])
            elif isinstance(node.value, Definition) and not self._is_better_stored(node, indices):
                body = self.body(node.value)
                done[node] = with_indices(body, dict(zip(node.value.indices, node.args))) if node.args else body
            else:
                done[node] = node
        return done[root]

    def _is_better_stored(self, element: Node, indices: frozenset[Node]) -> bool:
        """Whether inlining would swell the text, or repeat costly work."""
        let = element.value
        if not let.shape:
            return False
        if self.body(let).size > _MAX_INLINED_SIZE:
            return True
        if let not in self._costs:
            parts = [node for node in postorder([self.body(let)], lambda node: node.varying) if node.varying]
            slow = any(node.op in FUNCTIONS and FUNCTIONS[node.op].native in (None, "vector") for node in parts)
            self._costs[let] = any(node.op == "reduce" and node.free for node in parts), slow
        has_sum, slow = self._costs[let]
        return (has_sum and self._uses[let] > 1) or (slow and bool(element.free) and not indices <= element.free)


def _fused(node: Node) -> Node:
    body, *clauses = node.args
    if not (is_sum(node) and node.free):
        return node
    ranges, count = [], 1
    for clause in clauses:
        if clause.op != "over" or any(limit.op != "const" for limit in clause.args[1:]):
            return node
        start, stop, step = (limit.value for limit in clause.args[1:])
        if step != 1 or not (start.is_integer() and stop.is_integer() and 0 <= stop - start < _MAX_FUSED_TERMS):
            return node
        ranges.append([const(k) for k in range(int(start), int(stop) + 1)])
        count *= len(ranges[-1])
    if count > _MAX_FUSED_TERMS or count * body.size > _MAX_INLINED_SIZE:
        return node
    indices = [clause.args[0] for clause in clauses]
    return reduce(Node.__add__, (with_indices(body, dict(zip(indices, at))) for at in itertools.product(*ranges)))
