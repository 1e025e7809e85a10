"""The trust-region iteration, on the exact Hessian, on the Gauss-Newton matrix, or on whichever suits each step."""

from __future__ import annotations

import math
import os
from collections.abc import Generator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from symopt.engines.scaling import length, scattered, sizes, weights_from
from symopt.engines.start import is_usable
from symopt.engines.state import EPS, Point, Run, Step
from symopt.engines.trust.local import LocalModel, Memory
from symopt.engines.trust.subproblem import Proposal
from symopt.engines.verdict.noise import least_noise, measured_noise
from symopt.matrices import Symmetric
from symopt.protocol import Mask, Vector

P = lambda name, default: float(os.environ.get(name, default))
DECAY, FIRST, EXTRA, SOC, FX = P("DECAY", 0.5), P("FIRST", 1), P("EXTRA", 1), P("SOC", 1), P("FX", 0.2)
GDECAY = P("GDECAY", 0.5)
GFIRST = P("GFIRST", 1)

_ACCEPTED, _POOR, _GOOD = 1e-4, 0.25, 0.75  # ratios of the actual decrease to the predicted one
TOLERANCE = 4 * EPS
_SLOW_TOLERANCE = 1e-12  # for linear convergence to a singular minimum, where each digit costs iterations
_POLISH_FROM = 1e-4  # a step this small leaves the Hessian as good as unchanged


@dataclass(frozen=True)
class Policy:
    matrix: Literal["newton", "gauss-newton", "hybrid"] = "newton"
    first_radius: float = FIRST  # times the size of the start
    relative: bool = False  # measure steps against the variables' sizes, not by the curvature
    bold: bool = True  # go beyond a step that does better than predicted
    max_rejections: float = math.inf
    leave_if_indefinite: bool = False


class Ending(NamedTuple):
    reason: str
    settled: tuple[LocalModel, Proposal, float] | None = None  # an exact model, its step, and what relative step is left
    degenerate: bool = False


INDEFINITE = Ending("the Hessian is indefinite")
REJECTIONS = Ending("too many steps were rejected")
_NO_DECREASE = Ending("no step improves the objective")


class TrustRegion:
    def __init__(self, run: Run, origin: Vector, policy: Policy) -> None:
        self.run, self.origin, self.policy = run, origin, policy
        self.memory = Memory()
        self.weights: Vector | None = None
        self.radius = math.nan
        self.growth = 2.0
        self.noise = 0.0
        self.rejections = 0
        self.is_exact = policy.matrix == "newton"
        self.degenerate = self.was_interior = False
        self._gain = self._ratio = 1.0  # of the last step: its decrease over f, and over the prediction
        self._least_decrease, self._idle = math.inf, 0
        self._first_slope = 0.0

    def steps(self, point: Point) -> Generator[Step, None, Ending]:
        run = self.run
        while not run.meets_gtol(point):
            free = run.free(point)
            if not (point.g if free is None else point.g[free]).any():
                return Ending("the gradient is zero", degenerate=self.degenerate)
            model = self._model(point, free)
            outcome = self._advance(model)
            if isinstance(outcome, Ending):
                if self.policy.matrix == "hybrid" and not self.is_exact:
                    self._gain, self.radius = 0.0, math.inf
                    continue
                return outcome._replace(degenerate=self.degenerate)
            point, proposal = outcome
            self.was_interior = proposal.interior
            yield Step(point)
            if self._may_polish(model, proposal, point):
                point, ending = yield from self._polish(model, proposal, point)
                if ending is not None:
                    return ending
        return Ending("the gradient is small")

    def _model(self, point: Point, free: Mask | None) -> LocalModel:
        """Gauss-Newton is the better model while the residuals shrink fast (Fletcher and Xu, 1987), or while the
        Hessian is indefinite and it still makes headway."""
        run, choice = self.run, self.policy.matrix
        if choice == "newton" or (choice == "hybrid" and self._gain < FX):
            hessian = run.curvature(point.x)
            if choice == "newton" or self._gain < 1e-6 or self._ratio < _POOR or _is_definite(hessian, free):
                self.is_exact = True
                return self._scaled(point, hessian, free)
        self.is_exact = False
        return self._scaled(point, run.gauss_newton(point.x), free)

    def _scaled(self, point: Point, matrix: Symmetric, free: Mask | None) -> LocalModel:
        """A weight falls only gradually, so that a variable is not let loose where its curvature passes through 0."""
        if self.weights is None:
            weights = weights_from(matrix.diagonal(), point)
        else:
            weights = np.fmax(np.abs(matrix.diagonal()), (DECAY if self.is_exact else GDECAY) * self.weights)
            if not 1e-290 < weights.min() <= weights.max() < 1e290:
                weights = weights_from(weights, point)
        self.weights = weights
        if self.policy.relative:
            size = np.maximum(np.abs(point.x), np.where(self.origin != 0, 0.1 * np.abs(self.origin), 1.0))
            weights = (weights * size**2).max() / size**2
        if math.isnan(self.radius):
            self.radius = (self.policy.first_radius if self.is_exact or self.policy.first_radius != FIRST else GFIRST) * length(point.x, weights) or math.inf
            if self.run.objective.structure.quadratic:
                self.radius = math.inf
        if matrix.n > 100:
            slope = math.sqrt(point.g.dot(point.g / weights * (1 if free is None else free)))
            self._first_slope = max(self._first_slope, slope)
            self.memory.forcing = max(1e-6, min(0.1, math.sqrt(slope / self._first_slope)))
        return LocalModel(self.run, point, matrix, weights, free, self.memory)

    def _advance(self, model: LocalModel) -> tuple[Point, Proposal] | Ending:
        """Shrink the region until a step is accepted."""
        point = model.point
        while True:
            target, proposal = model.propose(self.radius)
            if self.policy.leave_if_indefinite and model.face.factored.failed > 0:
                return INDEFINITE
            self.noise = noise = max(self.noise, least_noise(point.f))
            if not proposal.decrease > 1e-12 * abs(point.f) + 10 * noise or proposal.length < 1e-8 * length(point.x, model.weights) or self.degenerate:
                if ending := self._ending(model, proposal):
                    return ending
            trial = self.run.evaluate(target)
            ratio = self._judged(model, proposal, trial)
            if SOC and ratio < _GOOD and proposal.solve is not None and proposal.decrease > 100 * noise:
                trial, ratio = self._corrected(model, proposal, trial, ratio)
            self._resize(point, proposal, trial, ratio)
            if ratio > _ACCEPTED:
                if EXTRA and self.policy.bold and ratio > _GOOD:
                    trial = self._extended(model, proposal, trial)
                gain = point.f - trial.f
                self._gain, self._ratio = gain / abs(point.f) if point.f else 0.0, ratio
                if gain > 100 * self.noise:
                    self.noise, self._idle, self._least_decrease = 0.0, 0, math.inf
                return trial, proposal
            self.rejections += 1
            if self.rejections > self.policy.max_rejections:
                return REJECTIONS

    def _ending(self, model: LocalModel, proposal: Proposal) -> Ending | None:
        """Stop if the step is lost in the rounding of x, or if steps within the noise of f no longer shrink."""
        relative = _relative(proposal.step, sizes(model.point.x, self.origin))
        if not (relative > (_SLOW_TOLERANCE if self.degenerate else EPS) and proposal.decrease > 0):
            return Ending("the step is lost in rounding", (model, proposal, relative) if self.is_exact and proposal.interior else None)
        if proposal.decrease <= 10 * self.noise:
            shrinking = proposal.interior and proposal.decrease < 0.9 * self._least_decrease
            self._idle = 0 if shrinking else self._idle + (1 if proposal.interior else 0.05)
            if proposal.interior:
                self._least_decrease = min(self._least_decrease, proposal.decrease)
            if self._idle >= 2 and not (self._ratio > _GOOD and self.growth > 2):
                self._idle, self._least_decrease = 0, math.inf
                return _NO_DECREASE
        return None

    def _judged(self, model: LocalModel, proposal: Proposal, trial: Point) -> float:
        """The actual decrease over the predicted one. Where values of f are too noisy, the gradients give it."""
        point, predicted = model.point, proposal.decrease
        if not is_usable(trial):
            return -math.inf
        actual = point.f - trial.f
        if predicted > 10 * self.noise and actual > _POOR * predicted:
            return actual / predicted
        by_gradients = -0.5 * (point.g + trial.g).dot(trial.x - point.x) / predicted
        discrepancy = abs(by_gradients * predicted - actual)
        if discrepancy > self.noise and (0.5 < by_gradients < 1.5 or proposal.length < 1e-9 * length(point.x, model.weights)):
            if discrepancy < 1e-7 * abs(point.f) + 1e3 * EPS * length(point.x, model.weights) ** 2 or self._gain < 1e-6 or self.rejections % 8 == 7:
                self.noise = max(self.noise, measured_noise(self.run, point, proposal.step, model.weights))
        return by_gradients if discrepancy <= 2 * self.noise else actual / predicted

    def _corrected(self, model: LocalModel, proposal: Proposal, trial: Point, ratio: float) -> tuple[Point, float]:
        """In a curved valley a long step lands on the wall. One more solve with the same factors brings it down."""
        if ratio == -math.inf or proposal.solve is None:
            return trial, ratio
        free = model.face.free
        surprise = trial.g + proposal.shift * model.weights * proposal.step  # the model expects this to be zero
        correction = scattered(proposal.solve(-(surprise if free is None else surprise[free])), free)
        if not length(correction, model.weights) < SOC * proposal.length:
            return trial, ratio
        second = self.run.evaluate(self.run.project(trial.x + correction))
        if is_usable(second) and second.f < trial.f:
            return second, (model.point.f - second.f) / proposal.decrease
        return trial, ratio

    def _resize(self, point: Point, proposal: Proposal, trial: Point, ratio: float) -> None:
        if ratio < _POOR:
            slope = point.g.dot(proposal.step)
            bend = trial.f - point.f - slope
            lowest = -slope / (2 * bend) if bend > 0 else 0.25  # of the parabola through the two values
            self.radius, self.growth = min(max(lowest, 0.1), 0.5) * min(proposal.length, self.radius), 2.0
        elif ratio > _GOOD:
            self.radius = max(self.radius, self.growth * proposal.length)
            exact = not proposal.interior and ratio > 0.98
            self.growth = min(2 * self.growth, 1e4) if exact else 2.0
        else:
            self.radius, self.growth = min(self.radius, 2 * proposal.length), 2.0

    def _extended(self, model: LocalModel, proposal: Proposal, best: Point) -> Point:
        """Newton's step covers only a part of the way down x⁴ or eˣ, and leaves over a quarter of the slope."""
        point, step = model.point, proposal.step
        slope = point.g.dot(step)
        left = best.g.dot(step) / slope
        if proposal.interior and (self.noise < proposal.decrease or left > 0.2):
            self.degenerate = 0.2 < left < 0.4
        if not (proposal.interior and left > 0.2):
            return best
        for reach in (2.0, 3.0, 5.0, 9.0, 17.0, 33.0):
            trial = self.run.evaluate(self.run.project(point.x + reach * step))
            if not (is_usable(trial) and trial.f < best.f):
                break
            best = trial
            if not best.g.dot(step) < 0:
                break
        return best

    def _may_polish(self, model: LocalModel, proposal: Proposal, point: Point) -> bool:
        if not (self.is_exact and proposal.interior and proposal.solve is not None and proposal.shift == 0):
            return False
        near = proposal.length <= _POLISH_FROM * length(point.x, model.weights)
        return (near and not self.degenerate) or self.run.objective.structure.quadratic

    def _polish(self, model: LocalModel, last: Proposal, point: Point) -> Generator[Step, None, tuple[Point, Ending | None]]:
        """Finish with the factors at hand, for as long as the steps shrink fast."""
        run, free, solve, previous = self.run, model.face.free, last.solve, last.length
        assert solve is not None
        size = sizes(point.x, self.origin)
        whole = length(size, model.weights)
        while not run.meets_gtol(point):
            if run.bounds is not None and not np.array_equal(run.free(point), free):
                break
            step = scattered(solve(-(point.g if free is None else point.g[free])), free)
            reach, relative = length(step, model.weights), _relative(step, size)
            shrinking = reach <= 0.02 * previous
            if relative <= TOLERANCE or (not shrinking and reach <= 1e-13 * whole and previous < last.length):
                return point, Ending("the step is lost in rounding", (model, last, min(relative, reach / whole) if reach else 0.0))
            if not shrinking:
                break
            trial = run.evaluate(run.project(point.x + step))
            slack = max(self.noise, least_noise(point.f), EPS * whole * math.sqrt(abs(point.f)))
            if not (is_usable(trial) and trial.f <= point.f + 4 * slack):
                break
            point, previous = trial, reach
            yield Step(point)
        return point, None


def _relative(step: Vector, size: Vector) -> float:
    return float((np.abs(step) / (size + 1e-300)).max())


def _is_definite(matrix: Symmetric, free: Mask | None) -> bool:
    matrix = matrix if free is None else matrix.restricted(free)
    return matrix.factor_cost() > 1e7 or matrix.factor() is not None
