"""The coefficients of the Radau IIA method of 5 stages and order 9 (Hairer and Wanner, sections IV.5 and IV.8)."""

from __future__ import annotations

import numpy as np

from symopt.vectors import Vector

STAGES = 5
_POWERS = np.arange(STAGES)


def _nodes() -> Vector:
    """The zeros of the difference of two Legendre polynomials, on 0..1. The last is 1."""
    k = np.arange(1, STAGES)
    couplings = k / np.sqrt(4 * k**2 - 1)
    jacobi = np.diag(couplings, 1) + np.diag(couplings, -1)
    jacobi[-1, -1] = STAGES / (2 * STAGES - 1)
    return np.append((np.linalg.eigvalsh(jacobi)[:-1] + 1) / 2, 1.0)


NODES = _nodes()
_VANDERMONDE = NODES ** _POWERS[:, np.newaxis]
_TABLEAU = np.linalg.solve(_VANDERMONDE, NODES * _VANDERMONDE / (_POWERS[:, np.newaxis] + 1)).T
_INVERSE = np.linalg.inv(_TABLEAU)


def _diagonalised(matrix: Vector) -> tuple[Vector, Vector]:
    """The eigenvalues, as the real one and then α and β of each pair α ± iβ; and T⁻¹, T⁻¹·matrix and T, where T's
    columns are the eigenvectors in the same form."""
    values, vectors = np.linalg.eig(matrix)
    real, *pairs = np.argsort(values.imag)[STAGES // 2 :]
    both = np.vstack([values, vectors])
    parts = np.column_stack([both[:, real].real, *(part for k in pairs for part in (both[:, k].real, both[:, k].imag))])
    inverse = np.linalg.inv(parts[1:])
    return parts[0], np.ravel([inverse, inverse @ matrix, parts[1:]])


EIGENVALUES, TRANSFORMS = _diagonalised(_INVERSE)
ADJOINT_TRANSFORMS = _diagonalised(_INVERSE.T)[1]
ADJOINT_WEIGHTS = _INVERSE.sum(axis=1)

# An embedded formula of order 5 gives the slope at the start the weight 1/EIGENVALUES[0]. These weigh the increments.
ERROR = np.linalg.solve(_VANDERMONDE, -1.0 * (_POWERS == 0)) @ _INVERSE
