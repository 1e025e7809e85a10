"""A symmetric matrix that is known only by its products."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from symopt.linalg.base import Symmetric, all_finite
from symopt.vectors import Mask, Operator, Vector

_PROBES = 4
_SPREAD = 30  # rows within this factor of the typical one are not told apart: the estimate is too rough


class Implicit(Symmetric):
    def __init__(self, multiply: Operator, n: int) -> None:
        self.multiply, self.n = multiply, n

    def dot(self, v: Vector) -> Vector:
        return self.multiply(v)

    @cached_property
    def _row_sizes(self) -> Vector:
        random = np.random.default_rng(0)
        sizes = np.sqrt(sum(self.dot(random.standard_normal(self.n)) ** 2 for _ in range(_PROBES)) / _PROBES)
        typical = np.median(sizes)
        return np.where(sizes > typical, np.maximum(typical, sizes / _SPREAD), np.minimum(typical, sizes * _SPREAD))

    def diagonal(self) -> Vector:
        """A positive stand-in, good enough to scale by."""
        return self._row_sizes

    def factor(self, shift: Vector | float = 0.0) -> Operator | None:
        raise TypeError("a matrix known by its products has no factorisation")

    def factor_cost(self) -> float:
        return math.inf

    def restricted(self, keep: Mask) -> Implicit:
        def multiply(v: Vector) -> Vector:
            whole = np.zeros(self.n)
            whole[keep] = v
            return self.dot(whole)[keep]

        part = Implicit(multiply, int(keep.sum()))
        part._row_sizes = self._row_sizes[keep]
        return part

    def is_finite(self) -> bool:
        return all_finite(self._row_sizes)

    def exported(self) -> Vector:
        return np.array([self.dot(np.eye(1, self.n, k)[0]) for k in range(self.n)])
