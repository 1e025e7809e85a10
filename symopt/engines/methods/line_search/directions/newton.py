"""Newton's method, with the Hessian modified where it is not positive definite."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from symopt.callables.differences import STEP, difference_hessian
from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace, too_large_for_dense
from symopt.engines.methods.line_search.modification import FLOOR, Shifter, modified_cholesky, spectral
from symopt.engines.state import Point
from symopt.linalg import Dense, Symmetric
from symopt.protocol import Structure
from symopt.vectors import Operator, Vector

_MAX_SPECTRAL = 500  # beyond this order, eigenvectors cost far more than a few more factorisations


@dataclass(frozen=True, kw_only=True)
class Newton(Method):
    """(H + E)d = −g, with E = 0 whenever H has a Cholesky factor. Otherwise `modification` chooses E:

    - `spectral`: each eigenvalue λ becomes max(ε, |λ|). The default for a small dense H.
    - `shift`: E = max(0, ε − λmin)·I. The default otherwise, and the only one that keeps H sparse.
    - `cholesky`: the diagonal E of Gill, Murray and Wright's modified factorisation.

    ε is `floor` times the size of H. Source: Gould, *Linesearch methods for unconstrained optimization*.
    """

    name = "newton"
    length = "newton"
    supports_bounds = True
    takes_preconditioner = False
    modification: Literal["spectral", "shift", "cholesky"] | None = None
    floor: float = FLOOR

    def _validate(self) -> None:
        self._require(0 < self.floor < 1, "floor", "strictly between 0 and 1")

    def obstacle(self, structure: Structure, n: int) -> str | None:
        if structure.hessian == "matrix-free":
            return f"needs the Hessian, which for these {n} unknowns is too large to store; use newton-cg or lbfgs"
        if self.modification in ("spectral", "cholesky"):
            return too_large_for_dense(n, "newton(modification=shift)")
        return None

    def direction_function(self, context: Workspace) -> Proposer:
        shifter = Shifter(self.floor)

        def propose(point: Point) -> Vector | None:
            hessian = self._free_hessian(context, point)
            if not hessian.is_finite():
                return None
            return context.newton_step(hessian.factor() or self._modified(hessian, shifter), point.g)

        return propose

    def _free_hessian(self, context: Workspace, point: Point) -> Symmetric:
        return context.free_part(context.run.hessian(point.x))

    def _modified(self, hessian: Symmetric, shifter: Shifter) -> Operator | None:
        small = isinstance(hessian, Dense) and hessian.n <= _MAX_SPECTRAL
        match self.modification or ("spectral" if small else "shift"):
            case "spectral":
                return spectral(hessian.dense(), self.floor)
            case "cholesky":
                return modified_cholesky(hessian.dense(), self.floor)
        return shifter(hessian)


@dataclass(frozen=True, kw_only=True)
class NewtonFD(Newton):
    """Newton's method with column j of H taken as (g(x + heⱼ) − g(x))/h, where h is `step` times the size of xⱼ.

    It costs n gradients an iteration. Source: Gould, *Linesearch methods for unconstrained optimization*.
    """

    name = "newton-fd"
    step: float = STEP

    def _validate(self) -> None:
        super()._validate()
        self._require(1e-15 <= self.step < 1, "step", "between 1e-15 and 1")

    def obstacle(self, structure: Structure, n: int) -> str | None:
        return too_large_for_dense(n, "newton-cg or lbfgs")

    def _free_hessian(self, context: Workspace, point: Point) -> Symmetric:
        run = context.run
        rows = difference_hessian(lambda x: run.evaluate(x).g, point.x, point.g, run.bounds, context.free, self.step)
        return Dense(rows)
