"""Recognising the sum over segments that `interp` is made of."""

from __future__ import annotations

from typing import NamedTuple

from symopt.ir.nodes import Node, is_sum


class Segments(NamedTuple):
    """Σ slope·(x, clipped to left..right, − left). The ends are constant."""

    x: Node
    slope: Node
    left: Node
    right: Node


def segments_of(node: Node) -> Segments | None:
    if not is_sum(node) or len(node.args) != 2 or (term := node.args[0]).op != "mul" or term.args[1].op != "sub":
        return None
    slope, (clipped, left) = term.args[0], term.args[1].args
    if clipped.op != "min" or clipped.args[1].op != "max" or clipped.args[1].args[1] is not left:
        return None
    x, right, index = clipped.args[1].args[0], clipped.args[0], node.args[1].free
    if x.free & index or any(end.varying or not end.free <= index for end in (left, right)):
        return None
    return Segments(x, slope, left, right)
