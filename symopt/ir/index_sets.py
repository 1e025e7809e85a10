"""Index sets. One is a box for as long as it can be, so that its size costs nothing; else its points are listed."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from symopt.errors import ModelError, Span
from symopt.ir.nodes import Node
from symopt.ir.problem import Array, new_index
from symopt.runtime.limits import MAX_STORED, MAX_TERMS

Integers = NDArray[np.int64]
_MAX_AXES = 30  # numpy's broadcasting takes 32


class Affine(NamedTuple):
    """The integers offset + Σ strides[d]·(coordinate d) over a box."""

    offset: int
    strides: tuple[int, ...]

    def extremes(self, shape: tuple[int, ...]) -> tuple[int, int]:
        reaches = [stride * (length - 1) for stride, length in zip(self.strides, shape)]
        return self.offset + sum(r for r in reaches if r < 0), self.offset + sum(r for r in reaches if r > 0)

    def view(self, flat: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """Those elements of `flat`, with length 1 along the axes that do not matter. The caller checks the range."""
        lengths = [length if stride else 1 for stride, length in zip(self.strides, shape)]
        if self.strides == (1,):
            return flat[self.offset : self.offset + shape[0]]
        return as_strided(flat[self.offset :], lengths, [stride * flat.strides[0] for stride in self.strides])


# An integer at each point of a scope. An array has the scope's rank, and length 1 along axes that do not matter.
Positions = Affine | Integers
ROW = new_index("row")  # the position, in an enclosing scope, that each point came from


def listed(positions: Positions, shape: tuple[int, ...]) -> Integers:
    if not isinstance(positions, Affine):
        return positions
    check_stored(math.prod(length for stride, length in zip(positions.strides, shape) if stride))
    total = np.full((1,) * len(shape), positions.offset, np.int64)
    for axis, stride in enumerate(positions.strides):
        if stride:
            total = total + stride * np.arange(shape[axis]).reshape((-1,) + (1,) * (len(shape) - 1 - axis))
    return total


def spread(positions: Positions, shape: tuple[int, ...]) -> Integers:
    """One entry for every point, in row-major order."""
    return np.broadcast_to(listed(positions, shape), shape).ravel()


def combined(shape: tuple[int, ...], offset: int, *terms: tuple[int, Positions]) -> Positions:
    """offset + Σ factor·positions."""
    affine = [(factor, part) for factor, part in terms if isinstance(part, Affine)]
    strides = tuple(sum(factor * part.strides[d] for factor, part in affine) for d in range(len(shape)))
    total = Affine(offset + sum(factor * part.offset for factor, part in affine), strides)
    if len(affine) == len(terms):
        return total
    return sum((factor * part for factor, part in terms if not isinstance(part, Affine)), listed(total, shape))


def extremes(positions: Positions, shape: tuple[int, ...]) -> tuple[int, int]:
    return positions.extremes(shape) if isinstance(positions, Affine) else (int(positions.min()), int(positions.max()))


def row_major(shape: tuple[int, ...]) -> Affine:
    return Affine(0, tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape))))


def check_stored(count: float, span: Span | None = None) -> None:
    if count > MAX_STORED:
        raise ModelError(f"this needs an array of {count:.3g} elements, and the limit is {MAX_STORED:,}", span)


@dataclass(frozen=True, eq=False)
class Scope:
    shape: tuple[int, ...]
    indices: dict[Node, Positions]

    @classmethod
    def of(cls, array: Array, indices: tuple[Node, ...]) -> Scope:
        """The elements of `array`, with `indices` as their subscripts."""
        rank = len(array.shape)
        axes = [Affine(low, tuple(int(d == axis) for d in range(rank))) for axis, low in enumerate(array.lows)]
        return cls(array.shape, dict(zip(indices, axes))).numbered()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def numbered(self) -> Scope:
        return Scope(self.shape, {**self.indices, ROW: row_major(self.shape)})

    def over(self, index: Node, start: Positions, count: int | Integers, step: Positions) -> Scope:
        """With one more index, which takes `count` values from `start` at each point."""
        span = index.value.span
        total = float(np.sum(count, dtype=float)) * (self.size // max(1, np.size(count)))
        if total > MAX_TERMS:
            raise ModelError(f"this makes {total:.3g} terms or elements, and the limit is {MAX_TERMS:,}", span)
        if isinstance(count, int) and isinstance(step, Affine) and not any(step.strides):
            if count == 1 and len(self.shape) >= _MAX_AXES:
                return Scope(self.shape, {**self.indices, index: start})
            shape = (*self.shape, count)
            along = Affine(0, (0,) * len(self.shape) + (step.offset,))
            indices = {key: widened(value) for key, value in self.indices.items()}
            return Scope(shape, {**indices, index: combined(shape, 0, (1, widened(start)), (1, along))})
        check_stored(max(total, self.size), span)
        counts = np.broadcast_to(count, self.shape).ravel()

        def repeated(positions: Positions) -> Integers:
            return np.repeat(spread(positions, self.shape), counts)

        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        indices = {key: _uniform(value) or repeated(value) for key, value in self.indices.items()}
        return Scope(within.shape, {**indices, index: repeated(start) + within * repeated(step)})

    def where(self, keep: NDArray[np.bool_]) -> Scope:
        if keep.all():
            return self
        check_stored(self.size)
        keep = np.broadcast_to(keep, self.shape)
        indices = {
            key: _uniform(value) or np.broadcast_to(listed(value, self.shape), self.shape)[keep]
            for key, value in self.indices.items()
        }
        return Scope((int(keep.sum()),), indices)

    def projected(self, wanted: frozenset[Node]) -> tuple[Scope, Positions]:
        """The scope of the wanted indices alone, numbered, and where each point of this one lies in it."""
        values = {key: value for key, value in self.indices.items() if key in wanted}
        axes = [d for d in range(len(self.shape)) if any(_varies(value, d) for value in values.values())]
        shape = tuple(self.shape[d] for d in axes)
        strides = dict(zip(axes, row_major(shape).strides))
        place = Affine(0, tuple(strides.get(d, 0) for d in range(len(self.shape))))
        for key, value in values.items():
            if isinstance(value, Affine):
                values[key] = Affine(value.offset, tuple(value.strides[d] for d in axes))
            else:
                values[key] = value.reshape([value.shape[d] for d in axes])
        dropped = [value for key, value in self.indices.items() if key not in wanted and key is not ROW]
        if not any(_varies(value, d) for value in dropped for d in axes):
            return Scope(shape, values).numbered(), place
        check_stored(math.prod(shape))
        points, inverse = np.unique([spread(value, shape) for value in values.values()], axis=1, return_inverse=True)
        distinct = Scope(points.shape[1:], dict(zip(values, points)))
        return distinct.numbered(), inverse.ravel()[listed(place, self.shape)]


POINT = Scope((), {}).numbered()


def widened(positions: Positions) -> Positions:
    if isinstance(positions, Affine):
        return Affine(positions.offset, (*positions.strides, 0))
    return positions[..., np.newaxis]


def _uniform(positions: Positions) -> Affine | None:
    return Affine(positions.offset, (0,)) if isinstance(positions, Affine) and not any(positions.strides) else None


def _varies(positions: Positions, axis: int) -> bool:
    return bool(positions.strides[axis]) if isinstance(positions, Affine) else positions.shape[axis] != 1
