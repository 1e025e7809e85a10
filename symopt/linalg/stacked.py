"""Many small matrices at once, along the last axis. numpy's own routines take a microsecond over each."""

from __future__ import annotations

import numpy as np

from symopt.vectors import Mask, Vector


def diagonals(matrices: Vector) -> Vector:
    return np.einsum("iis->is", matrices)


def dots(a: Vector, b: Vector) -> Vector:
    return np.einsum("i...,i...->...", a, b)


class StackedFactors:
    """LDLᵀ of each matrix + diag(shift). Call it under `np.errstate(all="ignore")`."""

    def __init__(self, matrices: Vector, shift: Vector | float = 0.0) -> None:
        self._lower = lower = matrices.copy()
        self._pivots = diagonals(lower)
        self._pivots += shift
        for k in range(len(lower) - 1):
            column = lower[k + 1 :, k] / lower[k, k]
            lower[k + 1 :, k + 1 :] -= column[:, np.newaxis] * lower[k + 1 :, k]
            lower[k + 1 :, k] = column
        self.is_definite: Mask = self._pivots.min(axis=0) > 0

    def solve(self, b: Vector) -> Vector:
        x, lower = b.copy(), self._lower
        for k in range(1, len(x)):
            x[k] -= dots(lower[k, :k], x[:k])
        x /= self._pivots
        for k in reversed(range(len(x) - 1)):
            x[k] -= dots(lower[k + 1 :, k], x[k + 1 :])
        return x

    def inverses(self) -> Vector:
        units = np.eye(len(self._lower))[..., np.newaxis] + np.zeros(len(self.is_definite))
        return np.array([self.solve(unit) for unit in units])
