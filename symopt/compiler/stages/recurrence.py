"""A recurrence: kernel stages that take turns, a step at a time. Each sweep is one scan of their own loops."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from symopt.backends.loops import Buffer, Buffers, Loop, Scan, Stepped, ranked
from symopt.compiler.blocks import Block
from symopt.compiler.stages.base import Constants, Stage
from symopt.compiler.stages.kernel import KernelStage
from symopt.ir.index_sets import Integers
from symopt.ir.nodes import Node
from symopt.ir.problem import Array

_SEQUENTIAL = 4  # times the cost of the same kernels in vector code


class Turn(NamedTuple):
    """A stage, with the steps that its rows belong to as `Stepped` has them."""

    stage: KernelStage
    first: int
    starts: Integers | None


@dataclass(frozen=True, eq=False)
class RecurrenceStage(Stage):
    turns: tuple[Turn, ...]  # in their order within a step
    steps: int
    members: dict[Array, Block]
    level: float

    def _scan(self, turns: Sequence[Turn], loops_of: Callable[[KernelStage], list[Loop]], back: bool) -> list[Scan]:
        turns = turns[::-1] if back else turns
        parts = tuple(Stepped(ranked(loop), first, starts) for own, first, starts in turns for loop in loops_of(own))
        return [Scan(parts, self.steps, back)] if parts else []

    @property
    def _differentiated(self) -> list[Turn]:
        return [turn for turn in self.turns if turn.stage.differentiated]

    def value_steps(self) -> list[Scan]:
        return self._scan(self.turns, KernelStage.value_steps, False)

    def adjoint_steps(self) -> list[Scan]:
        return self._scan(self._differentiated, KernelStage.adjoint_steps, True)

    def tangent_steps(self) -> list[Scan]:
        return self._scan(self._differentiated, KernelStage.tangent_steps, False)

    def second_adjoint_steps(self) -> list[Scan]:
        return self._scan(self._differentiated, KernelStage.second_adjoint_steps, True)

    def prefers_columns(self, variables: int) -> bool:
        """Its entries would need a triangular solve for each column, which is what the tangent sweep is."""
        return True

    def known(self, buffers: Buffers) -> dict[Array, Any]:
        values = buffers[Buffer.VALUES]
        return {array: values[b.offset : b.offset + b.size].reshape(array.shape) for array, b in self.members.items()}

    def kernels(self) -> list[tuple[Node, int]]:
        return [found for turn in self._differentiated for found in turn.stage.kernels()]

    def gradient_cost(self, constants: Constants) -> float:
        return _SEQUENTIAL * sum(turn.stage.gradient_cost(constants) for turn in self.turns)
