"""One formula at each point of a box."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from symopt.backends.loops import Access, Buffer, Loop, operations, slot
from symopt.compiler import kernels
from symopt.compiler.stages.base import Constants, Entry, Frame, Stage
from symopt.ir.derivatives import plus, tangents, times
from symopt.ir.index_sets import Affine, Positions
from symopt.ir.nodes import ONE, ZERO, Node, const

_ADJOINT, _SECOND = slot("adjoint"), slot("second")  # of the target
_LANES = 4  # of a vector instruction


@dataclass(frozen=True, eq=False)
class KernelStage(Stage):
    """target += kernel(operands). With no target it adds to a lone objective, whose weight of 1 is then compiled in."""

    shape: tuple[int, ...]
    kernel: Node
    operands: dict[Node, Access]
    labels: Mapping[int, Node]
    target: Positions | None
    level: float
    differentiated: bool = True

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _seeds(self) -> dict[Node, Node]:
        """An input for each operand's tangent."""
        return {name: slot(f"{name.value.role} tangent", name.value.number) for name in self.operands if name.varying}

    @cached_property
    def _frame(self) -> Frame:
        reads = dict(self.operands)
        reads |= {seed: Access(Buffer.TANGENTS, reads[name].positions) for name, seed in self._seeds.items()}
        if self.target is not None:
            reads |= {_ADJOINT: Access(Buffer.ADJOINTS, self.target), _SECOND: Access(Buffer.SECOND, self.target)}
        return Frame(self.shape, reads, self.labels)

    @property
    def _weight(self) -> Node:
        return ONE if self.target is None else _ADJOINT

    @property
    def _result(self) -> tuple[Node, Access]:
        if self.target is None:
            return self.kernel, Access(Buffer.OUT, Affine(0, (0,) * len(self.shape)))
        return self.kernel, Access(Buffer.VALUES, self.target)

    def _onto_operands(self, buffer: Buffer, amounts: Mapping[Node, Node]) -> list[tuple[Node, Access]]:
        return [(amount, Access(buffer, self.operands[name].positions)) for name, amount in amounts.items()]

    def value_steps(self) -> list[Loop]:
        return self._frame.loop([self._result])

    def adjoint_steps(self) -> list[Loop]:
        outputs = self._onto_operands(Buffer.ADJOINTS, kernels.first_derivatives(self.kernel, self._weight))
        return self._frame.loop([self._result, *outputs] if self.is_final else outputs)

    def tangent_steps(self) -> list[Loop]:
        assert self.target is not None
        return self._frame.loop([(tangents([self.kernel], self._seeds)[0], Access(Buffer.TANGENTS, self.target))])

    def second_adjoint_steps(self) -> list[Loop]:
        first = kernels.first_derivatives(self.kernel, self._weight)
        carried = {} if self.is_final else kernels.first_derivatives(self.kernel, _SECOND)
        changes = zip(first, tangents(list(first.values()), self._seeds))
        amounts = {name: plus(change, carried.get(name, ZERO)) for name, change in changes}
        return self._frame.loop(self._onto_operands(Buffer.SECOND, amounts))

    def first_derivatives(self) -> list[Entry]:
        assert self.target is not None
        partials = kernels.first_derivatives(self.kernel).items()
        return [Entry(self._frame, partial, self.target, self.operands[name].positions) for name, partial in partials]

    def second_derivatives(self) -> list[Entry]:
        return self.triangle(kernels.second_derivatives(self.kernel, self._weight))

    def triangle(self, pairs: Mapping[tuple[Node, Node], Node]) -> list[Entry]:
        """From one triangle of a symmetric matrix by pairs of operands, a T for which T + Tᵀ is the whole."""
        at = {name: access.positions for name, access in self.operands.items()}
        return [
            Entry(self._frame, times(const(0.5), value) if a is b else value, at[a], at[b])
            for (a, b), value in pairs.items()
        ]

    def kernels(self) -> list[tuple[Node, int]]:
        return [(self.kernel, self.size)]

    @cached_property
    def _cost_of_point(self) -> float:
        moves = sum(2 if isinstance(access.positions, Affine) else 6 for access in self.operands.values())
        return 3 * operations([self.kernel]) / _LANES + moves

    def gradient_cost(self, constants: Constants) -> float:
        return self.size * self._cost_of_point

    def hessian_cost(self) -> float:
        return self.size * (self._cost_of_point + 4.0 * len(kernels.second_derivatives(self.kernel, self._weight)))

    def reads(self) -> int:
        return self.size * len(self.operands)
