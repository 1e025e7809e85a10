"""What the engines know of a problem: a function of a flat vector to be minimised, and any constraints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from symopt.linalg import Symmetric
from symopt.vectors import Mask, Operator, Vector

HessianForm = Literal["dense", "banded", "sparse", "low-rank", "matrix-free"]


@dataclass(frozen=True)
class Structure:
    """What is known of an objective before it is evaluated."""

    hessian: HessianForm = "dense"  # "matrix-free": too large to store, so use products only
    quadratic: bool = False
    least_squares: bool = False  # f = ‖residuals‖² + a constant
    polynomial: bool = False
    kinks: bool = False  # has abs, min, max, a norm, or a branch on the variables
    gradient_cost: float = 1.0  # rough operations in one value and gradient; a count, so that choices repeat
    hessian_cost: float = 1.0  # the same for assembling one Hessian
    tolerance: float = 0.0  # to which it integrates differential equations; `rounding_error` includes that error


@dataclass(frozen=True)
class Bounds:
    lower: Vector
    upper: Vector

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def if_any(self) -> Bounds | None:
        return self if np.isfinite(self.lower).any() or np.isfinite(self.upper).any() else None

    def is_open(self, heading: Vector) -> Mask:
        """The variables that meet no bound along `heading`."""
        return np.isinf(np.where(heading > 0, self.upper, self.lower))

    def free(self, point: tuple[Vector, float, Vector]) -> Mask:
        """The variables that the gradient does not press against a bound."""
        x, _, g = point
        return ((x > self.lower) | (g <= 0)) & ((x < self.upper) | (g >= 0)) & (self.lower < self.upper)


class Objective(Protocol):
    """Outside the domain, values are NaN or infinite; nothing is raised. Returned arrays belong to the caller."""

    @property
    def n(self) -> int: ...

    @property
    def structure(self) -> Structure: ...

    def value(self, x: Vector) -> float: ...

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]: ...

    def hessian(self, x: Vector) -> Symmetric: ...

    def hessian_operator(self, x: Vector) -> Operator:
        """v ↦ H(x)·v."""

    def residuals(self, x: Vector) -> Vector:
        """The weighted residuals of a sum of squares."""

    def jacobian(self, x: Vector) -> Any:
        """The residuals' Jacobian J, as an ndarray or a scipy sparse array."""

    def gauss_newton(self, x: Vector) -> Symmetric:
        """2JᵀJ, the Hessian of a sum of squares without the residuals' own curvature."""

    def rounding_error(self, x: Vector) -> float:
        """A bound on that of the value, from the sizes of its terms; 0 if nothing is known."""

    def underflows(self, x: Vector) -> bool:
        """Whether part of the objective, or of its slope, is known to be too small for a double at `x`."""

    def smoothed(self, width: float) -> Objective | None:
        """The objective with its kinks rounded off over `width`, or None if none of them can be."""


@runtime_checkable
class Sampled(Protocol):
    """What an objective may offer besides."""

    def sampled_hessian(self, x: Vector) -> Symmetric | None:
        """An estimate from some rows of the data; None unless that is far cheaper than the Hessian."""


@runtime_checkable
class WithDivisors(Protocol):
    def negative_divisors(self, x: Vector) -> float:
        """Two points at which this count differs are likely to have a pole between them."""


class Constraints(Protocol):
    """lower ≤ c(x) ≤ upper, with a row of c for each. `weights` has an element for each row."""

    @property
    def lower(self) -> Vector: ...

    @property
    def upper(self) -> Vector: ...

    @property
    def linear(self) -> Mask:
        """The rows that are known to be linear."""

    @property
    def structure(self) -> Structure:
        """That of a weighted sum of the rows."""

    def values(self, x: Vector) -> Vector: ...

    def offsets(self) -> Vector:
        """The rows at x = 0. One that is not linear may be given as 0."""

    def jacobian(self, x: Vector) -> Any:
        """An ndarray or a scipy CSR array, which the caller must not change."""

    def hessian(self, x: Vector, weights: Vector) -> Symmetric: ...

    def hessian_operator(self, x: Vector, weights: Vector) -> Operator: ...

    def is_convex(self, x: Vector, weights: Vector) -> bool:
        """Whether the weighted sum of the rows is proved to be convex within the bounds. `x` is any point there."""

    def underflows(self, x: Vector) -> bool: ...

    def smoothed(self, width: float) -> Constraints | None: ...

    def epigraph(self, x: Vector) -> Epigraph | None:
        """None if neither the objective nor a row has a kink with an exact smooth form."""


class Opaque:
    """The answers of an objective or of constraints whose formulas are not at hand."""

    def rounding_error(self, x: Vector) -> float:
        return 0.0

    def underflows(self, x: Vector) -> bool:
        return False

    def smoothed(self, width: float) -> None:
        return None

    def epigraph(self, x: Vector) -> None:
        return None


class Epigraph(NamedTuple):
    """The same problem, with variables in place of its kinks. The new variables and the new rows come last."""

    objective: Objective
    constraints: Constraints
    x: Vector


def has_stored_hessian(objective: Structure, rows: Structure) -> bool:
    """Whether the Lagrangian's is a matrix that can be factored."""
    return "matrix-free" not in (objective.hessian, rows.hessian)


def excesses(constraints: Constraints, values: Vector) -> Vector:
    """By how much each row is beyond its limits."""
    return abs(values - values.clip(constraints.lower, constraints.upper))
