"""Named vector outputs: their values, their Jacobian, and the derivatives of any weighted sum of them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, Buffer, Buffers
from symopt.compiler.hessians import Assembly
from symopt.compiler.intermediate_jacobian import IntermediateJacobian
from symopt.compiler.jacobians import Jacobian
from symopt.compiler.local_jacobian import MAX_DENSE_ENTRIES
from symopt.compiler.loop_fusion import LARGE
from symopt.compiler.plan import Plan
from symopt.compiler.stages.base import Constants
from symopt.compiler.sweeps import Sweeps
from symopt.errors import ModelError
from symopt.ir.domain import AtPoint
from symopt.ir.problem import Array, Placement
from symopt.linalg import Dense, Symmetric
from symopt.runtime.memory import keep_large_blocks
from symopt.vectors import Operator, Vector

UNUSED = np.empty(0)  # in place of a buffer that a sweep does not touch


class Code:
    """What computes a plan, for any values of its constants. Each part is derived and compiled on first use."""

    def __init__(
        self, plan: Plan, placement: Placement, backend: Backend, intermediates: IntermediateJacobian | None = None
    ) -> None:
        self.plan, self.placement, self.backend = plan, placement, backend
        self.sweeps, self.intermediates = Sweeps(plan, backend), intermediates or IntermediateJacobian(plan, backend)
        self.unknowns = int(np.count_nonzero(placement.free))
        self.free = slice(0, plan.variables) if self.unknowns == plan.variables else np.flatnonzero(placement.free)
        self.size = plan.size + plan.rows  # of the vector of values
        if self.size + len(plan.data) >= LARGE:
            keep_large_blocks()

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.plan, self.intermediates, self.backend)

    @cached_property
    def hessian(self) -> Assembly:
        entries = [entry for stage in self.plan.stages if stage.differentiated for entry in stage.second_derivatives()]
        return Assembly(self.plan, entries, self.intermediates, self.backend)


class CompiledFunction:
    """Code with its constants, as a function of the free unknowns. Every call has its own buffers, so threads may
    share one."""

    def __init__(self, code: Code, constants: Constants, data: Vector) -> None:
        self.code, self.constants, self.data = code, constants, data
        self._sweeps, self._size, self._variables = code.sweeps, code.size, code.plan.variables
        self._free, self.n = code.free, code.unknowns
        self._is_plain = self._size == self.n  # x itself is the vector of values

    def _values(self, x: Vector) -> Vector:
        if self._is_plain:
            return np.ascontiguousarray(x, float)
        values = np.empty(self._size)
        values[self._variables :] = 0
        if self.n < self._variables:
            values[: self._variables] = self.code.placement.start
        values[self._free] = x
        return values

    def _assembled(self, assembly: Assembly, buffers: Buffers, is_sampled: bool = False) -> Symmetric:
        matrix = assembly(buffers, self.constants, is_sampled)
        return matrix if self.n == self._variables else matrix.restricted(self.code.placement.free)

    def _hessian(self, buffers: Buffers) -> Symmetric:
        if not self.code.plan.is_by_columns:
            return self._assembled(self.code.hessian, buffers)
        matrix = _by_units(self._hessian_operator(buffers), self.n, self.n)
        return Dense((matrix + matrix.T) / 2)

    def at_point(self, x: Vector) -> AtPoint:
        """For the evaluator."""
        buffers, known = self.swept_for_values(x), dict[Array, Any]()
        for stage in self.code.plan.inner:
            for array, values in stage.known(buffers).items():
                known[array] = known[array].joined(values) if array in known else values
        return AtPoint(self.constants, buffers[Buffer.VALUES], known)

    def swept_for_values(self, x: Vector) -> Buffers:
        buffers = self._values(x), self.data, UNUSED, np.zeros(1)
        if self.code.plan.is_evolving:
            self._sweeps.value(buffers, self.constants)
        return buffers

    def _hessian_operator(self, buffers: Buffers) -> Operator:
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


class CompiledOutputs(CompiledFunction):
    """The outputs are the rows of one vector, and `weights` has an element for each row."""

    @property
    def rows(self) -> dict[str, slice]:
        return self.code.plan.outputs

    def values(self, x: Vector) -> Vector:
        values = self._values(x)
        self._sweeps.value((values, self.data), self.constants)
        return values[self.code.plan.size :]

    def jacobian(self, x: Vector) -> Any:
        """An ndarray, or a CSR array whose pattern is the same at every point."""
        if self.code.plan.is_by_columns:
            return self.jacobian_by_sweeps(x, self.swept_for_values(x))
        jacobian = self.code.jacobian(self._swept(x, 1.0), self.constants)
        return jacobian if self.n == self._variables else jacobian[:, self._free]

    def jacobian_by_sweeps(self, x: Vector, buffers: Buffers) -> Vector:
        """One for each column, or for each row if those are far fewer. `buffers` has the intermediate values."""
        plan = self.code.plan
        if 2 * plan.rows < self.n:
            return _by_units(lambda weights: self.gradient(x, weights), plan.rows, self.n)

        def along(direction: Vector) -> Vector:
            tangents = np.zeros(self._size)
            tangents[self._free] = direction
            self._sweeps.tangent((*buffers, tangents), self.constants)
            return tangents[plan.size :]

        return _by_units(along, self.n, plan.rows).T

    def gradient(self, x: Vector, weights: Vector) -> Vector:
        """Jᵀ·weights."""
        return self._swept(x, weights, always=True)[Buffer.ADJOINTS][self._free]

    def hessian(self, x: Vector, weights: Vector) -> Symmetric:
        return self._hessian(self._swept(x, weights))

    def hessian_operator(self, x: Vector, weights: Vector) -> Operator:
        return self._hessian_operator(self._swept(x, weights))

    def _swept(self, x: Vector, weights: Vector | float, always: bool = False) -> Buffers:
        """Buffers with the weights, and with the intermediate values and their adjoints."""
        buffers = self._values(x), self.data, np.zeros(self._size), UNUSED
        buffers[Buffer.ADJOINTS][self.code.plan.size :] = weights
        if always or self.code.plan.inner:
            self._sweeps.gradient(buffers, self.constants)
        return buffers


def _by_units(product: Operator, count: int, length: int) -> Vector:
    """A row for the product with each unit vector."""
    if count * length > MAX_DENSE_ENTRIES:
        raise ModelError(f"this needs a full matrix of {count:,} × {length:,} derivatives, which is too large")
    matrix, unit = np.empty((count, length)), np.zeros(count)
    for k in range(count):
        unit[k] = 1
        matrix[k] = product(unit)
        unit[k] = 0
    return matrix
