"""States at given times, as a function of the values that their system reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from symopt.backends.loops import Buffer, Buffers
from symopt.compiler.stages.base import Constants, Entry, Stage, Supplier, Sweep
from symopt.integrator.solutions import Integrator, Solution
from symopt.ir.index_sets import Integers
from symopt.ir.nodes import ONE
from symopt.ir.problem import Array
from symopt.ir.samples import Samples
from symopt.ir.states import State
from symopt.jit.subset import DIRECTIONS
from symopt.vectors import Vector

_FEW_VARIABLES = 40  # up to here, a sweep for each costs less than sparse algebra does
_MAX_STORED_WIDTH = 2000
_USUAL_EVALUATIONS = 2000  # of the rates, in an integration


class Places(NamedTuple):
    """Some outputs: which elements of a state they are, and the inputs that hold their times."""

    state: State
    elements: Integers
    times: Integers
    outputs: Integers


class Layout(Protocol):
    def element(self, member: int, slot: int) -> tuple[State, int]: ...


@dataclass(frozen=True, eq=False)
class OdeStage(Stage):
    integrator: Integrator
    varying: Integers  # among the values, a row of inputs for each member
    constants: Integers  # among the data
    targets: Integers
    layout: Layout
    places: tuple[Places, ...]
    variables: int
    level: float

    @cached_property
    def _is_stored(self) -> bool:
        """Whether derivatives by all its inputs cost less than a pass for each product does."""
        return self.integrator.width <= min(_MAX_STORED_WIDTH, DIRECTIONS * max(1, self.variables))

    def _inputs(self, buffers: Buffers) -> Vector:
        return np.concatenate([buffers[Buffer.VALUES][self.varying.ravel()], buffers[Buffer.DATA][self.constants]])

    def solution(self, buffers: Buffers) -> Solution:
        return self.integrator(self._inputs(buffers))

    def _steps(self, step: Callable[[Solution, Buffers], None]) -> list[Sweep]:
        def run(buffers: Buffers, constants: Constants) -> None:
            with np.errstate(all="ignore"):
                step(self.solution(buffers), buffers)

        return [run]

    def value_steps(self) -> list[Sweep]:
        def step(solution: Solution, buffers: Buffers) -> None:
            buffers[Buffer.VALUES][self.targets] = solution.values

        return self._steps(step)

    def adjoint_steps(self) -> list[Sweep]:
        def step(solution: Solution, buffers: Buffers) -> None:
            adjoints = buffers[Buffer.ADJOINTS]
            np.add.at(adjoints, self.varying, solution.gradient(adjoints[self.targets], self._is_stored))

        return self._steps(step)

    def tangent_steps(self) -> list[Sweep]:
        def step(solution: Solution, buffers: Buffers) -> None:
            tangents = buffers[Buffer.TANGENTS]
            tangents[self.targets] = solution.tangent(tangents[self.varying], self._is_stored)

        return self._steps(step)

    def second_adjoint_steps(self) -> list[Sweep]:
        def step(solution: Solution, buffers: Buffers) -> None:
            weights, second = buffers[Buffer.ADJOINTS][self.targets], buffers[Buffer.SECOND]
            change = solution.hessian_product(weights, buffers[Buffer.TANGENTS][self.varying], self._is_stored)
            np.add.at(second, self.varying, change + solution.gradient(second[self.targets], self._is_stored))

        return self._steps(step)

    def first_derivatives(self) -> list[Entry]:
        columns = self.varying[self.integrator.owners]
        supplier = Supplier(columns.shape, lambda buffers: self.solution(buffers).jacobian)
        return [Entry(supplier, ONE, self.targets[:, np.newaxis], columns)] if columns.size else []

    def second_derivatives(self) -> list[Entry]:
        def halves(buffers: Buffers) -> Vector:
            return self.solution(buffers).hessian(buffers[Buffer.ADJOINTS][self.targets]) / 2

        rows, columns = self.varying[:, :, np.newaxis], self.varying[:, np.newaxis]
        return [Entry(Supplier((*self.varying.shape, rows.shape[1]), halves), ONE, rows, columns)] if rows.size else []

    def prefers_columns(self, variables: int) -> bool:
        return variables <= _FEW_VARIABLES or not self._is_stored

    def known(self, buffers: Buffers) -> dict[Array, Any]:
        solution, found = self.integrator(inputs := self._inputs(buffers)), dict[Array, Samples]()
        fault = None
        if (failure := solution.failure) is not None:
            state, element = self.layout.element(failure.member, failure.state)
            fault = f"{state.label(element)} {failure.cause.format(failure.time)}", state
        for state, elements, times, outputs in self.places:
            starts = inputs[self.integrator.starts[self.integrator.owners[outputs]]]
            own = Samples(state, elements, inputs[times], starts, solution.values[outputs], fault)
            found[state] = found[state].joined(own) if state in found else own
        return found

    @property
    def has_kinks(self) -> bool:
        return self.integrator.has_moving_events

    @property
    def tolerance(self) -> float:
        return self.integrator.rates.tolerance

    def gradient_cost(self, constants: Constants) -> float:
        evaluations = _USUAL_EVALUATIONS * self.integrator.members + 7 * len(self.targets)
        return evaluations * self.integrator.rates.cost

    def hessian_cost(self) -> float:
        return 4 * self.gradient_cost({}) * -(-self.integrator.width // DIRECTIONS)

    def reads(self) -> int:
        return len(self.targets) * self.integrator.width
