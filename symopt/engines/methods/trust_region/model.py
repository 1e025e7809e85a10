"""The quadratic model at one point, and steps on it that respect the bounds."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.methods.trust_region.face import Face, WarmStart
from symopt.engines.methods.trust_region.projected import step_within_bounds
from symopt.engines.state import Point, Run
from symopt.engines.truncated_cg import Proposal
from symopt.linalg import Banded, Symmetric
from symopt.linalg.norms import length
from symopt.vectors import Mask, Vector


class LocalModel:
    def __init__(
        self,
        run: Run,
        point: Point,
        matrix: Symmetric,
        weights: Vector,
        extent: float,
        free: Mask | None,
        warm: WarmStart,
    ) -> None:
        """`extent` is the length of x itself."""
        self.run, self.point, self.weights, self.extent = run, point, weights, extent
        self.face = Face(matrix, weights, free, warm, extent)

    @property
    def is_costly(self) -> bool:
        """Whether a new matrix and its factors cost as much as many steps with the old ones."""
        structure, matrix = self.run.structure, self.face.matrix
        factoring = 0.0 if self.face.uses_multigrid else matrix.factor_cost()
        return factoring + structure.hessian_cost > 10 * (structure.gradient_cost + matrix.solve_cost())

    def propose(self, radius: float) -> tuple[Vector, Proposal]:
        """The point to try, which meets any bound exactly, and the step to it."""
        (x, _, g), bounds = self.point, self.run.bounds
        proposal = self.face.propose(g, radius)
        if proposal is None:  # the matrix is not finite, so go by the gradient alone
            self.face = Face(Banded(self.weights[np.newaxis]), self.weights, self.face.free, WarmStart(), self.extent)
            proposal = self.face.propose(g, radius) or Proposal(0 * x, 0.0, 0.0, False)
            proposal = proposal._replace(interior=False, solve=None)
        target = x + proposal.step
        if bounds is None or not ((target < bounds.lower) | (target > bounds.upper)).any():
            return target, proposal
        radius = radius if radius < math.inf else proposal.length
        target, decrease, _ = step_within_bounds(self.face, bounds, self.point, proposal, radius)
        return target, Proposal(target - x, length(target - x, self.weights), decrease, False)
