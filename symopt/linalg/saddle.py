"""The saddle-point matrix [H + diag(p)  Jᵀ; J  −diag(d)] of a problem with constraints, and its factors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.linalg.assembly import Assembled
from symopt.linalg.dense import Dense
from symopt.linalg.indefinite import Indefinite, bunch_kaufman
from symopt.linalg.norms import largest
from symopt.linalg.sparse import Sparse
from symopt.vectors import EPS, Mask, Vector

_MAX_REFINEMENTS = 6
ACCURATE, ROUGH = 1e-11, 1e-6  # residuals, against the right-hand side


class SaddleFactors(NamedTuple):
    """`excess` counts the negative eigenvalues beyond one for each row of J. It is 0 just if H + diag(p) + JᵀD⁻¹J is
    positive definite, and below 0 only if rounding has met dependent rows."""

    matrix: Dense | Sparse
    factors: Indefinite
    scales: Vector  # of the rows and columns of `matrix`, with 0 for those that are left out
    excess: int

    def solve(self, top: Vector, bottom: Vector, accuracy: float = ACCURATE) -> tuple[Vector, Vector]:
        """With iterative refinement. The elements that are left out come back as 0."""
        n, end = len(top), len(top) + len(bottom)
        b = np.zeros(len(self.scales))
        b[:n], b[n:end] = top, bottom
        b *= self.scales
        x = self.factors.solve(b)
        residual, target = b - self.matrix.dot(x), max(accuracy * largest(b), EPS * largest(x))
        for _ in range(_MAX_REFINEMENTS):
            if not (error := largest(residual)) > target:
                break
            refined = x + self.factors.solve(residual)
            left = b - self.matrix.dot(refined)
            if largest(left) < error:
                x, residual = refined, left
            if not largest(left) < 0.5 * error:
                break
        x = x * self.scales
        return x[:n], x[n:end]


def factor_saddle(assembled: Assembled, primal: Vector, dual: Vector, free: Mask, kept: Mask) -> SaddleFactors | None:
    """Over the `free` variables and the `kept` rows. None if the matrix is singular or not finite."""
    whole, end = assembled.matrix, len(free) + len(kept)
    diagonal, inside = np.zeros(whole.n), np.ones(whole.n, bool)
    diagonal[:end], inside[:end] = np.concatenate([primal, -dual]), np.concatenate([free, kept])
    matrix, scales = _dense(whole, diagonal, inside) if isinstance(whole, Dense) else _sparse(whole, diagonal, inside)
    if not matrix.is_finite():
        return None
    if isinstance(matrix, Dense):
        factors = bunch_kaufman(matrix.array)
    else:
        assert assembled.factoriser is not None
        factors = assembled.factoriser(matrix, np.concatenate([1.0 * free, -1.0 * kept, assembled.border]))
    if factors is None:
        return None
    excess = factors.negatives - int(np.count_nonzero(kept)) - int(np.count_nonzero(assembled.border < 0))
    return SaddleFactors(matrix, factors, scales * inside, excess)


def _dense(whole: Dense, diagonal: Vector, inside: Mask) -> tuple[Dense, Vector]:
    """The matrix with its diagonal added, the identity for what is left out, and its rows brought to like sizes."""
    array = whole.array.copy()
    own = array.ravel()[:: whole.n + 1]
    own += diagonal
    if not inside.all():
        array[~inside] = array[:, ~inside] = 0
        own[~inside] = 1
    scales = _balancing(np.maximum(array.max(axis=0), -array.min(axis=0)))
    array *= scales[:, np.newaxis]
    scales *= (step := _balancing(scales * np.maximum(array.max(axis=0), -array.min(axis=0))))
    array *= step[:, np.newaxis]
    array *= scales
    return Dense(array), scales


def _sparse(whole: Sparse, diagonal: Vector, inside: Mask) -> tuple[Sparse, Vector]:
    pattern = whole.pattern
    values = (
        whole.values.copy()
        if inside.all()
        else np.where(inside[pattern.rows] & inside[pattern.columns], whole.values, 0)
    )
    values[pattern.diagonal] += np.where(inside, diagonal, 1)
    scales, sizes = np.ones(whole.n), pattern.upper(np.abs(values))
    for _ in range(2):
        scales *= _balancing(scales * (sizes @ scales + scales @ sizes))
    values *= scales.take(pattern.rows)
    values *= np.repeat(scales, pattern.lengths)
    return Sparse(pattern, values), scales


def _balancing(sizes: Vector) -> Vector:
    """One step of Ruiz's equilibration, in powers of two, which round nothing."""
    return np.ldexp(1.0, -(np.frexp(sizes)[1] >> 1))
