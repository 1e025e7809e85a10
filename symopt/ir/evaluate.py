"""The one evaluator of nodes: over a scope, with numpy. It serves constants, subscripts and ranges.

Subscripts are clipped, not checked. The checker has refused the ones that matter; the rest lie in a branch not taken.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symopt.errors import ModelError
from symopt.ir.functions import compute, is_whole
from symopt.ir.index_sets import (
    ROW,
    Affine,
    Positions,
    Scope,
    check_stored,
    combined,
    extremes,
    listed,
    row_major,
    spread,
)
from symopt.ir.nodes import ONE, Node, apply, conjuncts, postorder
from symopt.ir.problem import Array, Definition, MatrixProduct
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import State
from symopt.vectors import Vector

_MAX_INTEGER = 2.0**53
_UFUNCS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum, "peak": np.maximum}
IDENTITIES = {"sum": 0.0, "prod": 1.0, "max": -math.inf, "min": math.inf, "peak": -math.inf}


class Evaluator:
    """Results broadcast to the scope's shape. Call it under `np.errstate(all="ignore")`.

    `inputs` gives the values of a kernel's operands. The value of a state is its `Samples`.
    """

    def __init__(self, scope: Scope, values: Mapping[Array, Any], inputs: Mapping[Node, Any] | None = None) -> None:
        self.scope, self.values = scope, values
        self._known: dict[Node, Any] = dict(inputs or {})

    def value(self, root: Node) -> Any:
        known = self._known
        if root not in known:
            for node in postorder([root], lambda node: node not in known and node.op not in ("element", "reduce")):
                if node not in known:
                    known[node] = self._computed(node)
        return known[root]

    def column(self, node: Node) -> Vector:
        """A value for each point of the scope, in row-major order."""
        return np.broadcast_to(self.value(node), self.scope.shape).ravel()

    def _computed(self, node: Node) -> Any:
        if node.op in ("const", "count"):
            return np.float64(node.value)
        if node.op == "index":
            return listed(self.scope.indices[node], self.scope.shape).astype(float)
        if node.op == "element":
            return self._element(node)
        if node.op == "reduce":
            return self._reduced(node)
        args = [self._known[arg] for arg in node.args]
        if len(self.scope.shape) > 1:
            check_stored(math.prod(np.broadcast_shapes(*map(np.shape, args))))
        return np.power(args[0], node.value) if node.op == "power" else compute(node.op, *args)

    def _element(self, node: Node) -> Any:
        whole = self.values[node.value]
        if not node.args:
            return whole[()]
        if node.value.size == 0 or self.scope.size == 0:
            return np.float64(math.nan)
        place = self.place(node)
        if isinstance(node.value, State):
            return whole.at(listed(place, self.scope.shape), self.value(node.args[-1]))
        if not isinstance(whole, np.ndarray):
            rows, columns = np.divmod(listed(place, self.scope.shape), whole.shape[1])
            return np.asarray(whole[rows.ravel(), columns.ravel()]).reshape(rows.shape)
        return place.view(whole.ravel(), self.scope.shape) if isinstance(place, Affine) else whole.ravel()[place]

    def _reduced(self, node: Node) -> Any:
        if self.scope.size == 0:
            return np.float64(math.nan)
        outer, place = self.scope.projected(node.free)
        inner = Evaluator(outer, self.values).entered(node.args[1:])
        totals = np.full(outer.size, IDENTITIES[node.value])
        if inner.scope.size:
            check_stored(inner.scope.size)
            terms = np.broadcast_to(inner.value(node.args[0]), inner.scope.shape)
            rows = inner.scope.indices[ROW]
            if isinstance(rows, Affine):
                totals = _UFUNCS[node.value].reduce(terms.reshape(outer.size, -1), axis=1)
            else:
                _UFUNCS[node.value].at(totals, spread(rows, inner.scope.shape), terms.ravel())
        return totals[listed(place, self.scope.shape)]

    def place(self, element: Node) -> Positions:
        """The row-major position of an element in its array."""
        array, shape = element.value, self.scope.shape
        offset, terms = 0, []
        for subscript, low, length, stride in zip(element.args, array.lows, array.shape, row_major(array.shape)[1]):
            positions = self.integers(subscript)
            least, most = extremes(positions, shape)
            if least < low or most >= low + length:
                positions = np.asarray(np.clip(listed(positions, shape), low, low + length - 1))
            offset -= low * stride
            terms.append((stride, positions))
        return combined(shape, offset, *terms)

    def integers(self, node: Node) -> Positions:
        """An integer expression, kept affine where it is."""
        found = self.affine(node)
        if found is not None:
            return found
        rounded = np.rint(np.clip(np.nan_to_num(self.value(node)), -_MAX_INTEGER, _MAX_INTEGER)).astype(np.int64)
        return Affine(int(rounded), (0,) * len(self.scope.shape)) if rounded.ndim == 0 else rounded

    def affine(self, node: Node) -> Affine | None:
        """None unless `node` is affine in the coordinates with whole coefficients."""
        shape = self.scope.shape
        if not node.free:
            number = float(np.ravel(self.value(node))[0]) if node.op != "const" else node.value
            return Affine(int(number), (0,) * len(shape)) if number.is_integer() and abs(number) < 2**53 else None
        if node.op == "index":
            positions = self.scope.indices[node]
            return positions if isinstance(positions, Affine) else None
        if node.op not in ("add", "sub", "neg", "mul") or node.size > 200:
            return None
        parts = [part for arg in node.args if (part := self.affine(arg)) is not None]
        if len(parts) < len(node.args):
            return None
        if node.op == "mul":
            factor, other = parts[::-1] if any(parts[0].strides) else parts
            total = None if any(factor.strides) else combined(shape, 0, (factor.offset, other))
        else:
            total = combined(shape, 0, *zip({"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[node.op], parts))
        fits = isinstance(total, Affine) and max(map(abs, (*total.extremes(shape), *total.strides))) < 2**53
        return total if isinstance(total, Affine) and fits else None

    def entered(self, clauses: Sequence[Node]) -> Evaluator:
        """The evaluator inside a reduction's clauses."""
        inner = self
        for k, clause in enumerate(clauses):
            if clause.op == "where":
                scope = inner.scope.where(np.asarray(inner.value(clause.args[0]), bool))
            else:
                following = clauses[k + 1] if k + 1 < len(clauses) else None
                scope = inner._ranged(clause, following.args[0] if following and following.op == "where" else None)
            inner = Evaluator(scope, self.values)
            if scope.size == 0:
                break
        return inner

    def _ranged(self, clause: Node, condition: Node | None) -> Scope:
        index, start, stop, step = clause.args
        if condition is not None and step.op == "const" and step.value == 1:
            start, stop = _narrowed(index, start, stop, condition)
        for part, role in ((start, "start"), (step, "step")):
            if self.affine(part) is None and not is_whole(self.value(part)).all():
                raise ModelError(f"the {role} of this range is not a whole number", index.value.span)
        first, stride, last = self.integers(start), self.integers(step), self.affine(stop)
        if isinstance(first, Affine) and last is not None and step is ONE:  # refuse a vast triangle without listing it
            least, most = extremes(combined(self.scope.shape, 1, (1, last), (-1, first)), self.scope.shape)
            if least != most:
                check_stored(self.scope.size * (least + most) / 2, index.value.span)
        if np.any(listed(stride, self.scope.shape) == 0):
            raise ModelError("the step of this range is 0", index.value.span)
        if isinstance(first, Affine) and last is not None and last.strides == first.strides:
            distance = np.float64(last.offset - first.offset)
        else:
            distance = self.value(stop) - self.value(start)
        counts = np.maximum(np.floor(distance / self.value(step) + 1e-9) + 1, 0)
        if not np.all(counts < math.inf):
            raise ModelError("this range has no finite end", index.value.span)
        uniform = np.min(counts) == np.max(counts)
        count = int(np.max(counts)) if uniform else np.minimum(counts, _MAX_INTEGER).astype(np.int64)
        return self.scope.over(index, first, count, stride)


def _narrowed(index: Node, start: Node, stop: Node, condition: Node) -> tuple[Node, Node]:
    """A range cut down by a filter's limits on its index, so that a narrow band is not sifted from a square."""
    for test in conjuncts(condition):
        if test.op in ("lt", "le", "eq"):
            left, right = test.args
            for limit, other, is_lower in ((left, right, True), (right, left, False)):
                if other is index and index not in limit.free:
                    # Written as choices, not as max and min, so that a NaN limit narrows nothing.
                    if is_lower or test.op == "eq":
                        lowest = apply("ceil", apply("min", limit, stop + 1))
                        start = apply("select", apply("lt", start, lowest), lowest, start)
                    if not is_lower or test.op == "eq":
                        stop = apply("select", apply("lt", limit, stop), limit, stop)
    return start, stop


def computed(array: Array, values: Mapping[Array, Any]) -> Any:
    """All the elements of a definition or a matrix product."""
    if isinstance(array, MatrixProduct):
        matrix = values[array.matrix]
        return (matrix.T if array.transposed else matrix) @ values[array.operand]
    assert isinstance(array, Definition)
    check_stored(array.size, array.span)
    whole = np.empty(array.shape)
    if array.size:
        whole[...] = Evaluator(Scope.of(array, array.indices), values).value(array.body)
    return whole


def inputs_of(array: Array) -> set[Array]:
    """The arrays that `array` is computed from."""
    if isinstance(array, MatrixProduct):
        return {array.matrix, array.operand}
    if isinstance(array, Recurrent):
        return set().union(*map(arrays_in, array.recurrence.bodies)) - set(array.recurrence.members)
    if isinstance(array, State):
        return set().union(*map(arrays_in, array.system.formulas))
    return arrays_in(array.body) if isinstance(array, Definition) else set()


def arrays_in(root: Node) -> set[Array]:
    return {node.value for node in postorder([root]) if node.op == "element"}


def arrays_used(root: Node) -> set[Array]:
    """Those that `root` reads, itself or through `let`s."""
    used, waiting = set[Array](), arrays_in(root)
    while waiting:
        used.add(array := waiting.pop())
        if array.varying:
            waiting |= inputs_of(array) - used
    return used
