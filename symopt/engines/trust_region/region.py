"""The trust-region iteration, on the exact Hessian, on the Gauss-Newton matrix, or on whichever suits each step."""

from __future__ import annotations

import copy
import math
from collections.abc import Generator
from typing import Literal, NamedTuple

import numpy as np

from symopt.engines.scaling import largest_ratio, length, sizes, weights_from
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Step
from symopt.engines.termination.noise import least_noise, measured_noise
from symopt.engines.trust_region.ending import INDEFINITE, KINKS, NO_DECREASE, ROUNDING, Ending
from symopt.engines.trust_region.local import LocalModel, Memory
from symopt.engines.trust_region.polish import is_costly, may_polish, polish
from symopt.engines.trust_region.subproblem import Proposal
from symopt.linalg import Symmetric
from symopt.vectors import EPS, Mask, Vector

_ACCEPTED, _POOR, _GOOD = 1e-4, 0.25, 0.75  # ratios of the actual decrease to the predicted one
_SLOW_TOLERANCE = 1e-12  # for linear convergence to a singular minimum, where each digit costs iterations
_DECAY = 0.8  # of a weight in one step; from perturbed starts of NIST's fits, 0.5 and 0.95 each lost a few
FAST_FALL = 0.02  # of f in one step
_LOOKS = 2.0  # second looks that may fail in a row; they save a fifth of the evaluations on small test problems
_SETBACKS_BEFORE_LOOKS = 4  # earlier, a second look is apt to jump a pole or a ridge into another basin
_MAX_SMALL = 100  # unknowns
_MAX_CHECKED_COST = 1e7  # operations in a gradient, up to which steps are checked for poles
_MAX_TRIALS = 200  # in one iteration
_REACHES = (2.0, 3.0, 5.0, 9.0, 17.0, 33.0)  # three steps' length is exact for x⁴


class Policy(NamedTuple):
    matrix: Literal["newton", "gauss-newton", "hybrid"] = "newton"
    first_radius: float = 1.0  # times the size of the start
    relative: bool = False  # measure steps against the variables' sizes, not by the curvature
    bold: bool = True  # go beyond a step that does better than predicted
    max_kinks: float = math.inf  # steps that a kink has spoilt
    leave_if_indefinite: bool = False


class TrustRegion:
    def __init__(self, run: Run, origin: Vector, policy: Policy) -> None:
        self.run, self.origin, self.policy = run, origin, policy
        self.memory = Memory(run.structure.hessian_cost)
        self.weights: Vector | None = None
        self.radius, self.growth = math.nan, 2.0
        self._looks, self.kinks_met = _LOOKS, 0.0
        self.noise = 0.0  # of f, as measured nearby
        self.models = self.setbacks = 0
        self.is_exact = policy.matrix == "newton"
        self.was_interior = False
        self.degenerate = False  # the curvature is vanishing along the way, as near the minimum of x⁴
        self._gain = self._ratio = 1.0  # of the last step: its decrease over f, and over the prediction
        self._least_decrease, self._idle = math.inf, 0.0
        self._last: LocalModel | None = None

    def loosened(self) -> TrustRegion:
        """A copy, for coming down from a point away from the present one."""
        twin = copy.copy(self)
        twin.memory, twin.radius, twin._gain = copy.copy(self.memory), 10 * self.radius, 1.0
        return twin

    def is_blind(self, point: Point) -> bool:
        """Whether the matrix is singular to working precision, and the gradient is rounding error."""
        return self._last is not None and self._last.face.factored.failed >= 0 and self._last.is_level(point.g, 1000)

    def steps(self, point: Point) -> Generator[Step, None, Ending]:
        run = self.run
        last: Proposal | None = None
        while not run.meets_gtol(point):
            free = run.free(point)
            if not np.count_nonzero(point.g if free is None else point.g[free]):
                return Ending("the gradient is zero")
            model = self._last = None  # at ten million unknowns, two models at once are a gigabyte
            model = self._last = self._model(point, free)
            if last is not None:  # weights that explode must not crush the region
                self.radius *= max(1.0, length(last.step, model.weights) / last.length / 30)
            outcome = self._advance(model)
            if isinstance(outcome, Ending):
                if self.is_exact or self.policy.matrix != "hybrid" or outcome is KINKS:
                    return outcome
                self._gain, self.radius, last = 0.0, math.inf, None  # let the exact Hessian have the last word
                continue
            point, last = outcome
            yield Step(point)
            if self.is_exact and not self.degenerate and may_polish(model, last):
                point, settled = yield from polish(model, last, point, self.origin, self.noise)
                if settled is not None:
                    return Ending(ROUNDING, settled)
            last = None if last.interior else last._replace(solve=None)
            del outcome
        return Ending("the gradient is small")

    def _model(self, point: Point, free: Mask | None) -> LocalModel:
        """Gauss-Newton is the better model while the residuals shrink fast (Fletcher and Xu, 1987), or while the
        Hessian is indefinite and it still makes headway."""
        run, choice = self.run, self.policy.matrix
        if choice == "newton" or (choice == "hybrid" and self._gain < FAST_FALL):
            earlier, model = self.weights, self._scaled(point, run.curvature(point.x), free)
            if choice == "newton" or self._gain < 1e-6 or self._ratio < _POOR or model.face.may_be_definite():
                self.is_exact = True
                return model
            self.weights = earlier
        self.is_exact = False
        return self._scaled(point, run.gauss_newton(point.x), free)

    def _scaled(self, point: Point, matrix: Symmetric, free: Mask | None) -> LocalModel:
        """A weight falls only gradually, so that a variable is not let loose where its curvature passes through 0."""
        weights = np.abs(matrix.diagonal())
        if self.weights is not None:
            remembered = _DECAY * self.weights
            if len(weights) <= _MAX_SMALL:  # after a very steep start, the memory would freeze a variable for good
                np.minimum(remembered, 1e10 * weights, out=remembered, where=weights > 0)
            np.fmax(weights, remembered, out=weights)
        if self.models % 32 == 0 or not (extent := length(point.x, weights)) < 1e150:
            weights = weights_from(weights, point)
            extent = length(point.x, weights)
        self.weights, self.models = weights, self.models + 1
        if self.policy.relative:
            size = np.maximum(np.abs(point.x), np.where(self.origin != 0, 0.1 * np.abs(self.origin), 1.0))
            weights = (weights * size**2).max() / size**2
            extent = length(point.x, weights)
        if math.isnan(self.radius):
            self.radius = math.inf if self.run.structure.quadratic else self.policy.first_radius * extent or math.inf
        return LocalModel(self.run, point, matrix, weights, extent, free, self.memory)

    def _advance(self, model: LocalModel) -> tuple[Point, Proposal] | Ending:
        """Shrink the region until a step is accepted."""
        point = model.point
        self.noise = max(self.noise, least_noise(point.f))
        for _ in range(_MAX_TRIALS):
            if max(self.kinks_met, self.setbacks / 20) > self.policy.max_kinks:
                return KINKS
            target, proposal = model.propose(self.radius)
            if self.policy.leave_if_indefinite and model.face.is_indefinite:
                return INDEFINITE
            is_large = proposal.decrease > 10 * self.noise and proposal.length > _SLOW_TOLERANCE * model.extent
            if (self.degenerate or not is_large) and (ending := self._ending(model, proposal)):
                return ending
            trial = self.run.evaluate(target)
            ratio = self._judged(model, proposal, trial)
            if not ratio > _GOOD and self.run.structure.kinks and proposal.decrease < -1.2 * point.g.dot(proposal.step):
                self.kinks_met = max(0, self.kinks_met + self._kink_evidence(model, trial))
            may_look = self.setbacks >= _SETBACKS_BEFORE_LOOKS or self.run.structure.polynomial
            may_look = may_look and self._looks > 0 and proposal.decrease > 100 * self.noise
            if -math.inf < ratio < _POOR and may_look and not is_costly(model):
                proposal, trial, ratio = self._second_look(model, proposal, trial, ratio)
            else:
                self._looks = min(_LOOKS, self._looks + 0.2)
            self._resize(point, proposal, trial, ratio)
            self.setbacks += not ratio > _GOOD
            if ratio > _ACCEPTED:
                break
        else:
            return NO_DECREASE
        if proposal.interior and ratio > 1.05:
            trial = self._extended(point, proposal.step, trial)
        elif proposal.interior:
            self.degenerate = False
        self.memory.is_drifting = proposal.interior and proposal.shift > 0 and proposal.decrease <= 100 * self.noise
        gain = point.f - trial.f
        self._gain, self._ratio, self.was_interior = gain / (abs(point.f) or math.inf), ratio, proposal.interior
        if gain > 100 * self.noise:
            self.noise, self._idle, self._least_decrease = 0.0, 0, math.inf
        return trial, proposal

    def _kink_evidence(self, model: LocalModel, trial: Point) -> float:
        """Over half of a step, a smooth gradient strays from its model by about a quarter of what it does over the
        whole. One that jumps strays by none of it, or by most."""
        point, step = model.point, trial.x - model.point.x
        if not (self.is_exact and is_usable(trial)):
            return 0.3
        change, free = model.matrix.dot(step), 1 if model.face.free is None else model.face.free
        halfway = self.run.evaluate(self.run.project(point.x + 0.5 * step))
        half, whole = (
            length((end.g - point.g - part * change) * free / model.weights, model.weights)
            for end, part in ((halfway, 0.5), (trial, 1.0))
        )
        return -0.7 if 0.02 * whole < half < 0.45 * whole else 1.0

    def _second_look(
        self, model: LocalModel, proposal: Proposal, trial: Point, ratio: float
    ) -> tuple[Proposal, Point, float]:
        """In a curved valley a long step lands on the wall, and a short one from there may come down far ahead."""
        run = self.run
        matrix = run.curvature(trial.x) if self.is_exact else run.gauss_newton(trial.x)
        there = LocalModel(run, trial, matrix, model.weights, model.extent, model.face.free, copy.copy(self.memory))
        second = run.evaluate(there.propose(0.35 * proposal.length)[0])
        if (both := (model.point.f - second.f) / proposal.decrease) > _POOR and is_usable(second):
            self._looks = _LOOKS
            return proposal._replace(interior=False), second, min(both, 1.0)
        self._looks -= 1
        return proposal, trial, ratio

    def _ending(self, model: LocalModel, proposal: Proposal) -> Ending | None:
        """Stop if the step is lost in the rounding of x, or if steps within the noise of f no longer shrink."""
        relative = largest_ratio(proposal.step, sizes(model.point.x, self.origin))
        if not (relative > (_SLOW_TOLERANCE if self.degenerate else EPS) and proposal.decrease > 0):
            return Ending(ROUNDING)
        if proposal.decrease <= 10 * self.noise:
            if proposal.shift and model.is_level(model.point.g) and not self.degenerate:
                return Ending(ROUNDING)
            if proposal.interior:
                self._idle = 0 if proposal.decrease < 0.9 * self._least_decrease else self._idle + 1
                self._least_decrease = min(self._least_decrease, proposal.decrease)
            elif model.is_level(model.point.g, 1000):
                self._idle += 0.5
            elif self.growth == 2:  # a region that is still growing may be leaving a plateau
                self._idle += 0.05
            if self._idle >= 2:
                self._idle, self._least_decrease = 0, math.inf
                return NO_DECREASE
        return None

    def _judged(self, model: LocalModel, proposal: Proposal, trial: Point) -> float:
        """The actual decrease over the predicted one. Where values of f are too noisy, the gradients give it."""
        point, predicted = model.point, proposal.decrease
        if not is_usable(trial) or (trial.f < point.f and self._crosses_pole(point, trial)):
            return -math.inf
        actual = point.f - trial.f
        if predicted > 10 * self.noise and actual > _POOR * predicted:
            return actual / predicted
        by_gradients = -0.5 * (point.g + trial.g).dot(trial.x - point.x)
        discrepancy = abs(by_gradients - actual)
        model_holds = 0.5 * predicted < by_gradients < 1.5 * predicted or proposal.length < 1e-9 * model.extent
        if discrepancy > self.noise and model_holds:
            is_small = discrepancy < 1e-7 * abs(point.f) + 1e3 * EPS * model.extent * model.extent
            if is_small or self._gain < 1e-6 or self.setbacks % 8 == 7:
                self.noise = max(self.noise, measured_noise(self.run, point, proposal.step, model.weights))
        if discrepancy > 2 * self.noise:
            return actual / predicted
        return by_gradients / predicted if by_gradients > _POOR * predicted or actual > self.noise else 0.0

    def _crosses_pole(self, point: Point, trial: Point) -> bool:
        """Whether f is infinite where a variable changes sign. From 10, x + 1/x must not leap to the negative side."""
        structure = self.run.structure
        if len(point.x) > _MAX_SMALL or structure.polynomial or structure.gradient_cost > _MAX_CHECKED_COST:
            return False
        for k in np.flatnonzero(point.x * trial.x < 0)[:3]:
            crossing = point.x + point.x[k] / (point.x[k] - trial.x[k]) * (trial.x - point.x)
            crossing[k] = math.copysign(0, point.x[k])
            if math.isinf(self.run.evaluate(self.run.project(crossing)).f):
                return True
        return False

    def _resize(self, point: Point, proposal: Proposal, trial: Point, ratio: float) -> None:
        if self.radius == math.inf:
            self.radius = proposal.length * (100 if proposal.interior else 1)
        if ratio > _GOOD:
            self.radius = max(self.radius, self.growth * proposal.length)
            is_cramped = not proposal.interior and 0.98 < ratio < 1.5
            self.growth = min(2 * self.growth, 1e4) if is_cramped else 2.0
        elif ratio >= _POOR:
            self.radius, self.growth = min(self.radius, 2 * proposal.length), 2.0
        else:
            slope = point.g.dot(proposal.step)
            bend = trial.f - point.f - slope
            lowest = -slope / (2 * bend) if bend > 0 else 0.25  # of the parabola through the two values
            self.radius, self.growth = min(max(lowest, 0.1), 0.5) * min(proposal.length, self.radius), 2.0

    def _extended(self, point: Point, step: Vector, best: Point) -> Point:
        """Newton's step covers only a part of the way down x⁴ or eˣ, and leaves over a quarter of the slope."""
        left = best.g.dot(step) / point.g.dot(step)
        self.degenerate = 0.2 < left < 0.45
        for reach in _REACHES if self.policy.bold and self.is_exact and left > 0.2 else ():
            trial = self.run.evaluate(self.run.project(point.x + reach * step))
            if not (is_usable(trial) and trial.f < best.f) or self._crosses_pole(best, trial):
                break
            best = trial
            if not best.g.dot(step) < 0:
                break
        return best
