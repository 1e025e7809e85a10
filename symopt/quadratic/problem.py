"""The quadratic itself, and whether it has a minimum."""

from __future__ import annotations

from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from symopt.callables.arguments import checked_operator, real_array
from symopt.engines.methods.line_search.preconditioners import BUILDERS, Metric, as_preconditioner
from symopt.errors import ModelError
from symopt.linalg import Dense, Symmetric, as_symmetric
from symopt.linalg.definiteness import definiteness, margin
from symopt.vectors import Operator, Vector

_MAX_BUILT = 2000  # the order up to which a matrix is made from its products
_FLAT = 1e-13  # of the diagonal: about the error of a Cholesky factorisation
_ASYMMETRY = 1e-10  # of the largest entry
_UNSOLVED = 1e-8  # of b
_REFINEMENTS = 20


class Minimizers(StrEnum):
    """What a quadratic has for minimisers. Each value says why."""

    UNIQUE = "one minimiser: A is positive definite"
    MANY = "many minimisers: A is positive semidefinite and singular, and Ax = b is solvable"
    UNBOUNDED_SLOPE = "unbounded: A is positive semidefinite, but Ax = b has no solution"
    UNBOUNDED_CURVATURE = "unbounded: A has a negative eigenvalue"


class Quadratic:
    """φ(x) = ½xᵀAx − bᵀx + c. A is symmetric: an array, a scipy sparse matrix, a LinearOperator or a function v ↦ Av.

    `x0` is where methods start unless told otherwise, and is zero by default.
    """

    def __init__(self, A: Any, b: ArrayLike, c: float = 0.0, *, x0: ArrayLike | None = None) -> None:
        self.b = np.atleast_1d(real_array(b, "b")).copy()
        if self.b.ndim != 1 or not self.b.size:
            raise ModelError(f"b must be a vector with at least one element, not of shape {self.b.shape}")
        self.n, self.c = len(self.b), float(real_array(c, "c"))
        self.A = _checked_matrix(A, self.n)
        self.x0 = np.zeros(self.n) if x0 is None else as_vector(x0, self.n, "x0").copy()

    @classmethod
    def from_model(cls, model: Any) -> Quadratic:
        """The objective of a quadratic model without bounds, with the model's start; negated if it is maximised."""
        if not model.structure.quadratic:
            raise ModelError("the model's objective is not quadratic")
        if any(np.isfinite(side).any() for side in model.bounds):
            raise ModelError("the model has bounds, which the methods for quadratics do not support; use model.solve()")
        sign, origin = -1.0 if model.maximizes else 1.0, np.zeros(model.n)

        def product(v: Vector) -> Vector:
            return sign * model.hessp(origin, v)

        stored = model.structure.hessian not in ("matrix-free", "low-rank")
        matrix = sign * model.hessian(origin) if stored else product
        return cls(matrix, -sign * model.gradient(origin), sign * model.value(origin), x0=model.x0)

    def value(self, x: ArrayLike) -> float:
        x = as_vector(x, self.n, "x")
        return float(x.dot(product_with(self)(x) / 2 - self.b)) + self.c

    def gradient(self, x: ArrayLike) -> Vector:
        return product_with(self)(as_vector(x, self.n, "x")) - self.b

    def classify(self) -> Minimizers:
        """Whether φ has one minimiser, many or none, to within rounding error. It costs up to three factorisations."""
        matrix = _entries(self, "classify")
        match definiteness(matrix, _FLAT):
            case "definite":
                return Minimizers.UNIQUE
            case "negative":
                return Minimizers.UNBOUNDED_CURVATURE
        return Minimizers.MANY if _is_in_range(matrix, self.b) else Minimizers.UNBOUNDED_SLOPE


def product_with(quadratic: Quadratic) -> Operator:
    return checked_operator(quadratic.A, quadratic.n, "A") if callable(quadratic.A) else quadratic.A.dot


def inverse_metric(quadratic: Quadratic, preconditioner: object) -> Operator:
    """v ↦ M⁻¹v, which may be `v` itself."""
    chosen = None if preconditioner is None else as_preconditioner(preconditioner, quadratic.n)
    metric = BUILDERS[chosen](_entries(quadratic, f"preconditioner '{chosen}'")) if isinstance(chosen, str) else chosen
    return metric.solve if isinstance(metric, Metric) else lambda v: v


def as_vector(given: ArrayLike, n: int, what: str) -> Vector:
    vector = np.atleast_1d(real_array(given, what))
    if vector.shape != (n,):
        raise ModelError(f"{what} must have shape ({n},), not {vector.shape}")
    return vector


def _checked_matrix(given: Any, n: int) -> Any:
    if hasattr(given, "tocoo"):
        from scipy import sparse

        real_array(given.tocoo().data, "A")
        matrix = sparse.csr_array(given, dtype=float)
    else:
        matrix = given if callable(given) else np.atleast_2d(real_array(given, "A"))
    if getattr(matrix, "shape", (n, n)) != (n, n):
        raise ModelError(f"A has shape {matrix.shape}, but b has {n} elements")
    if not callable(matrix) and abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise ModelError("A is not symmetric; (A + A.T)/2 gives the same quadratic")
    return matrix


def _entries(quadratic: Quadratic, purpose: str) -> Symmetric:
    if not callable(quadratic.A):
        return as_symmetric(quadratic.A)
    if quadratic.n > _MAX_BUILT:
        raise ModelError(f"{purpose} needs the entries of A; from products, they are found up to order {_MAX_BUILT}")
    return Dense(np.array(list(map(product_with(quadratic), np.eye(quadratic.n)))))


def _is_in_range(matrix: Symmetric, b: Vector) -> bool:
    """Refinement with a slightly shifted factor removes all of b but its part in the null space."""
    shift = margin(matrix, _FLAT)
    solve, residual = matrix.factor(shift), b
    assert solve is not None
    for _ in range(_REFINEMENTS):
        residual = shift * solve(residual)  # equal to r − A·solve(r), without its cancellation
    return bool(residual.dot(residual / shift) <= _UNSOLVED**2 * b.dot(b / shift))
