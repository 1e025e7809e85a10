"""The inner product M in which a method measures steps. It is applied as M⁻¹, an approximate inverse of the Hessian."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symopt.callables.arguments import checked_operator, real_array
from symopt.engines.methods.line_search.modification import FLOOR, Shifter
from symopt.errors import ModelError, did_you_mean
from symopt.linalg import Symmetric
from symopt.vectors import Operator, Vector


class Metric(NamedTuple):
    """v ↦ M⁻¹v, and v ↦ Mv where that is known."""

    solve: Operator
    multiply: Operator | None = None

    def squared_length(self, v: Vector) -> float:
        """vᵀMv; from M⁻¹ alone, the lower bound on it that the Cauchy–Schwarz inequality gives."""
        if self.multiply is not None:
            return float(v.dot(self.multiply(v)))
        return float(v.dot(v) / v.dot(self.solve(v)) * v.dot(v))


def jacobi(diagonal: Vector) -> Metric | None:
    """M = |diag H|. A variable with no curvature to speak of gets the mean, which keeps its steps modest."""
    sizes = np.abs(diagonal)
    if not 0 < sizes.max() < np.inf:
        return None
    sizes[sizes <= FLOOR**2 * sizes.max()] = sizes.mean()
    return Metric(lambda v: v / sizes, lambda v: v * sizes)


def factorization(matrix: Symmetric) -> Metric | None:
    """M = H, shifted if it is not positive definite."""
    if not matrix.is_finite():
        return None
    shifter = Shifter()
    solve = matrix.factor() or shifter(matrix)
    return None if solve is None else Metric(solve, lambda v: matrix.dot(v) + shifter.shift * v)


Builder = Callable[[Symmetric], Metric | None]
BUILDERS: dict[str, Builder] = {"jacobi": lambda matrix: jacobi(matrix.diagonal()), "factor": factorization}

# A fixed inner product, or the name of a way to build one from the Hessian.
Preconditioner = Metric | str


def as_preconditioner(given: object, n: int) -> Preconditioner:
    """Check a name, or the user's M⁻¹: a matrix, the vector of its diagonal, a LinearOperator or a function."""
    if isinstance(given, str):
        if (name := given.strip().lower()) not in BUILDERS:
            offer = f"{', '.join(BUILDERS)}, or from Python a matrix, LinearOperator or function"
            raise ModelError(f"unknown preconditioner '{given}' (there are {offer}){did_you_mean(given, BUILDERS)}")
        return name
    if callable(given) and not hasattr(given, "shape"):
        return Metric(checked_operator(given, n, "the preconditioner"))
    matrix = given if hasattr(given, "tocoo") or callable(given) else real_array(given, "the preconditioner")
    return _from_matrix(matrix, n)


def _from_matrix(matrix: Any, n: int) -> Metric:
    if matrix.shape not in ((n,), (n, n)):
        raise ModelError(f"the preconditioner has shape {matrix.shape}, but there are {n} unknowns")
    if not callable(matrix) and not (matrix if matrix.ndim == 1 else matrix.diagonal()).min() > 0:
        raise ModelError("the preconditioner must be positive definite, but its diagonal is not positive")
    if matrix.ndim == 1:
        return Metric(lambda v: v * matrix, lambda v: v / matrix)
    return Metric(checked_operator(lambda v: matrix @ v, n, "the preconditioner"))
