"""A lone output with the weight 1: the objective that the engines see."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Buffers
from symopt.compiler.composition import Prover
from symopt.compiler.loop_fusion import zeroed_in
from symopt.compiler.outputs import UNUSED, CompiledFunction, CompiledOutputs
from symopt.compiler.program import WIDTH, Program
from symopt.compiler.squares import Squares
from symopt.compiler.stages.base import Constants, Sweep
from symopt.errors import ModelError
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import ZERO
from symopt.linalg import Dense, Symmetric
from symopt.linalg.definiteness import is_semidefinite
from symopt.linalg.products import is_worth_sampling
from symopt.protocol import Structure
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Operator, Vector


class CompiledObjective(CompiledFunction):
    def __init__(self, program: Program, constants: Constants, data: Vector) -> None:
        super().__init__(program.code, constants, data)
        self.program = program
        self._observations: int | None = None
        self._last: tuple[Vector, Buffers] | None = None

    def value(self, x: Vector) -> float:
        total = np.zeros(1)
        self._sweeps.value((self._values(x), self.data, UNUSED, total), self.constants)
        return total.item()

    @cached_property
    def _gradient(self) -> Sweep:
        product = self.code.plan.lone_product
        is_dense = product is not None and isinstance(self.constants[product.matrix], np.ndarray)
        return (is_dense and self._sweeps.gradient_by_rows) or self._sweeps.gradient

    def _gradient_swept(self, x: Vector, is_whole: bool) -> Buffers:
        """Unless `is_whole`, only the value and the gradient in them are sure."""
        if (lean := self._sweeps.lean_gradient) is None:
            buffers = self._values(x), self.data, np.zeros(self._size), np.zeros(1)
            self._gradient(buffers, self.constants)
            return buffers
        if is_whole or self.n < self._variables:
            variables = values = self._values(x)
        else:
            variables, values = np.ascontiguousarray(x, float), zeroed_in(lean.zeroed_values, self._size)
        adjoints = np.zeros(self._size) if is_whole else zeroed_in(lean.zeroed_adjoints, self._size)
        buffers = values, self.data, adjoints, np.zeros(1)
        lean.routine((*buffers, UNUSED, UNUSED, variables))
        return buffers

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        buffers = _, _, adjoints, total = self._gradient_swept(x, is_whole=False)
        if self._is_plain:
            return total.item(), adjoints
        if self._sweeps.lean_gradient is None:
            self._last = buffers[0][self._free], buffers
        # Only the intermediates' adjoints are read again, so the caller may have the rest, unless it is a small part.
        gradient = adjoints[self._free]
        return total.item(), gradient if 3 * self.n > self._size else gradient.copy()

    def _swept(self, x: Vector) -> Buffers:
        """Buffers with the intermediate values and their adjoints; those of the last gradient if it was at `x`."""
        if not self.program.plan.inner:
            return self._values(x), self.data, UNUSED, UNUSED
        last = self._last
        if last is not None and np.array_equal(last[0], x):
            return last[1]
        return self._gradient_swept(x, is_whole=True)

    def swept_for_values(self, x: Vector) -> Buffers:
        return self._swept(x) if self.code.plan.is_evolving else super().swept_for_values(x)

    def hessian(self, x: Vector) -> Symmetric:
        return self._hessian(self._swept(x))

    def sampled_hessian(self, x: Vector) -> Symmetric | None:
        plan = self.code.plan
        if plan.lone_product is None or not is_worth_sampling(plan.size - plan.variables, plan.variables):
            return None
        return self._assembled(self.code.hessian, self._swept(x), is_sampled=True)

    def hessian_operator(self, x: Vector) -> Operator:
        return self._hessian_operator(self._swept(x))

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

    def _residuals(self) -> CompiledOutputs:
        return CompiledOutputs(self._squares().residuals, self.constants, self.data)

    def residuals(self, x: Vector) -> Vector:
        return self._residuals().values(x)

    def jacobian(self, x: Vector) -> Any:
        if self.code.plan.is_by_columns:
            return self._residuals().jacobian_by_sweeps(x, self._swept(x))
        return self._residuals().jacobian(x)

    def gauss_newton(self, x: Vector) -> Symmetric:
        if self.code.plan.is_by_columns:
            jacobian = self.jacobian(x)
            return Dense(2 * (jacobian.T @ jacobian))
        return self._assembled(self._squares().gauss_newton, self._swept(x))

    def rounding_error(self, x: Vector) -> float:
        return self.program.rounding.error(self.at_point(x))

    def underflows(self, x: Vector) -> bool:
        return self.program.rounding.underflows(self.at_point(x), self.structure.kinks)

    @with_deep_stack
    def negative_divisors(self, x: Vector) -> float:
        count = self.program.negative_divisors
        return 0.0 if count is ZERO else float(Evaluator(POINT, self.at_point(x)).value(count))

    @with_deep_stack
    def is_convex(self, x: Vector) -> bool:
        """Whether that is proved, within the bounds. `x` is any point there."""
        problem, structure = self.program.problem, self.structure
        curvature = Prover(self.constants, problem.placement).curvature(problem.objective)
        if curvature.concave if problem.maximize else curvature.convex:
            return True
        return structure.quadratic and structure.hessian != "matrix-free" and is_semidefinite(self.hessian(x))

    @with_deep_stack
    def smoothed(self, width: float) -> CompiledObjective | None:
        program = self.program.smoothed
        if program is None:
            return None
        constants = {**self.constants, WIDTH: np.array(width)}
        return CompiledObjective(program, constants, program.data_for(constants))
