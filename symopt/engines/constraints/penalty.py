"""The augmented Lagrangian as an objective with bounds alone, which every unconstrained engine can minimise."""

from __future__ import annotations

from typing import Any

import numpy as np

from symopt.engines.constraints.nlp import Nlp, Sample
from symopt.linalg import Symmetric
from symopt.linalg.jacobians import with_rows_scaled
from symopt.linalg.penalised import Penalised
from symopt.protocol import Opaque, Structure
from symopt.vectors import Operator, Vector


class Penalty(Opaque):
    """weight·f + ρ/2·‖violation of (c + y/ρ)‖², after Powell, Hestenes and Rockafellar.

    With the weight 0 it is a sum of squares, whose minimum is the least violation.
    """

    def __init__(self, nlp: Nlp, y: Vector, rho: float, weight: float = 1.0) -> None:
        self._nlp, self._shifts, self._rho, self.weight, self.n = nlp, y / rho, rho, weight, nlp.n
        self._last: Sample | None = None
        parts = nlp.run.structure, nlp.constraints.structure
        self.structure = Structure(
            hessian="matrix-free" if not nlp.is_stored else "dense" if nlp.n**2 * (nlp.n + nlp.m) <= 1e7 else "sparse",
            least_squares=not weight,
            kinks=nlp.has_kinks,
            gradient_cost=sum(part.gradient_cost for part in parts),
            hessian_cost=sum(part.hessian_cost for part in parts),
        )

    def sample(self, x: Vector) -> Sample:
        if self._last is None or not np.array_equal(self._last.x, x):
            self._last = self._nlp.evaluate(x.copy())
        return self._last

    def multipliers(self, c: Vector) -> Vector:
        """The y for which the Lagrangian has this function's gradient."""
        return self._rho * self._nlp.violations(c + self._shifts)

    def _value(self, f: float, y: Vector) -> float:
        return float(self.weight * f + 0.5 * y.dot(y) / self._rho)  # 0·f keeps to the objective's domain

    def value(self, x: Vector) -> float:
        f, c = self._nlp.values(x)
        return self._value(f, self.multipliers(c))

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        y = self.multipliers((sample := self.sample(x)).c)
        return self._value(sample.f, y), self.weight * sample.g + y @ sample.jacobian

    def _matrix(self, x: Vector, is_exact: bool) -> Symmetric:
        nlp, y = self._nlp, self.multipliers((sample := self.sample(x)).c)
        terms, rows = nlp.hessian(x, y, self.weight) if is_exact else [], self._penalised_rows(y)
        matrix = Penalised(terms, sample.jacobian, self._rho, rows, nlp.assembler)
        return matrix.multiplied_out() if self.structure.hessian == "dense" else matrix

    def _penalised_rows(self, y: Vector) -> Any:
        return (y != 0) | self._nlp.is_equation[self.n :]

    def hessian(self, x: Vector) -> Symmetric:
        return self._matrix(x, is_exact=True)

    def hessian_operator(self, x: Vector) -> Operator:
        return self.hessian(x).dot

    def residuals(self, x: Vector) -> Vector:
        return self.multipliers(self.sample(x).c) / np.sqrt(2 * self._rho)

    def jacobian(self, x: Vector) -> Any:
        rows = self._penalised_rows(self.multipliers((sample := self.sample(x)).c))
        return with_rows_scaled(sample.jacobian, np.sqrt(self._rho / 2) * rows)

    def gauss_newton(self, x: Vector) -> Symmetric:
        return self._matrix(x, is_exact=False)
