"""A lowered model: stages that fill one vector of values, the variables first and the intermediate results after."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Buffer, Loop, Slot
from symopt.compiler.blocks import Block
from symopt.ir.evaluate import Evaluator, arrays_in
from symopt.ir.index_sets import Affine, Positions, Scope
from symopt.ir.nodes import Node, make, postorder
from symopt.ir.problem import Array
from symopt.vectors import Vector


def slot(role: str, number: int = 0) -> Node:
    return make("input", (), Slot(role, number))


@dataclass(frozen=True, eq=False)
class Stage:
    """target += kernel(operands) at each point of a box. With no target, it adds to the objective."""

    shape: tuple[int, ...]
    kernel: Node
    operands: dict[Node, Access]
    target: Positions | None
    level: float
    differentiated: bool = True

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def loop(self, outputs: Iterable[tuple[Node, Access]], more: Mapping[Node, Access] | None = None) -> list[Loop]:
        """The loop, if there is anything to write, that adds each expression at its place."""
        if not (pairs := [(node, access) for node, access in outputs if node.op != "const" or node.value != 0]):
            return []
        results, writes = zip(*pairs)
        known = {**self.operands, **(more or {})}
        if self.target is not None:
            known[ADJOINT], known[SECOND] = Access(Buffer.ADJOINTS, self.target), Access(Buffer.SECOND, self.target)
        inputs = tuple(node for node in postorder(results) if node.op == "input")
        return [Loop(self.shape, inputs, tuple(known[node] for node in inputs), results, writes)]


ADJOINT, SECOND = slot("adjoint"), slot("second")  # of a stage's target


@dataclass(frozen=True, eq=False)
class MatrixStage:
    """target = matrix @ source, where both are row-major runs of values with `columns` columns."""

    matrix: Array
    transposed: bool
    source: slice
    target: slice
    columns: int
    level: float
    differentiated: bool = True


class Piece(NamedTuple):
    """Constants that kernels read: one expression over a scope, or a list of scalar ones."""

    offset: int
    nodes: tuple[Node, ...]
    scope: Scope

    def copied(self) -> Array | None:
        """The scalar or vector, if the piece is all of one in its own order."""
        node = self.nodes[0]
        if len(self.nodes) > 1 or node.op != "element" or len(node.args) > 1:
            return None
        if not node.args:
            return node.value
        along = self.scope.indices.get(node.args[0])
        is_whole = isinstance(along, Affine) and along == (node.value.lows[0], (1,))
        return node.value if is_whole and self.scope.shape == node.value.shape else None

    def evaluated(self, evaluator: Evaluator) -> Any:
        if len(self.nodes) == 1:
            return np.asarray(evaluator.value(self.nodes[0]), float)
        return np.array([node.value if node.op == "const" else evaluator.value(node) for node in self.nodes], float)


@dataclass(frozen=True, eq=False)
class Plan:
    variables: int
    size: int  # of the vector of values
    stages: tuple[Stage | MatrixStage, ...]  # by level
    blocks: tuple[Block, ...]
    degree: float
    pieces: tuple[Piece, ...]
    data: Vector = field(repr=False)
    shaping: frozenset[Array]

    @cached_property
    def inner(self) -> list[Stage | MatrixStage]:
        return [stage for stage in self.stages if stage.level < math.inf]

    @cached_property
    def final(self) -> list[Stage]:
        return [stage for stage in self.stages if isinstance(stage, Stage) and stage.level == math.inf]

    @cached_property
    def _sources(self) -> list[tuple[set[Array], Array | None]]:
        """The arrays that each piece reads, and the one of which it is a plain copy, if any."""
        return [(set().union(*map(arrays_in, piece.nodes)), piece.copied()) for piece in self.pieces]

    def refilled(self, data: Vector, constants: Mapping[Array, Any], changed: set[Array]) -> Vector:
        """A copy of `data` for new values of constants that do not shape the model."""
        data = data.copy()
        for piece, (reads, copied) in zip(self.pieces, self._sources):
            if reads.isdisjoint(changed):
                continue
            if copied is not None:
                numbers = constants[copied]
            else:
                with np.errstate(all="ignore"):
                    numbers = piece.evaluated(Evaluator(piece.scope, constants))
            data[piece.offset : piece.offset + numbers.size] = numbers.ravel()
        return data
