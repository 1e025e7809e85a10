"""Dense quasi-Newton methods: d = −Wg, where W approximates H⁻¹ and each update makes W₊y = s.

An update changes the upper triangle of W in place, in O(n²).
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy.linalg.blas import dsymv, dsyr, dsyr2

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace, too_large_for_dense
from symopt.engines.state import Point
from symopt.protocol import Structure
from symopt.vectors import Vector


@dataclass(frozen=True, kw_only=True)
class _Secant(Method):
    """`scaling` says when W, which begins as M⁻¹, is multiplied by τ = sᵀy/yᵀWy before an update."""

    length = "secant"
    _first_fraction: ClassVar[float] = 1.0
    scaling: Literal["off", "first", "up"] = "first"

    def obstacle(self, structure: Structure, n: int) -> str | None:
        return too_large_for_dense(n, "lbfgs")

    def direction_function(self, context: Workspace) -> Proposer:
        return _InverseHessian(self, context)

    @abstractmethod
    def _update(self, inverse: Vector, s: Vector, y: Vector, wy: Vector) -> None:
        """`inverse` is W in Fortran order, and `wy` is Wy."""


class _InverseHessian:
    def __init__(self, method: _Secant, context: Workspace) -> None:
        self.method, self.context = method, context
        self.inverse: Vector | None = None
        self.last: Point | None = None

    def __call__(self, point: Point) -> Vector | None:
        last, self.last = self.last, point
        if last is not None:
            self._learn(point.x - last.x, point.g - last.g)
        if self.inverse is None:
            return None
        direction = dsymv(-1.0, self.inverse, point.g)
        # Uphill means gᵀWg < 0. The model then curves downwards along d, so the opposite way is a good one.
        return -direction if point.g.dot(direction) > 0 else direction

    def _learn(self, s: Vector, y: Vector) -> None:
        first, curvature, scaling = self.inverse is None, float(s.dot(y)), self.method.scaling
        if self.inverse is None:
            if not curvature > 0:
                return
            self.inverse = self._initial()
        wy = dsymv(1.0, self.inverse, y)
        modelled = float(y.dot(wy))
        factor = curvature / modelled if modelled > 0 else math.nan
        if 0 < factor < math.inf and (scaling != "off" if first else scaling == "up" and factor > 1):
            factor *= self.method._first_fraction if first else 1.0
            self.inverse *= factor
            wy *= factor
        self.method._update(self.inverse, s, y, wy)

    def _initial(self) -> Vector:
        inverse = np.eye(self.context.n, order="F")
        if self.context.metric is not None:
            for column in inverse.T:
                column[:] = self.context.precondition(column)
        return inverse


@dataclass(frozen=True, kw_only=True)
class BFGS(_Secant):
    """W₊ = (I − ρsyᵀ)W(I − ρysᵀ) + ρssᵀ with ρ = 1/sᵀy, skipped unless sᵀy > 0.

    The update soon shrinks a W that is too large but is slow to grow one that is too small. So `scaling="up"`
    multiplies W by τ = sᵀy/yᵀWy before the first update and whenever τ > 1; `first` does it once, and `off` never.
    Source: Broyden, Fletcher, Goldfarb and Shanno (1970); the scaling is Al-Baali's (1998).
    """

    name = "bfgs"
    scaling: Literal["off", "first", "up"] = "up"

    def _update(self, inverse: Vector, s: Vector, y: Vector, wy: Vector) -> None:
        curvature = float(s.dot(y))
        if curvature > 0:
            dsyr2(1 / curvature, s, (1 + y.dot(wy) / curvature) / 2 * s - wy, a=inverse, overwrite_a=True)


@dataclass(frozen=True, kw_only=True)
class DFP(_Secant):
    """W₊ = W + ssᵀ/sᵀy − WyyᵀW/yᵀWy, skipped unless sᵀy > 0. `scaling` is as for BFGS.

    It recovers badly from inaccurate steps, so its line search is tighter. Source: Fletcher and Powell (1963).
    """

    name = "dfp"
    eta = 0.1
    scaling: Literal["off", "first", "up"] = "up"

    def _update(self, inverse: Vector, s: Vector, y: Vector, wy: Vector) -> None:
        curvature, modelled = float(s.dot(y)), float(y.dot(wy))
        if curvature > 0 and modelled > 0:
            dsyr(1 / curvature, s, a=inverse, overwrite_a=True)
            dsyr(-1 / modelled, wy, a=inverse, overwrite_a=True)


@dataclass(frozen=True, kw_only=True)
class SR1(_Secant):
    """W₊ = W + vvᵀ/vᵀy with v = s − Wy, skipped unless |vᵀy| > `skip`·Σ|vᵢyᵢ|.

    W may be indefinite, and d is reversed when it points uphill. Source: Conn, Gould and Toint (1991).
    """

    name = "sr1"
    _first_fraction = 0.5  # the whole of τ would make vᵀy zero; any less keeps W₊ positive definite
    scaling: Literal["off", "first"] = "first"
    skip: float = 1e-8

    def _validate(self) -> None:
        self._require(0 <= self.skip < 1, "skip", "at least 0 and less than 1")

    def _update(self, inverse: Vector, s: Vector, y: Vector, wy: Vector) -> None:
        v = s - wy
        denominator = float(v.dot(y))
        if abs(denominator) > self.skip * np.abs(v).dot(np.abs(y)):
            dsyr(1 / denominator, v, a=inverse, overwrite_a=True)
