"""The quadratic model at one point, and steps on it that respect the bounds."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from symopt.engines.scaling import length, scattered
from symopt.engines.state import Point, Run
from symopt.engines.trust_region.subproblem import LEAST_SHIFT, Factored, Iterative, Proposal
from symopt.linalg import Banded, Symmetric
from symopt.vectors import EPS, Mask, Operator, Vector

MAX_FACTOR_COST = 2e11  # operations: minutes
_CHEAP_TEST = 1e8
_LEAST_STALE_STEPS, _LEAST_PLAIN_STEPS = 8, 100  # that one factorisation must be worth
_STEADY_SHIFT = 1e-7  # the noise in g over this is a drift along a line of minima whose square is noise again
_MAX_ALWAYS_FACTORED = 100
_MAX_FACES = 12
_SUFFICIENT = 0.01


@dataclass
class Memory:
    """What one iteration's linear algebra passes on to the next."""

    assembly_cost: float = 0.0
    shift: float = 0.0
    steepest: float = 0.0  # the largest scaled gradient so far
    stale: Operator | None = None  # an earlier factorisation, as a preconditioner
    stale_face: Mask | None = None
    wasted: float = 0.0  # operations spent on conjugate gradients since that factorisation
    is_drifting: bool = False  # the matrix is singular, and f has stopped changing
    needs_factors: bool = False  # conjugate gradients with the diagonal alone have become too slow


class Face:
    """The model over some of the variables. It factors the matrix only where conjugate gradients would cost more."""

    def __init__(self, matrix: Symmetric, weights: Vector, free: Mask | None, memory: Memory, extent: float) -> None:
        self.free, self.memory = free, memory
        self.matrix = matrix if free is None else matrix.restricted(free)
        self.weights = weights if free is None else weights[free]
        if memory.is_drifting:
            self.factored = Factored(self.matrix, self.weights, _STEADY_SHIFT, extent, _STEADY_SHIFT)
        else:
            self.factored = Factored(self.matrix, self.weights, memory.shift, extent, LEAST_SHIFT)
        self._is_factored = self.matrix.n <= _MAX_ALWAYS_FACTORED

    def may_be_definite(self) -> bool:
        """False only if a cheap factorisation shows otherwise."""
        return self.matrix.factor_cost() > _CHEAP_TEST or self.factored.factor(0.0) is not None

    @property
    def is_indefinite(self) -> bool:
        return self.factored.failed > 0 and self.memory.shift > 0

    def propose(self, gradient: Vector, radius: float) -> Proposal | None:
        g = gradient if self.free is None else gradient[self.free]
        proposal = None if self._is_factored else self._iterated(g, radius)
        if proposal is None and (self._is_factored or self.matrix.factor_cost() <= MAX_FACTOR_COST):
            proposal, self._is_factored = self.factored.propose(g, radius), True
            if proposal is not None:
                memory = self.memory
                memory.shift = 0.0 if proposal.interior else proposal.shift
                if self.matrix.n > _MAX_ALWAYS_FACTORED and self._is_worth_iterating():
                    memory.stale, memory.stale_face, memory.wasted = proposal.solve, self.free, 0.0
        if proposal is None or self.free is None:
            return proposal
        return proposal._replace(step=scattered(proposal.step, self.free))

    def _is_worth_iterating(self) -> bool:
        least = max(_LEAST_STALE_STEPS * self.matrix.product_cost(), self.memory.assembly_cost)
        return self.matrix.factor_cost() >= least

    def _iterated(self, g: Vector, radius: float) -> Proposal | None:
        memory, cost, product = self.memory, self.matrix.factor_cost(), self.matrix.product_cost()
        if not self._is_worth_iterating():
            return None
        slope = math.sqrt(g.dot(g / self.weights))
        memory.steepest = max(memory.steepest, slope)
        forcing = max(1e-6, min(0.1, math.sqrt(slope / (memory.steepest or 1.0))))
        if cost > MAX_FACTOR_COST:
            return Iterative(self.matrix, self.weights, forcing, 2 * len(g) + 20).propose(g, radius)
        stale = memory.stale if memory.shift == 0 and same_face(memory.stale_face, self.free) else None
        each = product + (self.matrix.solve_cost() if stale else 0)
        limit = int((cost - memory.wasted / 2 if stale else cost) / each)
        if limit < (_LEAST_STALE_STEPS if stale else _LEAST_PLAIN_STEPS) or (memory.needs_factors and not stale):
            return None
        solver = Iterative(self.matrix, self.weights, forcing, limit, stale)
        proposal = solver.propose(g, radius)
        memory.wasted += solver.products * each
        # The solves grow longer as they must be more exact, so one that came close to its limit is the last.
        is_last = not stale and solver.products > 0.5 * limit and forcing < 0.1
        memory.needs_factors |= is_last or solver.products == limit
        return proposal if solver.converged or solver.products < limit else None


def same_face(a: Mask | None, b: Mask | None) -> bool:
    return a is b or (a is not None and b is not None and np.array_equal(a, b))


class LocalModel:
    def __init__(
        self,
        run: Run,
        point: Point,
        matrix: Symmetric,
        weights: Vector,
        extent: float,
        free: Mask | None,
        memory: Memory,
    ) -> None:
        """`extent` is the length of x itself."""
        self.run, self.point, self.matrix, self.memory = run, point, matrix, memory
        self.weights, self.extent = weights, extent
        self.face = Face(matrix, weights, free, memory, extent)

    def is_level(self, g: Vector, ulps: float = 4) -> bool:
        """Whether rounding x would explain the gradient. With a singular matrix, the step is no guide to that."""
        g = g if self.face.free is None else g[self.face.free]
        return bool(math.sqrt(g.dot(g / self.face.weights)) <= ulps * EPS * self.extent)

    def propose(self, radius: float) -> tuple[Vector, Proposal]:
        """The point to try, which meets any bound exactly, and the step to it."""
        x, bounds = self.point.x, self.run.bounds
        proposal = self.face.propose(self.point.g, radius)
        if proposal is None:  # the matrix is not finite, so go by the gradient alone
            self.matrix = Banded(self.weights[np.newaxis])
            self.face = Face(self.matrix, self.weights, self.face.free, Memory(), self.extent)
            proposal = self.face.propose(self.point.g, radius) or Proposal(0 * x, 0.0, 0.0, False)
            proposal = proposal._replace(interior=False, solve=None)
        target = x + proposal.step
        if bounds is None or not ((target < bounds.lower) | (target > bounds.upper)).any():
            return target, proposal
        target, decrease = self._within_bounds(proposal, radius if radius < math.inf else proposal.length)
        return target, Proposal(target - x, length(target - x, self.weights), decrease, False)

    def _within_bounds(self, first: Proposal, radius: float) -> tuple[Vector, float]:
        """Projected searches on the model, each followed by a solve on the face it reaches (Lin and Moré, 1999)."""
        x, g, bounds = self.point.x, self.point.g, self.run.bounds
        assert bounds is not None
        at, decrease, gradient = self._search(x, g, first.step)
        if decrease >= 0.9 * first.decrease:
            return at, decrease
        downhill = -g / self.weights * (1 if self.face.free is None else self.face.free)
        cauchy = self._search(x, g, downhill * (radius / length(downhill, self.weights)), 0.25)
        if cauchy[1] > decrease:
            at, decrease, gradient = cauchy
        held = -1
        for _ in range(_MAX_FACES):
            free = (at > bounds.lower) & (at < bounds.upper)
            if held == (held := len(x) - int(free.sum())) or held == len(x):
                break
            room = max(radius - length(at - x, self.weights), 0.2 * radius)
            face = Face(self.matrix, self.weights, free, dataclasses.replace(self.memory, stale=None), self.extent)
            if (proposal := face.propose(gradient, room)) is None:
                break
            at, gain, gradient = self._search(at, gradient, proposal.step)
            decrease += gain
            if gain >= 0.9 * proposal.decrease:
                break
        return at, decrease

    def _search(self, x: Vector, g: Vector, step: Vector, factor: float = 0.5) -> tuple[Vector, float, Vector]:
        """A point on the projected path, the model's decrease to it, and the model's gradient there."""
        bounds = self.run.bounds
        assert bounds is not None
        room = np.where(step > 0, bounds.upper - x, bounds.lower - x) / step
        first_bound = room[room > 0].min(initial=math.inf) * (1 + 1e-12)
        t = 1.0
        for _ in range(60):
            at = bounds.project(x + t * step)
            product = self.matrix.dot(moved := at - x)
            if not math.isfinite(product.dot(product)):  # rows of held variables may be infinite
                product = np.where(np.isfinite(product), product, 0.0)
            slope = g.dot(moved)
            decrease = -slope - 0.5 * moved.dot(product)
            if decrease > max(0, -_SUFFICIENT * slope):
                return at, decrease, g + product
            t = first_bound if t * factor < first_bound < t else t * factor
        return x, 0.0, g
