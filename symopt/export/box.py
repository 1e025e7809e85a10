"""What can be said of an expression in indices, knowing only the range of each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import Affine, Scope
from symopt.ir.nodes import Node
from symopt.ir.problem import Array


@dataclass(frozen=True)
class Box:
    constants: Mapping[Array, Any]
    ranges: Mapping[Node, tuple[int, int]] = field(default_factory=dict)

    def extremes(self, node: Node) -> tuple[int, int] | None:
        """The least and the greatest value, if `node` is affine in indices of known range, with whole coefficients."""
        if node.varying or not all(index in self.ranges for index in node.free):
            return None
        ends = {index: self.ranges[index] for index in node.free}
        shape = tuple(max(1, high - low + 1) for low, high in ends.values())
        axes = {index: Affine(low, tuple(int(index is other) for other in ends)) for index, (low, _) in ends.items()}
        with np.errstate(all="ignore"):
            affine = Evaluator(Scope(shape, dict(axes)).numbered(), self.constants).affine(node)
        return None if affine is None else affine.extremes(shape)

    def inside(self, over: Node) -> Box:
        index, start, stop, _ = over.args
        ranges = {known: ends for known, ends in self.ranges.items() if known is not index}
        if (first := self.extremes(start)) and (last := self.extremes(stop)):
            ranges[index] = min(*first, *last), max(*first, *last)
            if over.args[3].op == "const" and over.args[3].value > 0:
                ranges[index] = first[0], last[1]
        return Box(self.constants, ranges)


def ranges_of(array: Array, indices: tuple[Node, ...]) -> dict[Node, tuple[int, int]]:
    return {index: (low, low + length - 1) for index, low, length in zip(indices, array.lows, array.shape)}
