"""Cutting a range where conditions such as `i == 1` change, without looking at each of its points."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import Affine, Scope
from symopt.ir.nodes import Node, const, postorder, substituted
from symopt.ir.problem import Array

_COMPARISONS = ("lt", "le", "eq", "ne")


class Run(NamedTuple):
    """From `first` on for `length` values of the index, some comparisons have these truth values."""

    first: int
    length: int
    truths: dict[Node, Node]

    def decided(self, root: Node) -> Node:
        return substituted(root, self.truths, lambda node: bool(node.free))


def runs(roots: Sequence[Node], index: Node, first: int, length: int, constants: Mapping[Array, Any]) -> list[Run]:
    """By the comparisons in `roots` that are affine in this index, and read no other."""
    along, tests, cuts = Evaluator(Scope((length,), {index: Affine(first, (1,))}), constants), [], {0}
    for node in postorder(roots, lambda node: index in node.free):
        is_test = node.op in _COMPARISONS and not node.varying and node.free == {index}
        if is_test and (gap := along.affine(node.args[0] - node.args[1])) is not None:
            tests.append(node)
            root = math.floor(-gap.offset / gap.strides[0]) if gap.strides[0] else 0
            cuts |= {cut for cut in (root, root + 1) if 0 < cut < length}
    starts = np.array(sorted(cuts))
    at_starts = Evaluator(Scope(starts.shape, {index: first + starts}), constants)
    truths = np.reshape([at_starts.column(test) for test in tests], (len(tests), len(starts))).T
    is_new = np.append(True, (truths[1:] != truths[:-1]).any(axis=1))
    lengths = np.diff(starts[is_new], append=length)
    return [
        Run(first + int(start), int(count), dict(zip(tests, map(const, own))))
        for start, count, own in zip(starts[is_new], lengths, truths[is_new])
    ]
