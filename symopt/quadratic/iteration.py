"""What every method for quadratics keeps up to date, when it stops, and what it returns."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import daxpy

from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.quadratic.problem import Quadratic, as_vector, inverse_metric, product_with
from symopt.quadratic.spectrum import Spectrum
from symopt.vectors import EPS, Vector

StopRule = Literal["relative", "absolute", "sum", "max"]

_RECOMPUTE_EVERY = 50  # steps; the recursion for r drifts from b − Ax by rounding
_FLAT = 16 * EPS  # of the largest curvature met
_NOISE = 1e3 * EPS  # of the first residual
_MAX_DRIFTS = 5
_MAX_TRACED_VARIABLES = 1000


@dataclass(frozen=True)
class Progress:
    """One row of a trace; row 0 is the start. `x` is None for more than 1000 unknowns.

    `fun` comes from a recursion, `residual_norm` is ‖b − Ax‖_{M⁻¹}, and `distance` is ‖x − x₀‖_M, for CG only.
    """

    nit: int
    x: Vector | None
    fun: float
    residual_norm: float
    step_length: float
    distance: float


@dataclass(frozen=True)
class Solution:
    """`status` is `stationary` when the stopping rule is met, since no iteration can show that A is definite."""

    x: Vector
    fun: float
    status: Status
    message: str
    nit: int
    residual_norm: float
    spectrum: Spectrum | None
    trace: list[Progress] | None

    @property
    def success(self) -> bool:
        return self.status.success


@dataclass(frozen=True)
class Stopping:
    rtol: float
    atol: float
    rule: StopRule
    max_iter: int

    def __post_init__(self) -> None:
        for name, value in (("rtol", self.rtol), ("atol", self.atol), ("max_iter", self.max_iter)):
            if not (isinstance(value, numbers.Real) and float(value) >= 0):
                raise ModelError(f"{name} must be a number that is at least 0, not {value!r}")
        if self.rule not in ("relative", "absolute", "sum", "max"):
            raise ModelError(f"unknown stopping rule {self.rule!r} (there are relative, absolute, sum, max)")

    def threshold(self, first: float) -> float:
        relative, absolute = self.rtol * first, self.atol
        rules = {"relative": relative, "absolute": absolute, "sum": relative + absolute, "max": max(relative, absolute)}
        return rules[self.rule]


class Iterate:
    """x with r = b − Ax, z = M⁻¹r, δ = rᵀz and φ(x), at one product with A and one with M⁻¹ a step."""

    def __init__(
        self, quadratic: Quadratic, x0: ArrayLike | None, preconditioner: object, stopping: Stopping, trace: bool
    ) -> None:
        self.quadratic, self.max_iter = quadratic, stopping.max_iter
        self.multiply, self.precondition = product_with(quadratic), inverse_metric(quadratic, preconditioner)
        self.x = (quadratic.x0 if x0 is None else as_vector(x0, quadratic.n, "x0")).copy()
        self.r: Vector = quadratic.b - self.multiply(self.x)
        self._set_residual(self.r)
        self.fun = self._value()
        self.first = self.norm
        self.threshold = stopping.threshold(self.first)
        self.nit = self.drifts = 0
        self.exact, self.drifted = True, False  # r has just been recomputed; and the recursion had lost it
        self.largest_curvature = 0.0
        self.rows: list[Progress] | None = [] if trace else None
        self._record(math.nan, 0.0)

    @property
    def norm(self) -> float:
        return math.sqrt(self.delta)

    def advance(self, step: float, p: Vector, product: Vector, fall: float, distance: float = math.nan) -> None:
        """Move by `step`·p, where `product` is Ap and φ goes down by `fall`."""
        self.nit += 1
        self.x = daxpy(p, self.x, a=step)
        self.fun -= fall
        self.r = daxpy(product, self.r, a=-step)
        self.exact = self.drifted = False
        if self.nit % _RECOMPUTE_EVERY:
            self._set_residual(self.r)
        if self.nit % _RECOMPUTE_EVERY == 0 or self.norm <= self.threshold:  # a recursion alone never ends a solve
            self._recompute()
        self._record(step, distance)

    def verdict(self) -> tuple[Status, str] | None:
        figures = f"the residual is {self.norm:.3g}, against a threshold of {self.threshold:.3g}"
        if not self.norm < math.inf or self.norm * EPS > self.first:
            return (Status.STALLED, f"The iteration diverged: {figures}.")
        if self.norm <= self.threshold:
            return (Status.STATIONARY, f"Converged: {figures}.")
        if self.drifts >= _MAX_DRIFTS:
            return (Status.STALLED, f"Rounding error allows no further progress: {figures}.")
        if self.nit >= self.max_iter:
            return (Status.ITERATION_LIMIT, f"Stopped at the limit of {self.max_iter} iterations: {figures}.")
        return None

    def unboundedness(self, curvature: float) -> tuple[Status, str] | None:
        """What it means if pᵀAp/pᵀMp, along a direction p that leads downhill, is not positive."""
        self.largest_curvature = max(self.largest_curvature, curvature)
        flat = _FLAT * self.largest_curvature
        if curvature > flat:
            return None
        if math.isnan(curvature):
            return (Status.STALLED, "A product with A is not finite.")
        if curvature < -flat:
            return (Status.UNBOUNDED, "Unbounded: A has a negative eigenvalue.")
        if self.norm <= _NOISE * self.first:
            return (Status.STALLED, f"A is singular, and the residual, {self.norm:.3g}, is rounding error.")
        return (Status.UNBOUNDED, "Unbounded: φ falls along a direction in which A has no curvature.")

    def solution(self, verdict: tuple[Status, str], spectrum: Spectrum | None) -> Solution:
        if not self.exact:
            self._recompute()
        return Solution(self.x, self._value(), *verdict, self.nit, self.norm, spectrum, self.rows)

    def _value(self) -> float:
        return self.quadratic.c - float(self.x.dot(self.quadratic.b + self.r)) / 2

    def _recompute(self) -> None:
        true = self.quadratic.b - self.multiply(self.x)
        self.exact, self.drifted = True, bool(np.linalg.norm(true - self.r) > 0.1 * np.linalg.norm(true))
        self.drifts += self.drifted
        self._set_residual(true)

    def _set_residual(self, r: Vector) -> None:
        self.r, self.z = r, self.precondition(r)
        self.delta = float(r.dot(self.z))
        if self.delta < 0 or (self.delta == 0 and r.dot(r) > EPS**2 * self.quadratic.b.dot(self.quadratic.b) > 0):
            raise ModelError("the preconditioner is not positive definite")

    def _record(self, step: float, distance: float) -> None:
        if self.rows is not None:
            x = self.x.copy() if len(self.x) <= _MAX_TRACED_VARIABLES else None
            self.rows.append(Progress(self.nit, x, self.fun, self.norm, step, distance))
