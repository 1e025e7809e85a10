"""A program with its constants: the objective that the engines see. Every call has its own buffers, so threads may
share one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.backends.loops import Buffers
from symopt.compiler.hessians import Assembly
from symopt.compiler.program import WIDTH, Program
from symopt.compiler.squares import Squares
from symopt.errors import ModelError
from symopt.ir.domain import AtPoint
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.problem import Array
from symopt.linalg import Symmetric
from symopt.protocol import Structure
from symopt.vectors import Operator, Vector

_UNUSED = np.empty(0)


class CompiledObjective:
    def __init__(self, program: Program, constants: Mapping[Array, Any], data: Vector) -> None:
        self.program, self.constants, self.data = program, constants, data
        self._sweeps, self._size, self._variables = program.sweeps, program.plan.size, program.plan.variables
        self._free, self.n = program.free, program.unknowns
        self._is_plain = self._size == self.n  # x itself is the vector of values
        self._observations: int | None = None
        self._last: tuple[Vector, Buffers] | None = None

    def _values(self, x: Vector) -> Vector:
        if self._is_plain:
            return np.ascontiguousarray(x, float)
        values = np.empty(self._size)
        values[self._variables :] = 0
        if self.n < self._variables:
            values[: self._variables] = self.program.problem.placement.start
        values[self._free] = x
        return values

    def value(self, x: Vector) -> float:
        total = np.zeros(1)
        self._sweeps.value((self._values(x), self.data, _UNUSED, total), self.constants)
        return total.item()

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        buffers = _, _, adjoints, total = self._values(x), self.data, np.zeros(self._size), np.zeros(1)
        self._sweeps.gradient(buffers, self.constants)
        if self._is_plain:
            return total.item(), adjoints
        self._last = buffers[0][self._free], buffers
        # Only the intermediates' adjoints are read again, so the caller may have the rest, unless it is a small part.
        gradient = adjoints[self._free]
        return total.item(), gradient if 3 * self.n > self._size else gradient.copy()

    def _swept(self, x: Vector) -> Buffers:
        """Buffers with the intermediate values and their adjoints; those of the last gradient if it was at `x`."""
        if not self.program.plan.inner:
            return self._values(x), self.data, _UNUSED, _UNUSED
        last = self._last
        if last is not None and np.array_equal(last[0], x):
            return last[1]
        buffers = self._values(x), self.data, np.zeros(self._size), np.zeros(1)
        self._sweeps.gradient(buffers, self.constants)
        return buffers

    def _assembled(self, assembly: Assembly, x: Vector) -> Symmetric:
        buffers = self._swept(x)
        if self._size == self._variables:
            matrix = assembly.by_values(buffers)
        else:
            matrix = assembly.by_variables(buffers, self.program.sensitivities(buffers, self.constants))
        return matrix if self.n == self._variables else matrix.restricted(self.program.problem.placement.free)

    def hessian(self, x: Vector) -> Symmetric:
        return self._assembled(self.program.exact, x)

    def hessian_operator(self, x: Vector) -> Operator:
        buffers = self._swept(x)

        def multiply(v: Vector) -> Vector:
            if self._is_plain:
                tangents = np.ascontiguousarray(v, float)
            else:
                tangents = np.zeros(self._size)
                tangents[self._free] = v
            product = np.zeros(self._size)
            self._sweeps.hessian_product((*buffers, tangents, product), self.constants)
            return product[self._free]

        return multiply

    @property
    def observations(self) -> int:
        """The number of residuals with a positive weight; 0 unless the objective is a sum of squares."""
        if self._observations is None:
            self._observations = self.program.squares.observations(self.data) if self.program.squares else 0
        return self._observations

    @property
    def structure(self) -> Structure:
        return self.program.least_squares_structure if self.observations else self.program.structure

    def _squares(self) -> Squares:
        if not (self._observations or self.observations) or self.program.squares is None:
            raise ModelError("the objective is not a sum of squares")
        return self.program.squares

    def residuals(self, x: Vector) -> Vector:
        squares = self._squares()
        residuals = np.zeros(squares.size)
        squares.residuals((*self._swept(x)[:3], residuals))
        return residuals

    def jacobian(self, x: Vector) -> Any:
        buffers = self._swept(x)
        jacobian = self._squares().jacobian(buffers)
        if self._size > self._variables:
            jacobian = self.program.sensitivities(buffers, self.constants).pulled_back(jacobian)
        return jacobian if self.n == self._variables else jacobian[:, self._free]

    def gauss_newton(self, x: Vector) -> Symmetric:
        return self._assembled(self._squares().gauss_newton, x)

    def underflows(self, x: Vector) -> bool:
        problem, values = self.program.problem, self._values(x)
        at_x = AtPoint(self.constants, {variable: variable.part_of(values) for variable in problem.variables})
        try:
            with np.errstate(all="ignore", under="raise", over="raise"):  # 1/(1 + exp(800)) is too small as well
                Evaluator(POINT, at_x).value(problem.objective)
        except FloatingPointError:
            return True
        except ModelError:  # too many terms to hold at once
            pass
        return False

    def smoothed(self, width: float) -> CompiledObjective | None:
        program = self.program.smoothed
        if program is None:
            return None
        constants = {**self.constants, WIDTH: np.array(width)}
        changed = {array for array, numbers in constants.items() if numbers is not program.constants[array]}
        return CompiledObjective(program, constants, program.plan.refilled(program.plan.data, constants, changed))
