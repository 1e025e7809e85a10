"""A small plan for many sets of data at once. Each loop gains a last axis over a block of sets, so each vector lane
works on a set of its own. Arrays here have the sets along their last axis too."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Access, Buffer, Buffers, Loop, Routine, merged
from symopt.compiler.objective import CompiledObjective
from symopt.compiler.outputs import Code, CompiledOutputs
from symopt.compiler.stages.base import Entry, Step, entry_loops
from symopt.compiler.stages.kernel import KernelStage
from symopt.compiler.sweeps import gradient_steps, hessian_product_steps, tangent_steps, value_steps
from symopt.ir.index_sets import Affine, Integers, combined, extremes, widened
from symopt.ir.stacks import Stack
from symopt.runtime.threads import mapped
from symopt.vectors import Vector

_MAX_WIDTH = 512  # sets in a block
_BLOCK = 2**17  # numbers of data and values, which stay in the cache
_MAX_SIZE = 8000  # the same for one set; a larger one keeps the vector lanes busy by itself


def can_stack(code: Code) -> bool:
    plan = code.plan
    return all(isinstance(stage, KernelStage) for stage in plan.stages) and plan.data.size + code.size <= _MAX_SIZE


class StackedData:
    """What the kernels of a plan read. `rows` has a row for each set, with those `pieces` that differ between sets."""

    def __init__(self, code: Code, shared: Vector, stack: Stack) -> None:
        self.shared, plan = shared, code.plan
        ends = [piece.offset for piece in plan.pieces[1:]] + [len(shared)]
        own = [(piece, end) for piece, end in zip(plan.pieces, ends) if not piece.arrays().isdisjoint(stack.arrays)]
        parts = [stack.value(node, piece.scope).reshape(-1, stack.count).T for piece, _ in own for node in piece.nodes]
        self.places = np.concatenate([np.empty(0, int), *(np.arange(piece.offset, end) for piece, end in own)])
        self.rows = np.concatenate([np.empty((stack.count, 0)), *parts], axis=1)
        fitting = _BLOCK // (len(self.places) + code.size)
        self.width = 8 * math.ceil(min(stack.count, _MAX_WIDTH, max(fitting, 64)) / 8)

    def of_set(self, number: int) -> Vector:
        data = self.shared.copy()
        data[self.places] = self.rows[number]
        return data

    def of_block(self, sets: Integers) -> Vector:
        data = np.empty(len(self.shared) + len(self.places) * self.width)
        data[: len(self.shared)] = self.shared
        data[len(self.shared) :].reshape(-1, self.width)[...] = self.rows.take(sets, axis=0).T
        return data

    def widened(self, loop: Loop) -> Loop:
        shape, still = (*loop.shape, self.width), (0,) * len(loop.shape)

        def moved(access: Access) -> Access:
            buffer, positions, offset = access.buffer, widened(access.positions), 0
            if buffer is Buffer.DATA:
                first = extremes(access.positions, loop.shape)[0]
                if first not in self.places:
                    return Access(buffer, positions)
                offset = len(self.shared) + (int(np.searchsorted(self.places, first)) - first) * self.width
            return Access(buffer, combined(shape, offset, (self.width, positions), (1, Affine(0, (*still, 1)))))

        return Loop(shape, loop.inputs, tuple(map(moved, loop.reads)), loop.results, tuple(map(moved, loop.writes)))


class _Stacked:
    def __init__(self, code: Code, data: StackedData) -> None:
        self.code, self.data, self.width = code, data, data.width
        self._free = np.flatnonzero(code.placement.free)

    def _prepared(self, steps: Sequence[Step]) -> Routine:
        loops = [self.data.widened(step) for step in steps if isinstance(step, Loop)]
        return self.code.backend.loops(loops) if loops else lambda buffers: None

    def _zeros(self, size: int | None = None) -> Vector:
        return np.zeros((size or self.code.size) * self.width)

    def _rows(self, buffer: Vector) -> Vector:
        return buffer.reshape(-1, self.width)

    def _unit(self, k: Any) -> Vector:
        self._rows(unit := self._zeros())[k] = 1
        return unit

    def _by_blocks(self, function: Callable[[Vector, Vector], Sequence[Vector]], x: Vector, sets: Integers) -> Any:
        """`function` is given a block's values and data. The last block is filled up with repeats."""

        if not len(sets):
            return [own[..., :0] for own in self._by_blocks(function, np.ones((len(x), 1)), np.zeros(1, int))]

        def of_block(first: int) -> Sequence[Vector]:
            own, values = np.minimum(np.arange(first, first + self.width), len(sets) - 1), self._zeros()
            self._rows(values)[: self.code.plan.variables] = self.code.placement.start[:, np.newaxis]
            self._rows(values)[self._free] = x.take(own, axis=1)
            return function(values, self.data.of_block(sets.take(own)))

        blocks = mapped(of_block, range(0, len(sets), self.width))
        return [np.concatenate(parts, axis=-1)[..., : len(sets)] for parts in zip(*blocks)]


class StackedOutputs(_Stacked):
    def __init__(self, code: Code, data: StackedData) -> None:
        super().__init__(code, data)
        self._value = self._prepared(value_steps(code.plan))

    @cached_property
    def _tangent(self) -> Routine:
        return self._prepared(tangent_steps(self.code.plan.stages))

    def values(self, x: Vector, sets: Integers) -> Vector:
        return self._by_blocks(lambda values, data: [self._values_of_block(values, data)], x, sets)[0]

    def _values_of_block(self, values: Vector, data: Vector) -> Vector:
        self._value((values, data))
        return self._rows(values)[self.code.plan.size :]

    def values_and_jacobian(self, x: Vector, sets: Integers) -> tuple[Vector, Vector]:
        """The Jacobian's first axis is over the unknowns."""
        return self._by_blocks(self.of_block, x, sets)

    def of_block(self, values: Vector, data: Vector) -> tuple[Vector, Vector]:
        rows = self._values_of_block(values, data)
        tangents, first = [self._unit(k) for k in self._free], self.code.plan.size
        for own in tangents:
            self._tangent((values, data, data, data, own))
        return rows, np.array([self._rows(own)[first:] for own in tangents])


def stacked_outputs(outputs: CompiledOutputs, stack: Stack) -> StackedOutputs | None:
    code = outputs.code
    is_possible = can_stack(code) and code.plan.shaping.isdisjoint(stack.arrays)
    return StackedOutputs(code, StackedData(code, outputs.data, stack)) if is_possible else None


class StackedObjective(_Stacked):
    """Without intermediate values, one loop gives the value, the gradient and a matrix. With them, the matrix takes a
    sweep for each column."""

    def __init__(self, objective: CompiledObjective, stack: Stack) -> None:
        super().__init__(objective.code, StackedData(objective.code, objective.data, stack))
        self._squares, self._plan = objective.program.squares, objective.code.plan

    def evaluate(self, x: Vector, sets: Integers, is_exact: bool) -> tuple[Vector, Vector, Vector]:
        """With the Hessian if `is_exact`, or else with the Gauss-Newton matrix."""
        return self._by_blocks(self._with_hessian if is_exact else self._with_gauss_newton, x, sets)

    def sum_of_squares(self, x: Vector, sets: Integers, f: Vector) -> Vector:
        """The objective `f` there, less any constant that it adds."""
        assert self._squares is not None
        if not self._squares.has_constant:
            return f
        residuals = StackedOutputs(self._squares.residuals, self.data).values(x, sets)
        return (residuals**2).sum(axis=0)

    def _swept(self, routine: Routine, values: Vector, data: Vector) -> tuple[Buffers, Vector, Vector]:
        buffers = values, data, self._zeros(), self._zeros(1 + self._plan.variables**2)
        routine(buffers)
        return buffers, buffers[Buffer.OUT][: self.width], self._rows(buffers[Buffer.ADJOINTS])[self._free]

    def _in_one_pass(self, entries_of: Callable[[KernelStage], list[Entry]]) -> Callable[..., Sequence[Vector]]:
        n, groups = self._plan.variables, list[Any]()
        for stage in self._plan.final:
            entries = entries_of(stage)
            places = [combined(stage.shape, 1, (n, entry.rows), (1, entry.columns)) for entry in entries]
            groups.append([*stage.adjoint_steps(), *entry_loops(entries, places)])
        routine, free = self._prepared(merged(groups)), np.ix_(self._free, self._free)

        def of_block(values: Vector, data: Vector) -> Sequence[Vector]:
            buffers, f, g = self._swept(routine, values, data)
            half = self._rows(buffers[Buffer.OUT])[1:].reshape(n, n, -1)[free]
            return f, g, half + half.transpose(1, 0, 2)

        return of_block

    @cached_property
    def _gradient(self) -> Routine:
        return self._prepared(gradient_steps(self._plan))

    @cached_property
    def _with_hessian(self) -> Callable[..., Sequence[Vector]]:
        if not self._plan.inner:
            return self._in_one_pass(KernelStage.second_derivatives)
        gradient, product = self._gradient, self._prepared(hessian_product_steps(self._plan))

        def of_block(values: Vector, data: Vector) -> Sequence[Vector]:
            (buffers, f, g), columns = self._swept(gradient, values, data), []
            for k in self._free:
                product((*buffers, self._unit(k), column := self._zeros()))
                columns.append(self._rows(column)[self._free])
            return f, g, np.array(columns)

        return of_block

    @cached_property
    def _with_gauss_newton(self) -> Callable[..., Sequence[Vector]]:
        assert self._squares is not None
        if not self._plan.inner:
            return self._in_one_pass(self._squares.gauss_newton_entries)
        gradient, residuals = self._gradient, StackedOutputs(self._squares.residuals, self.data)

        def of_block(values: Vector, data: Vector) -> Sequence[Vector]:
            jacobian = residuals.of_block(np.append(values, self._zeros(residuals.code.plan.rows)), data)[1]
            return *self._swept(gradient, values, data)[1:], 2 * np.einsum("irs,jrs->ijs", jacobian, jacobian)

        return of_block
