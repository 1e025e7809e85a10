"""The part that every exported module has in common. All below the imports is copied into it, and never run here."""

from __future__ import annotations

import base64
import itertools
import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

# A formula yields its value, then its first derivatives by operand, then its second derivatives by pair of operands.
_Formula = Callable[..., Iterator[Any]]
_IDENTITIES = {"sum": 0.0, "prod": 1.0, "max": -math.inf, "peak": -math.inf, "min": math.inf}


def _times(a: Any, b: Any) -> Any:
    """A product in which zero wins: a branch that is not taken adds nothing to a derivative, not even a NaN."""
    return np.where((a == 0) | (b == 0), 0.0, np.multiply(a, b))


def _from_math(name: str, x: Any) -> Any:
    def one(number: float) -> float:
        try:
            return getattr(math, name)(number)
        except (ValueError, OverflowError):
            return math.inf if name == "lgamma" or number >= 0 else math.nan

    return np.vectorize(one, otypes=[float])(x)


def _unpacked(text: str) -> Any:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8").astype(float)


class _Points:
    """The points of an index set. Each comes from the point `origins` of the set around it."""

    def __init__(self, outer: Any = None, origins: Any = (0,), name: str = "", values: Any = None) -> None:
        self.outer, self.origins, self.name, self.values, self.size = outer, origins, name, values, len(origins)

    def __getitem__(self, name: str) -> Any:
        return self.values if name == self.name else self.outer[name][self.origins]

    def over(self, name: str, start: Any, stop: Any, step: Any = 1.0) -> _Points:
        start, stop, step = (np.broadcast_to(limit, self.size).astype(float) for limit in (start, stop, step))
        counts = np.fmax(np.floor((stop - start) / step + 1e-9) + 1, 0).astype(int)
        origins = np.repeat(np.arange(self.size), counts)
        within = np.arange(len(origins)) - (np.cumsum(counts) - counts)[origins]
        return _Points(self, origins, name, np.rint(start[origins] + within * step[origins]))

    def where(self, condition: Any) -> _Points:
        return _Points(self, np.flatnonzero(np.broadcast_to(condition, self.size)))

    def rows(self, outer: _Points) -> Any:
        return np.arange(self.size) if outer is self else self.outer.rows(outer)[self.origins]

    def total(self, kind: str, terms: Any, outer: _Points) -> Any:
        totals = np.full(outer.size, _IDENTITIES[kind])
        combine: Any = {"sum": np.add, "prod": np.multiply, "min": np.minimum}.get(kind, np.maximum)
        combine.at(totals, self.rows(outer), np.broadcast_to(terms, self.size))
        return totals


class _Array:
    """Numbers, or places in a graph, by the model's own subscripts. A sparse matrix has the `keys` of its entries."""

    def __init__(self, items: Any, shape: tuple[int, ...] = (), lows: tuple[int, ...] = (), keys: Any = None) -> None:
        self.items, self.shape, self.lows, self.keys = np.ravel(items), shape, lows, keys

    def at(self, *subscripts: Any) -> Any:
        """A subscript out of range is in a branch that is not taken, so any element will do for it."""
        key = np.int64(0)
        for subscript, length, low in zip(subscripts, self.shape, self.lows):
            key = key * length + np.clip(np.rint(np.nan_to_num(subscript)) - low, 0, length - 1).astype(np.int64)
        if not self.items.size:
            return np.zeros(np.shape(key), self.items.dtype)
        if self.keys is None:
            return self.items[key]
        nearest = np.minimum(np.searchsorted(self.keys, key), len(self.keys) - 1)
        return np.where(self.keys[nearest] == key, self.items[nearest], 0.0)


def _scaled(a: Any, factor: Any) -> Iterator[Any]:
    yield from (factor * a, {0: factor}, {})


def _constant(number: Any) -> Iterator[Any]:
    yield from (number, {}, {})


def _paired(a: Any, b: Any, kind: str) -> Iterator[Any]:
    if kind == "prod":
        yield from (a * b, {0: b, 1: a}, {(0, 1): 1.0})
    first = a <= b if kind == "min" else a >= b
    yield np.minimum(a, b) if kind == "min" else np.maximum(a, b)
    yield from ({} if kind == "peak" else {0: 1.0 * first, 1: 1.0 * ~first}, {})


class _Graph:
    """One vector holds the variables and all that is computed from them. Each stage adds terms into its places."""

    def __init__(self, start: Any, free: Any) -> None:
        self.start, self.free, self.size = start, np.flatnonzero(free), len(start)
        self.stages: list[tuple[_Formula, Any, list[Any], Sequence[Any]]] = []

    def stage(self, formula: _Formula, rows: Any, count: int, operands: Sequence[Any], constants: Any = ()) -> Any:
        places = np.arange(self.size, self.size + count)
        self.stages.append((formula, places[rows], [np.broadcast_to(at, len(rows)) for at in operands], constants))
        self.size += count
        return places

    def reduced(self, kind: str, formula: _Formula, points: _Points, outer: _Points, *inputs: Any) -> Any:
        rows = points.rows(outer)
        if kind == "sum":
            return self.stage(formula, rows, outer.size, *inputs)
        terms = self.stage(formula, np.arange(points.size), points.size, *inputs)
        neutral = self.stage(_constant, [0], 1, [], [_IDENTITIES[kind]])[0]
        while (rows[1:] == rows[:-1]).any():  # neighbours are paired until each row has one term
            left = np.flatnonzero((np.arange(len(rows)) - np.searchsorted(rows, rows)) % 2 == 0)
            right = np.where(np.append(rows, -1)[left + 1] == rows[left], np.append(terms, 0)[left + 1], neutral)
            terms, rows = self.stage(_paired, np.arange(len(left)), len(left), [terms[left], right], [kind]), rows[left]
        places = np.full(outer.size, neutral)
        places[rows] = terms
        return places

    def product(self, matrix: _Array, transposed: bool, operand: _Array) -> _Array:
        keys = np.arange(matrix.items.size) if matrix.keys is None else matrix.keys.astype(np.int64)
        rows, columns = np.divmod(keys, matrix.shape[1])[:: -1 if transposed else 1]
        shape, width = (matrix.shape[transposed], *operand.shape[1:]), math.prod(operand.shape[1:])
        into, taken = ((side[:, None] * width + np.arange(width)).ravel() for side in (rows, columns))
        places = self.stage(_scaled, into, math.prod(shape), [operand.items[taken]], [np.repeat(matrix.items, width)])
        return _Array(places, shape, (1,) * len(shape))

    def spread(self, x: Any, rest: Any) -> Any:
        if np.shape(x) != self.free.shape:
            raise ValueError(f"expected a vector of {len(self.free)} numbers, not the shape {np.shape(x)}")
        whole = np.zeros(self.size)
        whole[: len(self.start)], whole[self.free] = rest, x
        return whole


class _Sweep:
    """The value at one point, and the derivatives there up to an order. The last place holds the objective."""

    @np.errstate(all="ignore")
    def __init__(self, graph: _Graph, x: Any, order: int) -> None:
        values, self.graph, self.stages = graph.spread(x, graph.start), graph, []
        for formula, into, operands, constants in graph.stages:
            terms, *derivatives = itertools.islice(formula(*(values[at] for at in operands), *constants), order + 1)
            np.add.at(values, into, terms)
            self.stages.append((into, operands, *derivatives))
        self.value, self.adjoints = float(values[-1]), np.zeros(graph.size)
        self.adjoints[-1] = 1.0
        for into, operands, first, *_ in reversed(self.stages) if order else ():
            for k, slope in first.items():
                np.add.at(self.adjoints, operands[k], _times(self.adjoints[into], slope))

    def curvatures(self) -> Iterator[tuple[Any, Any, Any]]:
        for into, operands, _, second in self.stages:
            for (a, b), curvature in second.items():
                weighted = _times(self.adjoints[into], curvature)
                yield from ((operands[row], operands[column], weighted) for row, column in {(a, b), (b, a)})

    @np.errstate(all="ignore")
    def times(self, v: Any, curvatures: Any) -> Any:
        tangents, product = self.graph.spread(v, 0.0), np.zeros(self.graph.size)
        for into, operands, first, _ in self.stages:
            for k, slope in first.items():
                np.add.at(tangents, into, _times(slope, tangents[operands[k]]))
        for rows, columns, weighted in curvatures:
            np.add.at(product, rows, _times(weighted, tangents[columns]))
        for into, operands, first, _ in reversed(self.stages):
            for k, slope in first.items():
                np.add.at(product, operands[k], _times(product[into], slope))
        return product[self.graph.free]

    @np.errstate(all="ignore")
    def hessian(self) -> Any:
        """Curvature between variables is added directly; that between computed values costs a sweep a column."""
        free, variables, inner = self.graph.free, len(self.graph.start), []
        numbers = np.full(variables, len(free))  # fixed variables go to a spare row and column
        numbers[free] = np.arange(len(free))
        whole = np.zeros((len(free) + 1, len(free) + 1))
        for rows, columns, weighted in self.curvatures():
            if max(rows.max(initial=0), columns.max(initial=0)) < variables:
                np.add.at(whole, (numbers[rows], numbers[columns]), weighted)
            else:
                inner.append((rows, columns, weighted))
        for k in range(len(free)) if inner else ():
            whole[:-1, k] += self.times(np.eye(1, len(free), k)[0], inner)
        return whole[:-1, :-1].copy()
