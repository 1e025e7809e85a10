"""The interface of a symmetric matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from symopt.vectors import Mask, Operator, Vector, densified


class Symmetric(ABC):
    """An immutable symmetric matrix of order `n`."""

    n: int

    @abstractmethod
    def dot(self, v: Vector) -> Vector: ...

    @abstractmethod
    def diagonal(self) -> Vector:
        """The diagonal, which the caller must not change."""

    @abstractmethod
    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        """b ↦ (A + diag(shift))⁻¹b, or None if that matrix is not positive definite."""

    @abstractmethod
    def factor_cost(self) -> float:
        """Rough time of one `factor`, in operations of a plain loop."""

    def product_cost(self) -> float:
        """The same for one step of conjugate gradients."""
        return 2e4 + 5.0 * self.n

    def solve_cost(self) -> float:
        """The same for one solve with the factors."""
        return self.product_cost()

    @abstractmethod
    def restricted(self, keep: Mask) -> Symmetric:
        """The rows and columns where `keep` holds."""

    @abstractmethod
    def is_finite(self) -> bool: ...

    @abstractmethod
    def exported(self) -> Any:
        """The whole matrix as an ndarray or a scipy CSR array."""

    def dense(self) -> Vector:
        return densified(self.exported())


def all_finite(values: Vector) -> bool:
    return bool(np.isfinite(values).all())
