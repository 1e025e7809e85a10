"""Expressions in the operations that a back end runs directly."""

from __future__ import annotations

import math
from collections.abc import Sequence

from symopt.ir.functions import FUNCTIONS
from symopt.ir.nodes import ONE, Node, apply, make, transformed

_MAX_MULTIPLIED_POWER = 32  # beyond this the rounding of repeated products shows


def expanded(roots: Sequence[Node], native: bool) -> tuple[Node, ...]:
    """`roots` with defined functions written out, and small powers as products."""

    def expand(node: Node) -> Node:
        if node.op == "power":
            return _multiplied_out(node.args[0], node.value)
        row = FUNCTIONS.get(node.op)
        if row and row.definition and (native or row.numpy is None):
            return transformed(row.definition(apply, *node.args), expand, lambda part: part not in node.args)
        return node

    return transformed(make("tuple", tuple(roots), len(roots)), expand).args


def _multiplied_out(base: Node, exponent: float) -> Node:
    if abs(exponent) > _MAX_MULTIPLIED_POWER or not (2 * exponent).is_integer():
        return make("pow", (base, make("const", (), exponent)))
    if not exponent.is_integer():
        root = apply("sqrt", base)
        return _multiplied_out(root, 2 * exponent) if exponent < 0 else root * _multiplied_out(base, exponent - 0.5)
    if exponent < 0:
        return _multiplied_out(1 / base, -exponent)
    if exponent <= 1:
        return base if exponent else ONE
    half = _multiplied_out(base, float(math.floor(exponent / 2)))
    return half * half * base if exponent % 2 else half * half
