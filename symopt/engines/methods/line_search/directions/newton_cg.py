"""Truncated Newton: conjugate gradients on the quadratic model, from products with the Hessian."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.linalg.blas import daxpy

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace
from symopt.engines.state import Point
from symopt.vectors import EPS, Operator, Vector


@dataclass(frozen=True, kw_only=True)
class NewtonCG(Method):
    """Solve Hd = −g by preconditioned CG until ‖Hd + g‖ ≤ η‖g‖, or until it meets negative curvature.

    The forcing term η = min(`forcing`, √(‖g‖/‖g₀‖)) gives superlinear convergence at any scale of f. `max_inner`
    bounds the products in one iteration. Source: Dembo and Steihaug (1983); Gould, *Linesearch methods*.
    """

    name = "newton-cg"
    length = "newton"
    supports_bounds = True
    forcing: float = 0.5
    max_inner: int | None = None

    def _validate(self) -> None:
        self._require(0 < self.forcing < 1, "forcing", "strictly between 0 and 1")
        self._require(self.max_inner is None or self.max_inner >= 1, "max_inner", "at least 1")

    def direction_function(self, context: Workspace) -> Proposer:
        largest = 0.0

        def propose(point: Point) -> Vector | None:
            nonlocal largest
            g = context.masked(point.g)
            size = math.sqrt(g.dot(g))
            largest = max(largest, size)
            forcing = min(self.forcing, math.sqrt(size / largest)) if size else 0.0
            return truncated_cg(context, context.run.hessian_operator(point.x), g, forcing, self.max_inner)

        return propose


def truncated_cg(context: Workspace, hessian: Operator, g: Vector, forcing: float, limit: int | None) -> Vector | None:
    """The first CG iterate whose residual has fallen by the factor `forcing`, or else the last."""
    direction = None
    iterates = cg_iterates(lambda v: context.masked(hessian(v)), g, context.precondition)
    # Rounding costs an ill-conditioned system several times the n steps of theory.
    for iterate, reduction in islice(iterates, limit or 5 * context.n + 10):
        direction = iterate
        if reduction <= forcing:
            break
    return direction


def cg_iterates(hessian: Operator, g: Vector, precondition: Operator) -> Iterator[tuple[Vector, float]]:
    """CG on Hd = −g from 0: each iterate, overwritten by the next, with ‖r‖_{M⁻¹} relative to the first.

    Negative curvature ends it with a step as if the curvature were positive, so every iterate is a descent direction.
    """
    d, residual = np.zeros_like(g), -g
    p = precondition(residual).copy()
    first = delta = float(residual.dot(p))
    steepest = 0.0  # the largest curvature met, per unit of δ
    while delta > 0:
        product = hessian(p)
        curvature = float(p.dot(product)) / delta
        steepest = max(steepest, curvature)
        if not EPS**2 * steepest < abs(curvature) < math.inf:
            return
        d = daxpy(p, d, a=1 / abs(curvature))
        if curvature < 0:
            yield d, math.inf
            return
        residual = daxpy(product, residual, a=-1 / curvature)
        z = precondition(residual)
        previous, delta = delta, float(residual.dot(z))
        yield d, math.sqrt(max(delta, 0.0) / first)
        p *= delta / previous
        p += z
