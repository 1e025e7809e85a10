"""The indices in use while a model is lowered, and what is plain from the form of a lowered expression."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from symopt.language import syntax
from symopt.language.ampl import forms, tree
from symopt.language.syntax import Expression


class Extent(NamedTuple):
    """A range of whole numbers that covers one component of a set's members."""

    first: Expression
    last: Expression


class Facts:
    """Each test may answer no where the truth is yes; the formula is then only longer than it need be."""

    def __init__(self) -> None:
        self.indices: dict[str, bool] = {}  # the enclosing indices, all whole, and whether each is never negative

    def is_nonnegative(self, node: Expression) -> bool:
        match node:
            case syntax.Name():
                return self.indices.get(node.name, False)
            case syntax.Chain() if "-" not in node.operators:
                return all(self.is_nonnegative(operand) for operand in node.operands)
            case syntax.Power():
                return self.is_nonnegative(node.base)
        return isinstance(node, syntax.Number) or (isinstance(node, syntax.Call) and node.name == "abs")

    def is_whole(self, node: Expression) -> bool:
        match node:
            case syntax.Number():
                return node.value.is_integer()
            case syntax.Name():
                return node.name in self.indices
            case syntax.Unary():
                return self.is_whole(node.operand)
            case syntax.Chain() if "/" not in node.operators:
                return all(self.is_whole(operand) for operand in node.operands)
        return isinstance(node, syntax.Call) and node.name in ("floor", "ceil")


def extreme(node: Expression, extents: Mapping[str, Extent], greatest: bool) -> Expression | None:
    """A limit on the node as the indices run over their extents, for sums, `min` and `max` of them; otherwise None."""
    if isinstance(node, syntax.Name) and node.name in extents:
        return extents[node.name][greatest]
    if not tree.mentions(node) & extents.keys():
        return node
    if isinstance(node, syntax.Chain) and node.operators[0] in ("+", "-"):
        parts = [
            extreme(operand, extents, greatest == (sign == "+"))
            for sign, operand in zip(("+", *node.operators), node.operands)
        ]
        return None if None in parts else syntax.Chain(node.span, tuple(filter(None, parts)), node.operators)
    if isinstance(node, syntax.Call) and node.name in ("min", "max"):
        parts = [extreme(argument, extents, greatest) for argument in node.arguments]
        return None if None in parts else forms.call(node.span, node.name, *filter(None, parts))
    return None
