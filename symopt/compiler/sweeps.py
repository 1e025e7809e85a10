"""The chain rule between stages: forward for the value, back for the gradient, and both again for H·v."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

from symopt.backends.loops import Access, Backend, Buffer, Buffers, Loop
from symopt.compiler.kernels import first_derivatives
from symopt.compiler.plan import ADJOINT, SECOND, MatrixStage, Plan, Stage, slot
from symopt.ir.derivatives import plus, tangents
from symopt.ir.index_sets import Affine
from symopt.ir.nodes import ONE, ZERO, Node
from symopt.ir.problem import Array
from symopt.linalg.products import times

Sweep = Callable[[Buffers, Mapping[Array, Any]], None]


class _Product(NamedTuple):
    """A matrix stage applied to one buffer, forward or in reverse."""

    stage: MatrixStage
    buffer: Buffer
    reverse: bool

    def __call__(self, buffers: Buffers, constants: Mapping[Array, Any]) -> None:
        stage, values = self.stage, buffers[self.buffer]
        source, target = (stage.target, stage.source) if self.reverse else (stage.source, stage.target)
        operand = values[source].reshape(-1, stage.columns) if stage.columns > 1 else values[source]
        values[target] += times(constants[stage.matrix], operand, stage.transposed != self.reverse).ravel()


class Sweeps:
    """Each is derived and compiled when it is first used."""

    def __init__(self, plan: Plan, backend: Backend) -> None:
        self.plan, self.backend = plan, backend
        self._live = [stage for stage in plan.stages if stage.differentiated]

    def _joined(self, steps: Iterable[Loop | _Product]) -> Sweep:
        parts: list[Sweep] = []
        for is_loop, run in groupby(steps, lambda step: isinstance(step, Loop)):
            group: list[Any] = list(run)
            parts += [_without_constants(self.backend(group))] if is_loop else group
        if len(parts) == 1:
            return parts[0]

        def sweep(buffers: Buffers, constants: Mapping[Array, Any]) -> None:
            for part in parts:
                part(buffers, constants)

        return sweep

    def _forward(self) -> list[Loop | _Product]:
        return _each(self.plan.inner, Buffer.VALUES, False, lambda stage: stage.loop([_result(stage)]))

    @cached_property
    def value(self) -> Sweep:
        return self._joined(
            self._forward() + [loop for stage in self.plan.final for loop in stage.loop([_result(stage)])]
        )

    @cached_property
    def gradient(self) -> Sweep:
        return self._joined(self._forward() + _each(self._live[::-1], Buffer.ADJOINTS, True, _adjoint_loop))

    @cached_property
    def hessian_product(self) -> Sweep:
        """Needs the values and adjoints of the point, and the direction in the tangents."""
        inner = [stage for stage in self.plan.inner if stage.differentiated]
        forward = _each(inner, Buffer.TANGENTS, False, _tangent_loop)
        return self._joined(forward + _each(self._live[::-1], Buffer.SECOND, True, _second_adjoint_loop))


def _without_constants(routine: Callable[[Buffers], None]) -> Sweep:
    return lambda buffers, constants: routine(buffers)


def _each(
    stages: Iterable[Stage | MatrixStage], buffer: Buffer, reverse: bool, loops: Callable[[Stage], list[Loop]]
) -> list[Loop | _Product]:
    steps: list[Loop | _Product] = []
    for stage in stages:
        steps += loops(stage) if isinstance(stage, Stage) else [_Product(stage, buffer, reverse)]
    return steps


def _result(stage: Stage) -> tuple[Node, Access]:
    if stage.target is None:
        return stage.kernel, Access(Buffer.OUT, Affine(0, (0,) * len(stage.shape)))
    return stage.kernel, Access(Buffer.VALUES, stage.target)


def weight_of(stage: Stage) -> Node:
    """∂f/∂target."""
    return ONE if stage.target is None else ADJOINT


def _onto_operands(stage: Stage, buffer: Buffer, amounts: Mapping[Node, Node]) -> list[tuple[Node, Access]]:
    return [(amount, Access(buffer, stage.operands[operand].positions)) for operand, amount in amounts.items()]


def _adjoint_loop(stage: Stage) -> list[Loop]:
    """A stage of the objective gives its value in the same pass."""
    outputs = _onto_operands(stage, Buffer.ADJOINTS, first_derivatives(stage.kernel, weight_of(stage)))
    return stage.loop([_result(stage), *outputs] if stage.target is None else outputs)


def _seeds(stage: Stage) -> tuple[dict[Node, Node], dict[Node, Access]]:
    """An input for each operand's tangent, and where to read it."""
    seeds = {name: slot(f"{name.value.role} tangent", name.value.number) for name in stage.operands if name.varying}
    return seeds, {seed: Access(Buffer.TANGENTS, stage.operands[name].positions) for name, seed in seeds.items()}


def _tangent_loop(stage: Stage) -> list[Loop]:
    assert stage.target is not None
    seeds, reads = _seeds(stage)
    return stage.loop([(tangents([stage.kernel], seeds)[0], Access(Buffer.TANGENTS, stage.target))], reads)


def _second_adjoint_loop(stage: Stage) -> list[Loop]:
    seeds, reads = _seeds(stage)
    first = first_derivatives(stage.kernel, weight_of(stage))
    carried = {} if stage.target is None else first_derivatives(stage.kernel, SECOND)
    changes = zip(first, tangents(list(first.values()), seeds))
    amounts = {operand: plus(change, carried.get(operand, ZERO)) for operand, change in changes}
    return stage.loop(_onto_operands(stage, Buffer.SECOND, amounts), reads)
