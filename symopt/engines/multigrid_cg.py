"""Conjugate gradients with multigrid, in place of factors that would fill in."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.truncated_cg import LEAST_STEPS, Proposal, truncated_cg
from symopt.linalg import Symmetric
from symopt.linalg.multigrid import Multigrid, multigrid_for
from symopt.vectors import Vector

_PRODUCTS_A_STEP = 2
_MAX_STEPS, _MAX_ROUNDS = 300, 3
_ROUGH = 1e-2
_MISSED = 1e-6  # the chance that a direction without positive curvature goes unseen


class MultigridSolver:
    """As an operator, it solves roughly. It gives NaN if the steps run out, or meet curvature that is not positive."""

    def __init__(self, multigrid: Multigrid, weights: Vector, limit: int) -> None:
        self._multigrid, self._weights, self._limit = multigrid, weights, limit
        self._embedded_weights = multigrid.embedded(weights)

    def propose(self, g: Vector, radius: float, forcing: float) -> Proposal | None:
        grid, weights = self._multigrid, self._embedded_weights
        found = truncated_cg(grid.matrix, weights, grid.embedded(g), radius, forcing, self._limit, grid.cycle)
        return found and found._replace(step=grid.extracted(found.step), solve=self if found.interior else None)

    def __call__(self, b: Vector, forcing: float = _ROUGH) -> Vector:
        found = self.propose(-b, math.inf, forcing)
        return found.step if found is not None and found.interior else np.full(len(b), math.nan)

    def as_proof(self, b: Vector) -> Vector:
        """For b = √weights times an irregular vector, a solution shows the matrix to be positive definite.

        Steps of positive curvature never shrink the residual along an eigenvector that has none. So any such would
        have to be missing from b to within the residual that is left.
        """
        grid, roots = self._multigrid, np.sqrt(self._weights)
        x, residual, size = np.zeros(len(b)), b, float(np.linalg.norm(b / roots))
        target = _MISSED * size / math.sqrt(len(b))
        for _ in range(_MAX_ROUNDS):
            x += self(residual, min(_ROUGH, 0.3 * target / size))
            residual = b - grid.extracted(grid.matrix.dot(grid.embedded(x)))
            if not (size := float(np.linalg.norm(residual / roots))) > target:
                return x
        return x + math.nan


def multigrid_solver(matrix: Symmetric, weights: Vector) -> MultigridSolver | None:
    """For as many steps as a factorisation is worth, if that is many."""
    products = matrix.factor_cost() / matrix.product_cost()
    if products < LEAST_STEPS or (multigrid := multigrid_for(matrix)) is None:
        return None
    return MultigridSolver(multigrid, weights, int(min(products / _PRODUCTS_A_STEP, _MAX_STEPS)))
