"""The problem as the constrained methods see it: presolved, scaled, and with its evaluations counted.

The Lagrangian is f + yᵀc + zᵀx. Bounds and rows are treated alike where they can be, as limits on the vector (x, c).
"""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.engines.constraints.presolve import FAR, Presolved
from symopt.engines.outcome import Outcome
from symopt.engines.state import Duals, Point, Run, Step
from symopt.linalg import Implicit, Symmetric
from symopt.linalg.assembly import Assembled, Assembler, Terms
from symopt.linalg.base import all_finite
from symopt.linalg.definiteness import is_semidefinite
from symopt.linalg.eigen import irregular
from symopt.linalg.jacobians import entries, row_maxima, with_rows_scaled
from symopt.protocol import Bounds, has_stored_hessian
from symopt.vectors import Vector

STEEPEST = 1e100  # stands for an infinite slope, as of sqrt(x) on its bound
_SLOPES = (1.0, 100.0)  # the range into which the largest slope of f and of each row is scaled
_NEARLY_FEASIBLE = 1e-7
_SMALL = 500  # unknowns and rows, up to which a doubt is worth more work

Sides = NDArray[np.int8]  # for each element of (x, c): −1 if it is held at its lower limit, 1 at its upper, else 0


class Sample(NamedTuple):
    """A point, with the objective, the rows and their first derivatives."""

    x: Vector
    f: float
    g: Vector
    c: Vector
    jacobian: Any

    @property
    def both(self) -> Vector:
        return np.concatenate([self.x, self.c])

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.f) and all(map(all_finite, (self.g, self.c, entries(self.jacobian))))


class Estimate(NamedTuple):
    """Of a solution: a point, the multipliers (z, y), and the active set."""

    sample: Sample
    multipliers: Vector
    sides: Sides

    @property
    def y(self) -> Vector:
        return self.multipliers[len(self.sample.x) :]

    @property
    def residual(self) -> Vector:
        """The Lagrangian's gradient."""
        sample = self.sample
        return sample.g + self.y @ sample.jacobian + self.multipliers[: len(sample.x)]

    @property
    def slope_terms(self) -> Vector:
        """The size of what each element of that gradient is made of, but for the bounds' multipliers."""
        return np.abs(self.sample.g) + np.abs(self.y) @ abs(self.sample.jacobian)


class Nlp:
    """`lower` and `upper` limit (x, c). Only the `free` variables can move, and only the `kept` rows count."""

    def __init__(self, run: Run, x0: Vector, presolves: bool = True, far: float = FAR) -> None:
        assert run.constraints is not None
        self.run, self.constraints, self.origin = run, run.constraints, x0
        self.start_sizes = np.abs(x0)  # which hint at the variables' scale
        self.n, self.m = len(x0), len(self.constraints.lower)
        self.is_linear = bool(self.constraints.linear.all())
        self.is_quadratic = self.is_linear and run.structure.quadratic
        self.has_kinks = run.structure.kinks or self.constraints.structure.kinks
        self.is_stored = has_stored_hessian(run.structure, self.constraints.structure)
        costs = (part.gradient_cost + part.hessian_cost for part in (run.structure, self.constraints.structure))
        self.is_small = self.n + self.m <= _SMALL and sum(costs) < 1e7
        self._first_jacobian = self.constraints.jacobian(x0)
        self.presolved = Presolved(run, self._first_jacobian, presolves, far)
        self.bounds, self.kept = self.presolved.bounds, self.presolved.kept
        self.free = self.bounds.lower < self.bounds.upper
        self.assembler = Assembler()
        self.conflicts: list[Outcome] = []  # that attempts have ended in
        self._scale(self.bounds.project(x0), np.ones(self.n))
        self._ranking_scale = self.row_scale

    def rescaled(self, x: Vector, units: Vector) -> Nlp:
        """The same problem, scaled by the slopes at `x`. `units` are the variables' typical sizes."""
        other = copy.copy(self)
        other._scale(x, units)  # noqa: SLF001
        return other

    def _scale(self, x: Vector, units: Vector) -> None:
        self.units, self.objective_scale, self.row_scale, self._constant_jacobian = units, 1.0, np.ones(self.m), None
        beside = self.bounds.project(x + 0.1 * np.maximum(np.abs(x), units) * self.inward(x))
        sample, limits = self.evaluate(x), self.presolved.limits
        factors = _scale_factors(self._largest_slopes(sample), self._largest_slopes(self.evaluate(beside)))
        factors[1:] = np.minimum(factors[1:], most_magnification(sample.c, limits))
        self.objective_scale, self.row_scale, self._constant_jacobian = float(factors[0]), factors[1:], None
        self.limits = Bounds(limits.lower * self.row_scale, limits.upper * self.row_scale)
        self.lower = np.concatenate([self.bounds.lower, self.limits.lower])
        self.upper = np.concatenate([self.bounds.upper, self.limits.upper])
        self.is_equation = self.lower == self.upper

    def _largest_slopes(self, sample: Sample) -> Vector:
        weights = self.units * self.free
        return np.append(np.abs(sample.g * weights).max(initial=0), row_maxima(sample.jacobian, weights))

    def inward(self, x: Vector) -> Vector:
        """A fixed direction with no symmetry, whose elements lie between ½ and 1 in size and lead off the bounds."""
        pattern = irregular(self.n)
        room_above, room_below = self.bounds.upper - x, x - self.bounds.lower
        signs = np.where(room_above == room_below, np.sign(pattern), np.where(room_above > room_below, 1, -1))
        return signs * (0.5 + 0.5 * np.abs(pattern))

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self.objective_scale * self.run.value(x), self.rows(x)

    def rows(self, x: Vector) -> Vector:
        return self.row_scale * self.constraints.values(x)

    def gradient(self, x: Vector) -> tuple[float, Vector]:
        _, f, g = self.run.evaluate(x)
        g *= self.objective_scale
        return self.objective_scale * f, g if math.isfinite(g.dot(g)) else self._tamed(g)

    def evaluate(self, x: Vector, c: Vector | None = None) -> Sample:
        return Sample(x, *self.gradient(x), self.rows(x) if c is None else c, self.jacobian(x))

    def jacobian(self, x: Vector) -> Any:
        if self._constant_jacobian is not None:
            return self._constant_jacobian
        is_known = self.is_linear or np.array_equal(x, self.origin)
        jacobian = with_rows_scaled(self._first_jacobian if is_known else self.constraints.jacobian(x), self.row_scale)
        if not all_finite(stored := entries(jacobian)):
            np.clip(stored, -STEEPEST, STEEPEST, out=stored)
        if self.is_linear:
            self._constant_jacobian = jacobian
        return jacobian

    def _tamed(self, g: Vector) -> Vector:
        return np.clip(np.where(self.free | np.isfinite(g), g, 0), -STEEPEST, STEEPEST)

    @cached_property
    def row_constants(self) -> Vector:
        """The distances from each row's value at x = 0 to its lower limit and to its upper, in the user's units."""
        return np.abs(np.array([self.constraints.lower, self.constraints.upper]) - self.constraints.offsets())

    @cached_property
    def least_constant(self) -> float:
        """The smallest of those, or of the bounds, that is not 0."""
        sides = np.abs(self.bounds.lower), np.abs(self.bounds.upper), self.row_constants
        return min(float(sizes.min(initial=math.inf, where=sizes > 0)) for sizes in sides)

    @cached_property
    def _constant_hessian(self) -> Symmetric:
        return self.run.curvature(self.origin)

    @cached_property
    def is_convex_quadratic(self) -> bool:
        return self.is_quadratic and self.is_stored and is_semidefinite(self._constant_hessian)

    def hessian(self, x: Vector, y: Vector, objective_weight: float = 1.0) -> Terms:
        """That of the Lagrangian, as a sum."""
        terms, weights = [], y * self.row_scale
        if objective_weight and not self.run.is_system:
            own = self._constant_hessian if self.run.structure.quadratic else self.run.curvature(x)
            terms.append((objective_weight * self.objective_scale, own))
        if not self.is_linear:
            self.run.nhev += self.run.structure.quadratic or not terms  # the Lagrangian's counts once
            if self.constraints.structure.hessian == "matrix-free":
                terms.append((1.0, Implicit(self.constraints.hessian_operator(x, weights), self.n)))
            else:
                terms.append((1.0, self.constraints.hessian(x, weights)))
        return terms

    def saddle_matrix(self, sample: Sample, y: Vector | None, objective_weight: float = 1.0) -> Assembled:
        """Without multipliers, its Hessian is 0."""
        self.run.check_time()
        return self.assembler([] if y is None else self.hessian(sample.x, y, objective_weight), sample.jacobian)

    def violations(self, c: Vector) -> Vector:
        """Positive above a row's upper limit, and negative below its lower one."""
        return np.where(self.kept, c - self.limits.project(c), 0)

    def targets(self, c: Vector, sides: Sides) -> Vector:
        """The limit of each row that is held, and the value of any other."""
        return np.where(sides[self.n :] < 0, self.limits.lower, np.where(sides[self.n :] > 0, self.limits.upper, c))

    def step(self, sample: Sample, y: Vector, z: Vector, length: float = math.nan, sides: Sides | None = None) -> Step:
        """An iterate in the user's scales."""
        pull, shrink = sample.g + y @ sample.jacobian, 1 / self.objective_scale
        z = np.where(self.free, z, -pull)
        values, constraints = sample.c / self.row_scale, self.constraints
        nearest = np.minimum(np.maximum(values, constraints.lower), constraints.upper)
        excess = np.abs(values - nearest)
        relative = float((excess / (1 / self._ranking_scale + np.abs(nearest))).max())
        infeasibility = 0.0 if relative <= _NEARLY_FEASIBLE else relative if relative < math.inf else math.inf
        multipliers = self.presolved.original_multipliers(y * (shrink * self.row_scale), shrink * z)
        # A row that was made a bound is met only to the rounding of that bound.
        gaps = np.minimum(np.abs(values - constraints.lower), np.abs(values - constraints.upper))
        active = gaps <= _NEARLY_FEASIBLE**2 * np.abs(values)
        if sides is not None:
            active |= (sides[self.n :] != 0) | (multipliers[0] != 0)
        duals = Duals(values, *multipliers, shrink * (pull + z), float(excess.max()), infeasibility, active)
        return Step(Point(sample.x, shrink * sample.f, shrink * sample.g), length, duals)

    def step_to(self, estimate: Estimate) -> Step:
        return self.step(estimate.sample, estimate.y, estimate.multipliers[: self.n], sides=estimate.sides)

    def with_multipliers(self, sample: Sample, y: Vector) -> Estimate:
        """Those of the bounds follow from the gradient."""
        z = -(sample.g + y @ sample.jacobian)
        z *= np.where(z > 0, sample.x >= self.bounds.upper, sample.x <= self.bounds.lower)
        multipliers = np.concatenate([z, y])
        return Estimate(sample, multipliers, np.where(self.is_equation, -1, np.sign(multipliers)).astype(np.int8))

    def without_multipliers(self, sample: Sample) -> Estimate:
        return Estimate(sample, np.zeros(self.n + self.m), -self.is_equation.astype(np.int8))


def _scale_factors(here: Vector, there: Vector) -> Vector:
    """Powers of two, which round nothing. A slope that is small or infinite only by chance is checked nearby."""
    least, most = _SLOPES
    here, there = (np.where(slopes < STEEPEST, slopes, 0) for slopes in (here, there))
    slopes = np.where(here >= least, here, np.maximum(here, np.minimum(there, least)))
    factors = np.where(slopes > 1e-250, np.clip(slopes, least, most) / slopes, 1)
    return np.exp2(np.rint(np.log2(factors)))


def most_magnification(rows: Vector, limits: Bounds) -> Vector:
    """A level row is magnified no further than puts its limit 1 away. One on a state that has died away would else be
    steep by ten orders of magnitude once the state revives."""
    room = np.maximum(np.minimum(rows - limits.lower, limits.upper - rows), 0)
    return np.fmax(1.0, np.exp2(-np.rint(np.log2(room))))
