"""A fit's formula for one row, written out in the elements of the variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from symopt.ir.evaluate import IDENTITIES, Evaluator
from symopt.ir.index_sets import POINT, spread
from symopt.ir.interpolation import segments_of
from symopt.ir.nodes import Node, apply, const, make, postorder, rebuilt, with_indices
from symopt.ir.problem import Array, Variable
from symopt.language.check.products import general_element
from symopt.vectors import Vector

PERIODIC = ("sin", "cos", "tan")
_MAX_TERMS = 40  # of one reduction
_MAX_NODES = 3000
_REPRESENTATIVES = 3
_JOINS = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}


@dataclass(frozen=True, eq=False)
class Table:
    """The value of a `table` node, which stands for a whole vector."""

    numbers: Vector


class Unroller:
    """Writes out `let`s and short reductions. A long one is stood for by a few of its terms: the result then still
    shows how the variables enter, but `is_exact` is false, and its value means nothing. So it is with states and the
    members of recurrences, which are left as they are."""

    def __init__(self, constants: Mapping[Array, Any]) -> None:
        self._at_point = Evaluator(POINT, constants)
        self._done: dict[Node, Node] = {}
        self.is_exact = True

    def __call__(self, node: Node) -> Node:
        if node.varying and node not in self._done:
            self._done[node] = self._unrolled(node)
        return self._done.get(node, node)

    def _unrolled(self, node: Node) -> Node:
        if (segments := segments_of(node)) and (table := self._tables(node.args[1], *segments[1:])):
            return apply("interp", self(segments.x), *table)
        if node.op == "reduce":
            terms = self.terms(node.args[0], node.args[1:], IDENTITIES[node.value]) or [const(IDENTITIES[node.value])]
            return reduce(lambda a, b: apply(_JOINS[node.value], a, b), terms)
        if node.op != "element":
            return rebuilt(node, map(self, node.args))
        if isinstance(node.value, Variable):
            return node
        if node.value.evolves:
            self.is_exact = False
            return rebuilt(node, map(self, node.args))
        indices, body = general_element(node.value)
        return self(with_indices(body, dict(zip(indices, node.args))))

    def _tables(self, over: Node, *segments: Node) -> list[Node]:
        """The knots and the values, if they are constant and each segment begins where the last one ended."""
        if any(own.varying or not own.free <= over.free for own in segments):
            return []
        inside = self._at_point.entered([over])
        slopes, lefts, rights = (np.broadcast_to(inside.value(own), inside.scope.shape) for own in segments)
        if not len(lefts) or not (np.array_equal(lefts[1:], rights[:-1]) and (lefts < rights).all()):
            return []
        values = np.cumsum(np.append(0, slopes * (rights - lefts)))
        return [make("table", (), Table(own)) for own in (np.append(lefts, rights[-1]), values)]

    def terms(self, body: Node, clauses: Sequence[Node], identity: float = 0.0) -> list[Node]:
        if not clauses:
            return [self(body)]
        first, *rest = clauses
        if first.op == "where":
            return [apply("select", first.args[0], term, identity) for term in self.terms(body, rest, identity)]
        at_each = ({first.args[0]: value} for value in self._values(first))
        parts = ([with_indices(part, at) for part in (body, *rest)] for at in at_each)
        return [term for own, *inner in parts for term in self.terms(own, inner, identity)]

    def _values(self, over: Node) -> list[Node]:
        if len(over.free) > 1:  # the range differs from row to row
            self.is_exact = False
            return [over.args[1]]
        scope = self._at_point.entered([over]).scope
        values = spread(scope.indices[over.args[0]], scope.shape)
        if len(values) > (_MAX_TERMS if len(self._done) < _MAX_NODES else 1):
            self.is_exact, count = False, _REPRESENTATIVES if len(self._done) < _MAX_NODES else 1
            values = np.unique(values[(len(values) * (np.arange(count) + 0.5) / count).astype(int)])
        return list(map(const, values))


def parts_of(*roots: Node) -> list[Node]:
    """The nodes of written-out formulas, down to the elements of variables and the largest constant parts."""
    return postorder(roots, lambda node: node.varying and node.op != "element")


def elements_in(*roots: Node) -> list[Node]:
    return [node for node in parts_of(*roots) if node.varying and node.op == "element"]


@lru_cache(maxsize=1024)
def reads_data(root: Node) -> bool:
    """Whether it differs between rows, other than by which element of a variable it takes."""
    return any(node.free and not node.varying for node in parts_of(root))


def is_affine(root: Node, elements: set[Node]) -> bool:
    """In all these elements together."""
    degrees: dict[Node, int] = {}
    for node in parts_of(root):
        if not node.varying or node.op == "element":
            degrees[node] = int(node in elements)
            continue
        own = [degrees[arg] for arg in node.args]
        if (
            node.op in ("add", "sub", "neg")
            or (node.op == "div" and not own[1])
            or (node.op == "select" and not own[0])
        ):
            degrees[node] = max(own)
        else:
            degrees[node] = sum(own) if node.op == "mul" else 2 * any(own)
    return degrees[root] <= 1
