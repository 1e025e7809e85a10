"""A lowered model: stages that fill one vector with the variables, the intermediate results and the outputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.compiler.blocks import Block
from symopt.compiler.stages.base import LinearMap, Stage
from symopt.compiler.stages.kernel import KernelStage
from symopt.compiler.stages.matrix import MatrixStage
from symopt.ir.evaluate import Evaluator, arrays_in
from symopt.ir.index_sets import Affine, Scope
from symopt.ir.nodes import Node
from symopt.ir.problem import Array
from symopt.vectors import Vector


class Piece(NamedTuple):
    """Constants that kernels read: one expression over a scope, or a list of scalar ones."""

    offset: int
    nodes: tuple[Node, ...]
    scope: Scope

    def arrays(self) -> set[Array]:
        return set().union(*map(arrays_in, self.nodes))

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
    size: int  # of the variables and the intermediate results
    inner: tuple[Stage, ...]  # by level
    final: tuple[KernelStage, ...]  # those that write the outputs
    outputs: dict[str, slice]  # the rows of each; they follow the `size` values. Empty for a lone objective
    blocks: tuple[Block, ...]
    degrees: dict[str, float]  # of each output, as a polynomial in the variables
    pieces: tuple[Piece, ...]
    data: Vector = field(repr=False)
    shaping: frozenset[Array]
    is_evolving: bool = False  # it has a recurrence or a differential equation

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.inner + self.final

    @property
    def degree(self) -> float:
        return max(self.degrees.values(), default=0.0)

    @cached_property
    def lone_product(self) -> LinearMap | None:
        """The product with a constant matrix, if that is the only intermediate result."""
        return stage.product if len(self.inner) == 1 and isinstance(stage := self.inner[0], MatrixStage) else None

    @cached_property
    def is_by_columns(self) -> bool:
        return any(stage.prefers_columns(self.variables) for stage in self.inner)

    @property
    def rows(self) -> int:
        return sum(rows.stop - rows.start for rows in self.outputs.values())

    @cached_property
    def _sources(self) -> list[tuple[set[Array], Array | None]]:
        """The arrays that each piece reads, and the one of which it is a plain copy, if any."""
        return [(piece.arrays(), piece.copied()) for piece in self.pieces]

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
