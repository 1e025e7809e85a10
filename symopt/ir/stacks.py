"""Constants that have other values in each of many sets, and formulas of them for all the sets at once."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import Affine, Scope
from symopt.ir.nodes import Node, transformed
from symopt.ir.problem import Array, Definition, Given, new_index
from symopt.vectors import Vector

_SET = new_index("set")


class Stack:
    def __init__(self, constants: Mapping[Array, Any], count: int) -> None:
        self.count, self._constants = count, dict(constants)
        self._twins: dict[Array, Given] = {}  # each with one more subscript, for the set

    @property
    def arrays(self) -> set[Array]:
        return set(self._twins)

    def add(self, array: Array, values: Vector) -> None:
        """The first axis of `values` is over the sets."""
        self._twins[array] = Given(array.name, array.span, values.shape, (0, *array.lows))
        self._constants[self._twins[array]] = np.ascontiguousarray(values)

    def value(self, root: Node, scope: Scope) -> Any:
        """With an axis for each of the scope's, of length 1 where it does not matter, and a last one over the sets."""

        def of_a_set(node: Node) -> Node:
            is_stacked = node.op == "element" and node.value in self._twins
            return self._twins[node.value].at(_SET, *node.args) if is_stacked else node

        still = (0,) * len(scope.shape)
        wider = scope.over(_SET, Affine(0, still), self.count, Affine(1, still))
        found = Evaluator(wider, self._constants).value(transformed(root, of_a_set))
        return np.broadcast_to(found, np.broadcast_shapes(np.shape(found), (1,) * len(still) + (self.count,)))

    def computed(self, array: Definition) -> Vector:
        """With the sets first."""
        found = self.value(array.body, Scope.of(array, array.indices))
        return np.moveaxis(np.broadcast_to(found, (*array.shape, self.count)), -1, 0).astype(float)
