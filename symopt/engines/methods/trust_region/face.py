"""The trust-region subproblem over the variables that no bound holds."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

from symopt.engines.methods.trust_region.subproblem import Factored
from symopt.engines.multigrid_cg import MultigridSolver, multigrid_solver
from symopt.engines.scaling import scattered
from symopt.engines.truncated_cg import LEAST_STEPS, Proposal, truncated_cg
from symopt.linalg import Symmetric
from symopt.vectors import Mask, Vector

_MAX_FACTOR_COST = 2e11  # operations: minutes
_CHEAP_TEST, _COSTLY_FACTOR = 1e8, 1e6
_MAX_ALWAYS_FACTORED = 100  # unknowns


@dataclasses.dataclass
class WarmStart:
    """What one iteration's linear algebra passes on to the next."""

    assembly_cost: float = 0.0
    shift: float = 0.0
    is_singular: bool = False  # the last step needed a shift, but one that counts as none
    multigrid_is_slow: bool = False
    steepest: float = 0.0  # the largest scaled gradient so far


def cg_budget(matrix: Symmetric, assembly_cost: float) -> int:
    """Conjugate gradients are tried first for as many steps as a factorisation is worth, if that is many."""
    cost = matrix.factor_cost()
    steps = int(cost / matrix.product_cost())
    return steps if steps >= LEAST_STEPS and cost >= assembly_cost else 0


class Face:
    """`whole` and `all_weights` are over all the variables, and `matrix` and `weights` over the `free` ones."""

    def __init__(self, whole: Symmetric, weights: Vector, free: Mask | None, warm: WarmStart, extent: float) -> None:
        self.whole, self.all_weights, self.free, self.warm = whole, weights, free, warm
        self.matrix = whole if free is None else whole.restricted(free)
        self.weights = weights if free is None else weights[free]
        self._factored = Factored(self.matrix, self.weights, warm.shift, extent)
        self._is_factored = self.matrix.n <= _MAX_ALWAYS_FACTORED

    def other(self, free: Mask) -> Face:
        """The same model with other variables held."""
        return Face(self.whole, self.all_weights, free, dataclasses.replace(self.warm), self._factored.extent)

    def may_be_definite(self) -> bool:
        """False only if a cheap factorisation shows otherwise."""
        return self.matrix.factor_cost() > _CHEAP_TEST or self._factored.factor(0.0) is not None

    def is_indefinite(self, gradient: Vector) -> bool:
        """Beyond a negligible shift. It is not looked into where conjugate gradients may spare the factors."""
        if not self._is_factored and self._cg_steps:
            return False
        if not self.warm.is_singular and self._factored.factor(0.0) is not None:
            return False
        self._factored.expect_singular(gradient if self.free is None else gradient[self.free])
        return self._factored.factor(self._factored.floor) is None and self.matrix.is_finite()

    @property
    def _can_factor(self) -> bool:
        return self._is_factored or self.matrix.factor_cost() <= _MAX_FACTOR_COST

    @property
    def _cg_steps(self) -> int:
        return cg_budget(self.matrix, self.warm.assembly_cost) if self._can_factor else 2 * self.matrix.n + 20

    def propose(self, gradient: Vector, radius: float) -> Proposal | None:
        """None if the matrix is not finite."""
        g = gradient if self.free is None else gradient[self.free]
        proposal = None if self._is_factored else self._by_multigrid(g, radius) or self._by_cg(g, radius)
        if self._can_factor and (proposal is None or proposal.is_cut_short):
            proposal = self._by_factors(g, radius)
        if proposal is None or self.free is None:
            return proposal
        return proposal._replace(step=scattered(proposal.step, self.free))

    def _by_factors(self, g: Vector, radius: float) -> Proposal | None:
        if self.warm.is_singular and self.matrix.factor_cost() > _COSTLY_FACTOR:
            self._factored.expect_singular(g)
        proposal, self._is_factored = self._factored.propose(g, radius), True
        if proposal is not None:
            self.warm.is_singular = proposal.interior and proposal.shift > 0
            self.warm.shift = 0.0 if proposal.interior else proposal.shift
        return proposal

    @cached_property
    def _multigrid(self) -> MultigridSolver | None:
        return None if self.warm.multigrid_is_slow else multigrid_solver(self.matrix, self.weights)

    @property
    def uses_multigrid(self) -> bool:
        return not self._is_factored and self._multigrid is not None

    def _by_multigrid(self, g: Vector, radius: float) -> Proposal | None:
        if self._multigrid is None:
            return None
        proposal = self._multigrid.propose(g, radius, self._forcing(g))
        self.warm.multigrid_is_slow = proposal is not None and proposal.is_cut_short and self._can_factor
        return proposal

    def _by_cg(self, g: Vector, radius: float) -> Proposal | None:
        steps = self._cg_steps
        return truncated_cg(self.matrix, self.weights, g, radius, self._forcing(g), steps) if steps else None

    def _forcing(self, g: Vector) -> float:
        """√‖g‖ gives superlinear convergence (Dembo and Steihaug, 1983)."""
        slope = math.sqrt(g.dot(g / self.weights))
        self.warm.steepest = max(self.warm.steepest, slope)
        return max(1e-6, min(0.1, math.sqrt(slope / (self.warm.steepest or 1.0))))
