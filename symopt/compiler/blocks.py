"""Runs of intermediate values, and what lowering learns of each from the stages that write it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from symopt.ir.index_sets import ROW, Affine, Positions, Scope
from symopt.ir.nodes import Node, postorder

_MAX_FOOTPRINT = 1000


@dataclass(eq=False)
class Block:
    offset: int
    size: int
    differentiated: bool = True
    level: float = 1  # above that of every block that it reads; 0 for the variables, and infinite for an output
    degree: float = 0.0  # as a polynomial in the variables
    support: float = 0.0  # a bound on how many variables an element depends on, on average
    # Pairs (a, b), if element e depends only on the variables a + b·e. Counting reads alone would double the support
    # at each link of a chain that uses the link before it twice.
    footprint: set[tuple[int, int]] | None = field(default_factory=set)


class Operand(NamedTuple):
    role: str
    positions: Positions
    block: Block | None = None
    leaf: Node | None = None  # what it stands for in the model


def learn(target: Block, kernel: Node, sources: Mapping[Node, Operand | Node], scope: Scope, variables: int) -> None:
    """Take account of one more stage that writes `target`. A source that is a node is constant."""
    degrees = []
    for name, source in sources.items():
        if isinstance(source, Node):
            continue
        if block := source.block:
            target.level = max(target.level, block.level + 1)
        if name.varying:
            degrees.append((name, block.degree if block else 1.0))
        if name.varying and target.differentiated and target.level < math.inf:
            target.support += (block.support if block else 1) * scope.size / target.size
            _widen(target, source, scope.indices[ROW])
    target.support = min(target.support, variables if target.footprint is None else len(target.footprint))
    target.degree = max(target.degree, _degree(kernel, tuple(degrees)))


def _widen(target: Block, source: Operand, rows: Positions) -> None:
    reads, block = source.positions, source.block
    inner = block.footprint if block else {(0, 1)}
    if target.footprint is None or inner is None or not (isinstance(reads, Affine) and isinstance(rows, Affine)):
        target.footprint = None
        return
    step = next((read // row for read, row in zip(reads.strides, rows.strides) if row), 0)
    first = reads.offset - (block.offset if block else 0) - step * rows.offset
    target.footprint |= {(a + b * first, b * step) for a, b in inner}
    if reads.strides != tuple(step * row for row in rows.strides) or len(target.footprint) > _MAX_FOOTPRINT:
        target.footprint = None


@lru_cache(maxsize=4096)
def _degree(kernel: Node, degrees: tuple[tuple[Node, float], ...]) -> float:
    """The kernel's degree as a polynomial, given those of its inputs; infinite if it is none."""
    found = dict(degrees)
    for node in postorder([kernel], lambda node: node.varying):
        parts = [found.get(arg, 0.0) for arg in node.args]
        if not node.varying or node.op == "input":
            continue
        if node.op in ("add", "sub", "neg", "select") or (node.op == "div" and not parts[1]):
            found[node] = max(parts)
        elif node.op == "mul":
            found[node] = sum(parts)
        elif node.op == "power" and node.value > 0 and node.value.is_integer():
            found[node] = node.value * parts[0]
        else:
            found[node] = math.inf
    return found.get(kernel, 0.0)
