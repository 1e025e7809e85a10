"""Banded matrices, factored by LAPACK's tridiagonal and banded routines."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.blas import dsbmv
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs

from symopt.jit import natively
from symopt.linalg.base import Symmetric, all_finite
from symopt.linalg.fused import factor_tridiagonal, solve_tridiagonal
from symopt.vectors import Mask, Operator, Vector

_LONG = 150_000  # rows, from which one solve pays for compiling the tridiagonal loops


def banded_cost(n: int, width: int) -> float:
    return n * (10 + 12 * width + width**2 / 8)


class Banded(Symmetric):
    """`bands[d, j]` is the entry in row j + d and column j; the last d entries of band d are zero."""

    def __init__(self, bands: Vector) -> None:
        self.n = bands.shape[1]
        self.bands = bands[: max(self.n, 1)]
        self.width = len(self.bands) - 1

    def dot(self, v: Vector) -> Vector:
        if self.width > 3:
            self.bands = np.asfortranarray(self.bands)
            return dsbmv(self.width, 1.0, self.bands, v, lower=1)
        product = self.bands[0] * v
        for d in range(1, self.width + 1):
            product[d:] += self.bands[d, :-d] * v[:-d]
            product[:-d] += self.bands[d, :-d] * v[d:]
        return product

    def diagonal(self) -> Vector:
        return self.bands[0]

    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        if self.width == 1 and self.n >= _LONG and natively(factor_tridiagonal):
            return _from_both_ends(self.bands[0] + shift if np.any(shift) else self.bands[0], self.bands[1])
        diagonal = self.bands[0] + shift
        if self.width == 0:
            return (lambda b: b / diagonal) if diagonal.min() > 0 else None
        if self.width == 1:
            pivots, multipliers, info = dpttrf(diagonal, self.bands[1, :-1], overwrite_d=1)
            return (lambda b: dpttrs(pivots, multipliers, b)[0]) if info == 0 and pivots[-1] > 0 else None
        shifted = np.array(self.bands, order="F")
        shifted[0] = diagonal
        lower, info = dpbtrf(shifted, lower=1, overwrite_ab=1)
        return (lambda b: dpbtrs(lower, b, lower=1)[0]) if info == 0 and lower[0].min() > 0 else None

    def factor_cost(self) -> float:
        return banded_cost(self.n, self.width)

    def product_cost(self) -> float:
        return super().product_cost() + 2.0 * self.bands.size

    def restricted(self, keep: Mask) -> Banded:
        kept = np.flatnonzero(keep)
        bands = np.zeros((self.width + 1, len(kept)))
        bands[0] = self.bands[0, kept]
        for d in range(1, min(self.width + 1, len(kept))):
            distance = kept[d:] - kept[:-d]
            bands[d, :-d] = np.where(distance <= self.width, self.bands[np.minimum(distance, self.width), kept[:-d]], 0)
        return Banded(bands)

    def is_finite(self) -> bool:
        return all_finite(self.bands)

    def exported(self) -> Any:
        from scipy import sparse

        offsets = range(-self.width, self.width + 1)
        diagonals = [self.bands[abs(d), : self.n - abs(d)] for d in offsets]
        return sparse.diags_array(diagonals, offsets=list(offsets), shape=(self.n, self.n), format="csr")


def _from_both_ends(diagonal: Vector, beside: Vector) -> Operator | None:
    """In LAPACK, each step waits for a division in the one before; here two such chains run side by side."""
    factor, substitute = natively(factor_tridiagonal), natively(solve_tridiagonal)
    assert factor is not None and substitute is not None
    n, beside, inverses = len(diagonal), np.ascontiguousarray(beside), np.empty(len(diagonal))

    def solve(b: Vector) -> Vector:
        substitute(n, beside, inverses, np.ascontiguousarray(b, float).reshape(n), x := np.empty(n))
        return x

    return solve if factor(n, np.ascontiguousarray(diagonal), beside, inverses) > 0 else None
