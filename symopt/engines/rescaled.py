"""An objective in other units, for a point whose second derivatives lie outside the range of doubles."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from symopt.linalg import Dense, Symmetric
from symopt.protocol import Objective
from symopt.vectors import Operator, Vector, densified

_EXTREME = 1e100  # a variable this far from 1 may have a curvature near the end of the range
_NEAR_THE_END = 1e250


def units_for(objective: Objective, x: Vector) -> Vector | None:
    """Powers of two, which round nothing, near the sizes of the variables that need them. None if none does."""
    is_extreme = (np.abs(x) > _EXTREME) | ((np.abs(x) < 1 / _EXTREME) & (np.abs(x) > 1e-300))
    if is_extreme.any() and objective.structure.hessian != "matrix-free":
        curvatures = np.abs(objective.hessian(x).diagonal())
        is_extreme &= ~np.where(np.abs(x) > 1, curvatures > 1 / _NEAR_THE_END, curvatures < _NEAR_THE_END)
    return np.where(is_extreme, np.ldexp(1.0, np.frexp(x)[1]), 1.0) if is_extreme.any() else None


class Rescaled:
    """f(units·z), for a small model. The units go in before anything is squared, so its matrices come from products."""

    def __init__(self, objective: Objective, units: Vector) -> None:
        self._objective, self._units, self.n = objective, units, objective.n
        self.structure = dataclasses.replace(objective.structure, hessian="dense")

    def value(self, z: Vector) -> float:
        return self._objective.value(self._units * z)

    def value_and_gradient(self, z: Vector) -> tuple[float, Vector]:
        value, gradient = self._objective.value_and_gradient(self._units * z)
        return value, self._units * gradient

    def hessian_operator(self, z: Vector) -> Operator:
        multiply = self._objective.hessian_operator(self._units * z)
        return lambda v: self._units * multiply(self._units * v)

    def hessian(self, z: Vector) -> Symmetric:
        columns = np.array(list(map(self.hessian_operator(z), np.eye(self.n))))
        return Dense((columns + columns.T) / 2)

    def residuals(self, z: Vector) -> Vector:
        return self._objective.residuals(self._units * z)

    def jacobian(self, z: Vector) -> Any:
        return densified(self._objective.jacobian(self._units * z)) * self._units

    def gauss_newton(self, z: Vector) -> Symmetric:
        jacobian = self.jacobian(z)
        return Dense(2 * jacobian.T @ jacobian)

    def rounding_error(self, z: Vector) -> float:
        return self._objective.rounding_error(self._units * z)

    def underflows(self, z: Vector) -> bool:
        return self._objective.underflows(self._units * z)

    def smoothed(self, width: float) -> Objective | None:
        smooth = self._objective.smoothed(width)
        return smooth and Rescaled(smooth, self._units)
