"""Dense matrices, factored by LAPACK's Cholesky."""

from __future__ import annotations

from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs

from symopt.linalg.base import Symmetric, all_finite
from symopt.vectors import Mask, Operator, Vector

BLAS_SPEEDUP = 15  # blocked LAPACK against a plain loop, per operation


def dense_cost(n: int) -> float:
    return n**3 / 3 / BLAS_SPEEDUP + 4 * n**2


class Dense(Symmetric):
    def __init__(self, array: Vector) -> None:
        self.array = array
        self.n = len(array)

    def dot(self, v: Vector) -> Vector:
        return self.array.dot(v)

    def diagonal(self) -> Vector:
        return self.array.diagonal()

    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        shifted = self.array.copy()
        if not isinstance(shift, float) or shift:
            diagonal = shifted.ravel()[:: self.n + 1]
            diagonal += shift
        # The transpose is the same matrix in Fortran order, which spares LAPACK a copy.
        lower, info = dpotrf(shifted.T, 1, 0, 1)
        if info != 0 or not lower[-1, -1] > 0:  # a NaN anywhere reaches the last pivot
            return None
        if self.n > 100:  # dpotrs goes through the routine for many right-hand sides, at half the speed
            return lambda b: dtrsv(lower, dtrsv(lower, b, lower=1), lower=1, trans=1, overwrite_x=1)
        return lambda b: dpotrs(lower, b, 1)[0]

    def factor_cost(self) -> float:
        return dense_cost(self.n)

    def product_cost(self) -> float:
        return super().product_cost() + 0.25 * self.n**2

    def restricted(self, keep: Mask) -> Dense:
        return Dense(self.array[keep][:, keep])

    def is_finite(self) -> bool:
        return all_finite(self.array)

    def exported(self) -> Vector:
        return self.array

    dense = exported
