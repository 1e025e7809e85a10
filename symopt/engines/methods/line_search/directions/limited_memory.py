"""BFGS without a matrix: the update is applied to γM⁻¹ afresh, from the last few pairs (s, y)."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dgemv

from symopt.engines.methods.line_search.directions.base import MAX_DENSE, Method, Proposer, Workspace
from symopt.engines.state import Point
from symopt.protocol import Structure
from symopt.vectors import Mask, Vector

_MAX_MEMORY = 1000
_MAX_STORED = 20 * MAX_DENSE**2  # numbers, or 16 GB: what the default memory takes at the largest size of model


@dataclass(frozen=True, kw_only=True)
class LBFGS(Method):
    """d = −Wg, where W is γM⁻¹ after the BFGS updates of the last `memory` steps and γ = sᵀy/yᵀM⁻¹y.

    Under bounds, s and y are restricted to the free variables.
    Source: Liu and Nocedal (1989); the compact form is that of Byrd, Nocedal and Schnabel (1994).
    """

    name = "lbfgs"
    length = "secant"
    supports_bounds = True
    memory: int = 10

    def _validate(self) -> None:
        self._require(1 <= self.memory <= _MAX_MEMORY, "memory", f"between 1 and {_MAX_MEMORY}")

    def obstacle(self, structure: Structure, n: int) -> str | None:
        if 2 * self.memory * n <= _MAX_STORED:
            return None
        return f"needs {16e-9 * self.memory * n:,.0f} GB for a memory of {self.memory}; use a smaller memory, or cg"

    def direction_function(self, context: Workspace) -> Proposer:
        if context.preconditioned or context.run.bounds is not None:
            return _TwoLoop(context, int(self.memory))
        return _Compact(context.n, int(self.memory))


@dataclass(frozen=True, kw_only=True)
class MemorylessBFGS(Method):
    """d = −Wg, where W is γM⁻¹ after the BFGS update of the last step alone.

    With exact steps, d is a multiple of the Hestenes–Stiefel direction. Source: Shanno (1978); Shevade, lecture 19.
    """

    name = "memoryless-bfgs"
    length = "secant"
    supports_bounds = True

    def direction_function(self, context: Workspace) -> Proposer:
        return _TwoLoop(context, 1)


class _TwoLoop:
    """The two-loop recursion, which lets M and the free variables change from one step to the next."""

    def __init__(self, context: Workspace, memory: int) -> None:
        self.context = context
        self.pairs: deque[tuple[Vector, Vector]] = deque(maxlen=memory)
        self.restricted: deque[tuple[Vector, Vector, float]] = deque(maxlen=memory)  # s, y on `free`, and their product
        self.free: Mask | None = None
        self.last: Point | None = None

    def __call__(self, point: Point) -> Vector | None:
        self._remember(point)
        usable = [pair for pair in self.restricted if pair[2] > 0]
        if not usable:
            return None
        context, weights = self.context, []
        q = -context.masked(point.g)
        for s, y, curvature in reversed(usable):
            weights.append(ddot(s, q) / curvature)
            q = daxpy(y, q, a=-weights[-1])
        _, y, curvature = usable[-1]
        q = context.precondition(q) * (curvature / y.dot(context.precondition(y)))
        for s, y, curvature in usable:
            q = daxpy(s, q, a=weights.pop() - ddot(y, q) / curvature)
        return context.masked(q)

    def _remember(self, point: Point) -> None:
        last, self.last, free = self.last, point, self.context.free
        if not (free is self.free or (free is not None and self.free is not None and np.array_equal(free, self.free))):
            self.free = free
            self.restricted.clear()
            self.restricted.extend(self._restrict(s, y) for s, y in self.pairs)
        if last is not None:
            s, y = point.x - last.x, point.g - last.g
            if s.dot(y) > 0:
                self.pairs.append((s, y))
                self.restricted.append(self._restrict(s, y))

    def _restrict(self, s: Vector, y: Vector) -> tuple[Vector, Vector, float]:
        """s need not be restricted, since it is only ever multiplied by vectors that are."""
        y = self.context.masked(y)
        return s, y, ddot(s, y)


class _Compact:
    """Wg = γg + Sp − γYu, with u = R⁻¹Sᵀg and p = R⁻ᵀ((D + γYᵀY)u − γYᵀg).

    R is the upper triangle of SᵀY, and D its diagonal. A step reads the pairs just twice, each time in one call of
    BLAS. They sit in a ring of slots, and the small matrices are kept in the same order, with zeros for an empty slot.
    """

    def __init__(self, n: int, memory: int) -> None:
        self.rows = np.empty((2 * memory, n))  # s and y in turn
        self.r_inverse, self.yy = np.zeros((memory, memory)), np.zeros((memory, memory))
        self.curvatures = np.zeros(memory)
        self.products, self.weights = np.zeros(2 * memory), np.zeros(2 * memory)  # the first is rows·g
        self.slot = self.used = 0
        self.gamma = 0.0
        self.last: Point | None = None

    def __call__(self, point: Point) -> Vector | None:
        last, self.last = self.last, point
        if last is None:
            return None
        self._remember(last, point)
        if not self.gamma:
            return None
        u = self.r_inverse.dot(self.products[::2])
        self.weights[::2] = (self.gamma * (self.products[1::2] - self.yy.dot(u)) - self.curvatures * u).dot(
            self.r_inverse
        )
        self.weights[1::2] = self.gamma * u
        return dgemv(1.0, self.rows[: self.used].T, self.weights[: self.used], -self.gamma, point.g)

    def _remember(self, last: Point, point: Point) -> None:
        k = self.slot
        s, y = (
            np.subtract(point.x, last.x, out=self.rows[2 * k]),
            np.subtract(point.g, last.g, out=self.rows[2 * k + 1]),
        )
        curvature, length = float(s.dot(y)), float(y.dot(y))
        self.used = max(self.used, 2 * k + 2)
        before, self.products = self.products, np.zeros(len(self.products))
        np.dot(self.rows[: self.used], point.g, out=self.products[: self.used])
        self.r_inverse[k] = 0  # the oldest pair has a row in R⁻¹, and nothing else in its column
        if not (curvature > 0 and 0 < length < math.inf):
            return
        with_y = self.products - before  # rows·y, without another pass
        self.r_inverse[:, k] = self.r_inverse.dot(with_y[::2]) / -curvature
        self.r_inverse[k, k] = 1 / curvature
        self.yy[k] = self.yy[:, k] = with_y[1::2]
        self.yy[k, k], self.curvatures[k], self.gamma = length, curvature, curvature / length
        self.slot = (k + 1) % len(self.curvatures)
