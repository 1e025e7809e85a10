"""The Gauss–Newton method for a sum of squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace
from symopt.engines.methods.line_search.directions.newton_cg import truncated_cg
from symopt.engines.methods.line_search.modification import Shifter
from symopt.engines.scaling import scattered
from symopt.engines.state import Point
from symopt.linalg import Symmetric, as_symmetric
from symopt.linalg.jacobians import least_squares_step
from symopt.protocol import Structure
from symopt.vectors import EPS, Vector

_MAX_FILLED = 2_000_000  # entries of a sparse Jacobian that is worth making dense
_FORCING = 1e-3


@dataclass(frozen=True, kw_only=True)
class GaussNewton(Method):
    """d minimises ‖r + Jd‖, for f = ‖r‖² with Jacobian J.

    A dense J is factored orthogonally, since JᵀJ has the square of its condition number; where its rank is deficient,
    d is the shortest solution. A sparse one goes through the normal equations, and one too large for those through
    CG. Source: Björck, *Numerical Methods for Least Squares Problems* (1996).
    """

    name = "gauss-newton"
    length = "newton"
    supports_bounds = True
    takes_preconditioner = False

    def obstacle(self, structure: Structure, n: int) -> str | None:
        return None if structure.least_squares else "needs a sum of squares, and this is not one; use newton or lbfgs"

    def direction_function(self, context: Workspace) -> Proposer:
        run, form, shifter = context.run, context.run.objective.structure.hessian, Shifter()

        def by_normal_equations(normal: Symmetric, point: Point) -> Vector | None:
            normal = context.free_part(normal)
            return context.newton_step(normal.factor() or shifter(normal), point.g) if normal.is_finite() else None

        def propose(point: Point) -> Vector | None:
            if form not in ("dense", "matrix-free"):
                return by_normal_equations(run.gauss_newton(point.x), point)
            jacobian = run.jacobian(point.x)
            if form == "matrix-free":
                g = context.masked(point.g)
                return truncated_cg(context, lambda v: 2 * (jacobian.T @ (jacobian @ v)), g, _FORCING, None)
            if not isinstance(jacobian, np.ndarray):
                if jacobian.shape[0] * context.n > _MAX_FILLED:
                    return by_normal_equations(as_symmetric(2 * (jacobian.T @ jacobian)), point)
                jacobian = jacobian.toarray()
            columns = jacobian if context.free is None else jacobian[:, context.free]
            step = least_squares_step(columns, run.objective.residuals(point.x), 1e3 * EPS)
            return None if step is None else scattered(step, context.free)

        return propose
