"""The face that active constraints give. Its points are in the user's units, and their slopes are the Lagrangian's."""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import Any

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp, Sample
from symopt.engines.constraints.projection import projected
from symopt.engines.constraints.residuals import FEASIBLE, STATIONARY, Sizes, has_digits, row_errors
from symopt.engines.history import RUNAWAY, way_from
from symopt.engines.outcome import DIVERGED, Outcome, Stop
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Status, Step
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.first_order import Level
from symopt.engines.verdict.outward import followed_outward
from symopt.engines.verdict.row_curvature import DUAL_SHIFT, curvature_along
from symopt.engines.verdict.runaway import POLE, runaway_message
from symopt.engines.verdict.second_order import Curvature
from symopt.protocol import Bounds
from symopt.vectors import EPS, Mask, Operator, Vector

_WEAK = 1e-9  # a multiplier with no more effect than this does not hold its constraint
_ROUNDING, _NOISE = 1e-13, 1e-14  # of a sum's terms
_NOTABLE, _DOUBTFUL = 1e-9, 1e-3  # errors in the objective: one to mention, and one that is no success
_FEW_DIGITS = 1e-3  # of a row's constant, as its largest rounding error
_SHORT = 2e-5  # of the variables' sizes: the way back changes f by its cube, which is lost in rounding
_GROWN = 1e6  # times the start
_NEARER = (1e5, 1e3)  # times the start


class RowFace(Face):
    bounds: Bounds
    has_rows = True
    gradient_name = "the Lagrangian's gradient"

    def __init__(self, nlp: Nlp, estimate: Estimate) -> None:
        run, sample, n = nlp.run, estimate.sample, nlp.n
        self.run, self.bounds, self.is_cheap = run, nlp.bounds, run.is_cheap and nlp.is_small
        self._nlp, self._unit = nlp, 1 / nlp.objective_scale
        self._sizes = sizes = Sizes(nlp, estimate)
        self._residuals = sizes.residuals(estimate)
        effects = np.abs(estimate.multipliers) * sizes.influence  # a multiplier with none would pass for a slope
        self._estimate = estimate = estimate._replace(multipliers=estimate.multipliers * (effects > _ROUNDING))
        held = nlp.is_equation | ((estimate.sides != 0) & (effects > _WEAK))
        if run.auxiliary:  # one that no held row limits is free to float, which says nothing of the user's variables
            held[n - run.auxiliary : n] |= ((held[n:] @ abs(sample.jacobian) == 0) & (sample.g == 0))[-run.auxiliary :]
        self._sides = np.where(held, np.where(estimate.sides, estimate.sides, -1), 0).astype(np.int8)
        self._is_flat = bool(nlp.constraints.linear[held[n:]].all())
        rows = nlp.constraints.structure
        self.structure = dataclasses.replace(
            run.structure,
            quadratic=nlp.is_quadratic,
            least_squares=run.structure.least_squares and not held[n:].any(),
            polynomial=run.structure.polynomial and self._is_flat,
            kinks=nlp.has_kinks,
            gradient_cost=run.structure.gradient_cost + rows.gradient_cost + 4e6,  # with the way back
            tolerance=max(run.structure.tolerance, rows.tolerance),
        )
        self._estimates: dict[int, tuple[Point, Estimate]] = {}  # of the feasible points that were found
        self.point = self._point(estimate)
        self.origin = nlp.bounds.project(nlp.origin)
        self.first = self.straight(self.origin)
        self._violation = self._fault()
        self._growth = float(np.abs(sample.x - self.origin).max(initial=0) / np.abs(self.origin).max(initial=1))
        self.is_far_out = self._growth > RUNAWAY

    def _lagrangian(self, sample: Sample, y: Vector, limits: Vector) -> Point:
        f, g = sample.f + y.dot(sample.c - limits), sample.g + y @ sample.jacobian
        return Point(sample.x, float(self._unit * f), self._unit * g)

    def _point(self, estimate: Estimate) -> Point:
        """Its value allows for what is left of the violation."""
        sample = estimate.sample
        point = self._lagrangian(sample, estimate.y, self._nlp.targets(sample.c, estimate.sides))
        if estimate is self._estimate:  # the barrier's last push counts as a multiplier does
            point = point._replace(g=np.where(self._sides[: len(sample.x)], point.g, self._unit * estimate.residual))
        self._estimates[id(point)] = point, estimate
        return point

    def _estimate_at(self, point: Point) -> Estimate:
        return self._estimates.get(id(point), (point, self._estimate))[1]

    def _holding(self, hold: int | None) -> Estimate:
        sides = self._sides.copy()
        sides[[] if hold is None else [hold]] = -1
        return self._estimate._replace(sides=sides)

    def feasible_near(self, x: Vector, hold: int | None = None) -> Point:
        found = projected(self._nlp, x, self._holding(hold))
        return Point(x, math.nan, x * math.nan) if found is None else self._point(found)

    def at(self, x: Vector, hold: int | None = None) -> Point:
        """A short move or a large model is spared the way back, unless the point may be lower. Another part of the set
        is not near."""
        out = np.abs((x - self.point.x) / self.sizes()).max()
        is_spared = out < _SHORT or not self._nlp.is_small
        if is_spared and (guess := self.straight(x)).f >= self.point.f - self.noise(self.point):
            return guess
        found = self.feasible_near(x, hold)
        back = np.abs((x - found.x) / self.sizes()).max()
        return found if back <= 10 * out + FEASIBLE or hold is not None else found._replace(f=math.nan)

    def straight(self, x: Vector) -> Point:
        sample, y, sides = self._estimate.sample, self._estimate.y, self._estimate.sides
        there = self._nlp.evaluate(self._nlp.bounds.project(x))
        there = there._replace(c=np.where(y, there.c, 0))
        return self._lagrangian(there, y, self._nlp.targets(sample.c, sides))

    def free(self, point: Point, hold: int | None = None) -> Mask:
        return self._holding(hold).sides[: self._nlp.n] == 0

    def unconfined(self) -> Mask:
        is_in_a_row = (self._sides[self._nlp.n :] != 0) @ abs(self._estimate.sample.jacobian) > 0
        return self.free(self.point) & ~is_in_a_row

    def curvature(self, point: Point, hold: int | None = None) -> Curvature:
        estimate = self._estimate_at(point)
        if estimate is self._estimate:
            return curvature_along(self._nlp, estimate, self._sizes, self._holding(hold).sides != 0)
        return curvature_along(self._nlp, estimate, Sizes(self._nlp, estimate), estimate.sides != 0)

    def factor(self, shift: Vector) -> Operator | None:
        nlp, sizes = self._nlp, self._sizes
        matrix = nlp.saddle_matrix(self._estimate.sample, self._estimate.y)
        factors = sizes.factored(matrix, self._sides != 0, shift / (self._unit * sizes.weights), DUAL_SHIFT)
        return (lambda b: factors.solve(b / self._unit, np.zeros(nlp.m))[0]) if factors and not factors.excess else None

    def noise(self, point: Point) -> float:
        estimate = self._estimate_at(point)
        sample, rows = estimate.sample, np.abs(estimate.y).dot(row_errors(self._nlp, estimate.sample)) / EPS
        terms = abs(sample.f) + np.abs(sample.g * sample.x).sum()
        return float(self._unit * ((_NOISE + self.structure.tolerance) * terms + _NOISE * rows))

    def underflows(self, x: Vector) -> bool:
        return self.run.objective.underflows(x) or (not self._is_flat and self._nlp.constraints.underflows(x))

    def sizes(self) -> Vector:
        return self._sizes.reach

    def slope_terms(self) -> Vector:
        return self._unit * self._estimate.slope_terms

    def slope(self) -> float:
        return float(self._unit * np.abs(self._estimate.residual).max(initial=0, where=self._nlp.free))

    def violation(self) -> str | None:
        return self._violation

    def _fault(self) -> str | None:
        nlp, sample = self._nlp, self._estimate.sample
        if not (has_digits(nlp, sample) or (has_digits(nlp, sample, _FEW_DIGITS) and self._are_rows_met_nearer())):
            return "The variables are so large that rounding error hides whether the constraints hold."
        if self._sizes.holds(sample):
            return None
        return f"A constraint is violated by {np.abs(nlp.violations(sample.c) / nlp.row_scale).max():.2g}."

    def _are_rows_met_nearer(self) -> bool:
        """A point that is found from the start shows that the set is not empty."""
        return projected(self._nlp, self.origin, self._nlp.without_multipliers(self._estimate.sample)) is not None

    def _doubt(self) -> tuple[float, float]:
        """The error in f from those in the rows, and f's size. Where rows only touch, the multipliers have no limit."""
        nlp, sizes, sample = self._nlp, self._sizes, self._estimate.sample
        errors = np.abs(nlp.violations(sample.c)) + EPS * sizes.limits[nlp.n :]
        stake = abs(sample.f) + sizes.level + np.abs(sample.g).dot(sizes.reach * (self._estimate.sides[: nlp.n] == 0))
        return 3 * self._unit * float(np.abs(self._estimate.y).dot(errors)), self._unit * float(stake)

    def level(self, stop: Stop) -> Level:
        """By Karush, Kuhn and Tucker's conditions."""
        nlp, estimate, residuals, (doubt, stake) = self._nlp, self._estimate, self._residuals, self._doubt()
        nearest = np.where(estimate.multipliers > 0, nlp.upper, nlp.lower)
        gap = np.abs(estimate.multipliers * (nearest - estimate.sample.both)).sum(where=np.isfinite(nearest))
        accuracy = "rounding error" if residuals.largest < _ROUNDING else f"{residuals.largest:.0e} of their terms"
        why = f"the constraints and the first-order conditions hold to {accuracy}"
        if doubt > _NOTABLE * stake:
            why += f". The multipliers are so large that the objective may be off by {doubt:.0e}"
        holds = (residuals._replace(dual=0.0) if self.meets_gtol() else residuals).excess <= 1
        unfinished = self._sizes.level * np.clip(residuals.largest, EPS, 5e-10) ** 1.5  # what converging would gain
        noise = self.noise(self.point) + float(self._unit * (gap + unfinished)) + doubt
        return Level(self.curvature(self.point), why if holds and doubt <= _DOUBTFUL * stake else None, noise)

    def outcome(self, status: Status, message: str, **found: Any) -> Outcome:
        step = self._nlp.step_to(self._estimate) if self._violation else self._as_reported()
        assert step.duals is not None
        duals = step.duals._replace(infeasibility=max(step.duals.infeasibility, FEASIBLE) if self._violation else 0.0)
        doubt, stake = self._doubt()
        return Outcome(step.point, status, message, duals, error=3 * doubt + _NOTABLE * stake, **found)

    def _as_reported(self) -> Step:
        """A row within rounding of a limit is active."""
        nlp, (sample, multipliers, sides), sizes = self._nlp, self._estimate, self._sizes
        gaps = np.minimum(sample.both - nlp.lower, nlp.upper - sample.both)
        is_active = (gaps <= _ROUNDING * sizes.limits) | (sides != 0)
        # What is left of the barrier's push is no multiplier.
        multipliers = multipliers * (is_active | (np.abs(multipliers) * sizes.influence > STATIONARY))
        return nlp.step(sample, multipliers[nlp.n :], multipliers[: nlp.n], sides=is_active.astype(np.int8))

    def runaway(self, heading: Vector, limit: float | None = None) -> Outcome | None:
        return self._followed(self.point, heading, must_fall=False)

    def divergence(self, stop: Stop) -> Outcome | None:
        """Iterates under constraints are neither feasible nor ever lower, so they only hint at the way."""
        if self.run.is_system or not self._growth < math.inf:
            return None
        if stop is not DIVERGED and not self._growth > _GROWN:
            return None if self._violation else self._pole()
        loose = copy.copy(self)  # far out, the multipliers may hold the wrong limits
        loose._sides = -self._nlp.is_equation.astype(np.int8)  # noqa: SLF001
        found = (face._from_nearer(way_from(self.origin, self.point.x)) for face in (self, loose))  # noqa: SLF001
        return next(filter(None, found), None)

    def _from_nearer(self, heading: Vector) -> Outcome | None:
        """From the first point on the way back at which rounding error is far too small to hide a violation."""
        nlp, x, free = self._nlp, self.point.x, self.free(self.point)
        for growth in _NEARER:
            point = self.feasible_near(np.where(free, self.origin + growth / self._growth * (x - self.origin), x))
            if is_usable(point) and has_digits(nlp, self._estimate_at(point).sample):
                return self._followed(point, heading, must_fall=True)
        return None

    def _followed(self, point: Point, heading: Vector, must_fall: bool) -> Outcome | None:
        """The claim is made at `point`, or else the way ends at a limit or a minimum, from which a method may go on."""
        last, is_endless, limit = followed_outward(self, point, heading * self.bounds.is_open(heading), must_fall)
        has_fallen = last.f < point.f - self.noise(point)
        if is_endless:
            face = self if point is self.point else RowFace(self._nlp, self._estimate_at(point))
            message = runaway_message(self.run, point.x, heading, limit)
            return None if face.violation() else face.outcome(Status.UNBOUNDED, message, least=last.f)
        if has_fallen and (last.f < self.point.f - self.noise(self.point) or self._violation):
            return self.outcome(Status.STALLED, "Stalled: a feasible point far from here is better.", lower=last)
        return None

    def _pole(self) -> Outcome | None:
        """Where the variables that have nearly reached a bound or 0 do reach it, the rows hold and f is infinite."""
        nlp, x = self._nlp, self.point.x
        for limit in (self.bounds.lower, self.bounds.upper, 0 * x):
            x = np.where(np.abs(x - limit) <= 1e-6 * self.sizes(), limit, x)
        f, c = nlp.values(nlp.bounds.project(x))
        return self.outcome(Status.UNBOUNDED, POLE) if f == -math.inf and self._sizes.violation(c) <= 1e-5 else None
