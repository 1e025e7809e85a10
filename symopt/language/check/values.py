"""Checked expressions with shapes. A whole array is its general element, so arrays and sums lower the same way."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from symopt.errors import ModelError, Span
from symopt.ir.nodes import ONE, Node, make, with_indices
from symopt.ir.problem import Array, new_index


@cache
def axis(number: int) -> Node:
    """The stand-in for a position, counted from 1, along an axis of a whole-array expression."""
    return new_index("ijklmn"[number] if number < 6 else f"i{number}")


def axes(rank: int) -> tuple[Node, ...]:
    return tuple(map(axis, range(rank)))


class Value(NamedTuple):
    node: Node
    shape: tuple[int, ...] = ()
    lows: tuple[int, ...] = ()  # the first subscripts, should it be given a name
    array: Array | None = None  # set if it is exactly this array, or its transpose
    transposed: bool = False

    @classmethod
    def whole(cls, array: Array) -> Value:
        subscripts = [position + (low - 1) for position, low in zip(axes(len(array.shape)), array.lows)]
        return cls(array.at(*subscripts), array.shape, array.lows, array)

    def at(self, *positions: Node) -> Node:
        return with_indices(self.node, dict(zip(axes(len(self.shape)), positions)))

    def transpose(self) -> Value:
        if len(self.shape) < 2:
            return self
        node = self.at(*axes(len(self.shape))[::-1])
        return Value(node, self.shape[::-1], self.lows[::-1], self.array, not self.transposed)


def elementwise(node: Node, operands: Sequence[Value], span: Span) -> Value:
    """`node` with the common shape of its operands."""
    arrays = [operand for operand in operands if operand.shape]
    if not arrays:
        return Value(node)
    shape, lows = arrays[0].shape, arrays[0].lows
    for other in arrays[1:]:
        if other.shape != shape:
            raise ModelError(f"the shapes do not match: {describe(shape)} and {describe(other.shape)}", span)
    return Value(node, shape, lows if all(other.lows == lows for other in arrays) else (1,) * len(shape))


def describe(shape: tuple[int, ...]) -> str:
    if len(shape) < 2:
        return f"a vector of {shape[0]}" if shape else "a scalar"
    return f"a {' × '.join(map(str, shape))} {'matrix' if len(shape) == 2 else 'array'}"


def count(length: int) -> Node:
    return make("count", (), float(length))


def up_to(index: Node, length: int) -> Node:
    """The clause `index in 1..length`."""
    return make("over", (index, ONE, count(length), ONE))
