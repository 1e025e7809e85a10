"""Lowering a model that evolves: a recurrence becomes one stage, and so do the samples of a system of equations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, Buffer
from symopt.compiler.blocks import Block, Operand, learn
from symopt.compiler.kernel_splitting import is_leaf
from symopt.compiler.lowering import Lowering, Rewriter
from symopt.compiler.odes.inputs import Reading, Source, ode_stage
from symopt.compiler.odes.system import LoweredSystem, lowered_system
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants, Stage
from symopt.compiler.stages.kernel import KernelStage
from symopt.compiler.stages.recurrence import RecurrenceStage, Turn
from symopt.ir.index_sets import ROW, Affine, Positions, Scope, combined, listed, row_major, spread
from symopt.ir.nodes import Node, reduction
from symopt.ir.problem import Array, Output
from symopt.ir.recurrences import Recurrence, Recurrent
from symopt.ir.runs import Run, runs
from symopt.ir.states import System, is_sample

_MAX_RUNS = 8  # of a range, each with kernels of its own


@dataclass(eq=False)
class _Open:
    """A recurrence whose bodies are being lowered."""

    recurrence: Recurrence
    steps: dict[Block, Scope | None]  # the blocks that are written step by step; of a reduction, the scope too
    turns: list[Turn] = field(default_factory=list)
    lessons: list[tuple[Any, ...]] = field(default_factory=list)  # the arguments of `learn`


class DynamicsLowering(Lowering):
    def __init__(self, rewritten: Rewriter, constants: Constants, variables: int, backend: Backend) -> None:
        super().__init__(rewritten, constants, variables)
        self._backend = backend
        self._open: list[_Open] = []
        self._readings: dict[tuple[System, float], list[Reading]] = {}

    def plan(self, roots: Sequence[Output] | Node) -> Plan:
        plan = super().plan(roots)
        recurs = any(isinstance(stage, RecurrenceStage) for stage in plan.inner)
        return dataclasses.replace(plan, is_evolving=recurs or bool(self._readings))

    # Recurrences

    def _stored(self, array: Array) -> tuple[int, Block | None]:
        if not isinstance(array, Recurrent):
            return super()._stored(array)
        if array not in self._memo:
            self._lower_recurrence(array.recurrence)
        return self._memo[array].offset, self._memo[array]

    def _lower_recurrence(self, recurrence: Recurrence) -> None:
        blocks: dict[Array, Block] = {member: self._block(member.size, True) for member in recurrence.members}
        self._memo.update(blocks.items())
        self._open.append(opened := _Open(recurrence, dict.fromkeys(blocks.values())))
        for member in recurrence.members:
            for body, scope in self._runs(member):
                self.accumulate(self.rewritten(body, member.indices), scope, blocks[member])
        self._open.pop()
        level = max(block.level for block in opened.steps)
        _settle_degrees(opened)
        for block in opened.steps:
            block.level, block.support, block.footprint = level, self.variables, None
        self.whole_stages.append(RecurrenceStage(tuple(opened.turns), recurrence.steps, blocks, level))

    def _runs(self, member: Recurrent) -> list[tuple[Node, Scope]]:
        """The first steps mostly have formulas of their own. Apart from them, `x[i-1]` needs no list of places."""
        (index, *_), (first, *_), (length, *rest) = member.indices, member.lows, member.shape
        found, whole = runs([member.body], index, first, length, self.watched), Scope.of(member, member.indices)
        parts = []
        for run in found if len(found) <= _MAX_RUNS else [Run(first, length, {})]:
            along = Affine(run.first, (1, *[0] * len(rest)))
            rows = row_major(member.shape)._replace(offset=(run.first - first) * math.prod(rest))
            scope = Scope((run.length, *rest), {**whole.indices, index: along, ROW: rows})
            parts.append((run.decided(member.body), scope))
        return parts

    def _is_stepped(self, node: Node) -> bool:
        return bool(self._open) and self._open[-1].recurrence.is_read_by(node)

    def _projected(self, scope: Scope, leaf: Node) -> tuple[Scope, Positions]:
        if not self._is_stepped(leaf):
            return super()._projected(scope, leaf)
        wanted = leaf.free | {self._open[-1].recurrence.index}
        return self._once((scope, wanted), lambda: scope.projected(wanted))

    def _block_for(self, node: Node, scope: Scope, differentiated: bool) -> Block:
        block = super()._block_for(node, scope, differentiated)
        if self._is_stepped(node):
            self._open[-1].steps[block] = scope
        return block

    def _add_fold(
        self, kernel: Node, sources: dict[Node, Any], scope: Scope, target: Block, owners: Positions, result: Block
    ) -> None:
        if self._open and (outer := self._open[-1].steps.get(result)) is not None:
            index = self._open[-1].recurrence.index
            steps = spread(outer.indices[index], outer.shape)[listed(owners, scope.shape)]
            scope = Scope(scope.shape, {**scope.indices, index: steps})
            self._open[-1].steps.setdefault(target, None)
        super()._add_fold(kernel, sources, scope, target, owners, result)

    def _add_kernel(self, kernel: Node, sources: dict[Node, Any], scope: Scope, target: Block) -> None:
        super()._add_kernel(kernel, sources, scope, target)
        if not self._open or target not in (opened := self._open[-1]).steps:
            return
        shape, _, operands, labels, _, places = self.pending.pop()
        stage = KernelStage(shape, kernel, operands, labels, places, target.level, target.differentiated)
        opened.turns.append(_turn(stage, scope.indices[opened.recurrence.index], opened.recurrence.members[0].lows[0]))
        opened.lessons.append((target, kernel, sources, scope, self.variables))

    # Differential equations

    def _operand(self, leaf: Node, scope: Scope, differentiated: bool) -> Operand:
        if not is_sample(leaf):
            return super()._operand(leaf, scope, differentiated)
        outer, place = self._projected(scope, leaf)
        block = self._once(("sampled", leaf, outer), lambda: self._sampled(leaf, outer))
        return Operand("intermediate", combined(scope.shape, block.offset, (1, place)), block)

    def _system(self, system: System) -> tuple[LoweredSystem, list[tuple[Source | None, Source | None]]]:
        """With the amount and the time of each of its feeds."""

        def lowered() -> Any:
            own = lowered_system(system, self.watched, self._backend)
            return own, [(self._source(f.amount, f.scope), self._source(f.time, f.scope)) for f in own.feeds]

        return self._once(system, lowered)

    def _source(self, node: Node | None, scope: Scope) -> Source | None:
        if node is None:
            return None
        if not node.varying:
            return Source(Buffer.DATA, spread(self._constants((node,), scope).positions, scope.shape), 0)
        node = self.rewritten(node, scope.indices.keys() - {ROW})
        operand = self._operand(node if is_leaf(node) and node.varying else reduction("sum", node, ()), scope, True)
        return Source(
            Buffer.VALUES, spread(operand.positions, scope.shape), operand.block.level if operand.block else 0
        )

    def _sampled(self, leaf: Node, scope: Scope) -> Block:
        """Samples share an integration, unless the times of some need the values of others."""
        (_, sources), time = self._system(leaf.value.system), self._source(leaf.args[-1], scope)
        assert time is not None
        block = self._block(scope.size, True)
        block.level = 1 + max(source.level for pair in (*sources, [time]) for source in pair if source)
        block.degree, block.footprint = math.inf, None
        places = spread(self._evaluator(scope).place(leaf), scope.shape)
        self._readings.setdefault((leaf.value.system, block.level), []).append(Reading(leaf.value, places, time, block))
        return block

    def _whole_stages(self) -> list[Stage]:
        stages = [ode_stage(*self._system(key[0]), own, self.variables) for key, own in self._readings.items()]
        return [*super()._whole_stages(), *stages]


def _turn(stage: KernelStage, steps: Positions, first: int) -> Turn:
    """The points of a scope are in the order of their steps, which differ only along its first axis."""
    if isinstance(steps, Affine) and steps.strides[:1] == (1,):
        return Turn(stage, steps.offset - first, None)
    by_row = np.broadcast_to(listed(steps, stage.shape).ravel(), stage.shape[:1] or (1,))
    return Turn(stage, int(by_row[0]) - first, np.searchsorted(by_row, np.arange(by_row[0], by_row[-1] + 2)))


def _settle_degrees(opened: _Open) -> None:
    """A degree that still grows after it could have gone round every cycle is that of no polynomial."""
    for _ in range(len(opened.steps) + 1):
        before = [block.degree for block in opened.steps]
        for lesson in opened.lessons:
            learn(*lesson)
        if before == [block.degree for block in opened.steps]:
            return
    for block in opened.steps:
        block.degree = math.inf
