"""The trust-region iteration, on the exact Hessian, on the Gauss-Newton matrix, or on whichever suits each step."""

from __future__ import annotations

import copy
import math
from typing import Literal, NamedTuple

import numpy as np

from symopt.engines.methods.trust_region.acceptance import SLOW_FALL, decrease_ratio
from symopt.engines.methods.trust_region.corrections import (
    CORRECTION_RECOVERY,
    MAX_FAILED_CORRECTIONS,
    corrector_step,
    extended_step,
    may_correct,
)
from symopt.engines.methods.trust_region.face import WarmStart
from symopt.engines.methods.trust_region.kinks import kink_evidence
from symopt.engines.methods.trust_region.model import LocalModel
from symopt.engines.methods.trust_region.polish import ROUNDING, LastStep, is_level_and_singular, may_polish, polish
from symopt.engines.methods.trust_region.radius import ACCEPTED, GOOD, POOR, Radius
from symopt.engines.methods.trust_region.weights import relative_weights, remembered
from symopt.engines.noise import least_noise
from symopt.engines.outcome import Steps, Stop
from symopt.engines.scaling import error_scale, weights_from
from symopt.engines.state import Point, Run, Step
from symopt.engines.truncated_cg import Proposal
from symopt.linalg import Symmetric
from symopt.linalg.norms import largest, length
from symopt.vectors import EPS, Mask, Vector

FAST_FALL = 0.02  # of f in one step
_SMALL_STEP = 1e-12  # of x as a whole, below which each variable's move is looked at
_MAX_TRIALS = 200  # in one iteration
_WEIGHT_CHECKS = 32  # iterations between looks for weights that have decayed to nothing

NO_DECREASE = Stop("no step improves the objective")
INDEFINITE = Stop("the Hessian is indefinite", early=True)
KINKS = Stop("the steps keep running into kinks", early=True)


class Policy(NamedTuple):
    matrix: Literal["newton", "gauss-newton", "hybrid"] = "newton"
    first_radius: float = 1.0  # times the size of the start
    relative: bool = False  # measure steps against the variables' sizes, not by the curvature
    extrapolates: bool = True  # go beyond a step that does better than predicted, and along valleys
    max_kinks: float = math.inf  # steps that a kink has spoilt
    leave_if_indefinite: bool = False
    escapes: bool = True  # go on by other means from a saddle or a kink


def keeps_gauss_newton(exact: LocalModel, fall: float, ratio: float) -> bool:
    """While the Hessian is indefinite, the Gauss-Newton matrix is the better model as long as it makes headway."""
    return fall >= SLOW_FALL and ratio >= POOR and not exact.face.may_be_definite()


def is_idling(decreases: tuple[float, ...]) -> bool:
    """Newton's steps within the noise of f are worth taking only while their predicted decrease shrinks."""
    return len(decreases) > 2 and min(decreases[-2:]) >= 0.9 * min(decreases[:-2])


class TrustRegion:
    def __init__(self, run: Run, origin: Vector, policy: Policy) -> None:
        self.run, self.origin, self.policy = run, origin, policy
        self.was_interior = False
        self._warm = WarmStart(run.structure.hessian_cost)
        self._weights: Vector | None = None
        self._radius = Radius(math.nan)
        self._noise = 0.0  # of f, as measured nearby
        self._is_exact = policy.matrix == "newton"
        self._fall = self._ratio = 1.0  # of the last step: its decrease over f, and over the prediction
        self._models = self._poor_steps = 0
        self._noisy_decreases: tuple[float, ...] = ()  # predicted for the steps that were within the noise
        self._corrections_left, self._kinks = MAX_FAILED_CORRECTIONS, 0.0

    def loosened(self) -> TrustRegion:
        """A copy, for coming down from a point away from the present one."""
        twin = copy.copy(self)
        twin._warm, twin._fall = copy.copy(self._warm), 1.0  # noqa: SLF001
        twin._radius = self._radius._replace(size=10 * self._radius.size)  # noqa: SLF001
        return twin

    def steps(self, point: Point) -> Steps:
        while not self.run.meets_gtol(point):
            if isinstance(outcome := self._iteration(point), Stop):
                return outcome
            point, last = outcome
            yield Step(point)
            if last is not None:
                point, stop = yield from polish(self.run, last, point, self.origin, self._noise)
                if stop is not None:
                    return stop
            del outcome, last  # or their factors would outlive the next ones
        return Stop("the gradient is small")

    def _iteration(self, point: Point) -> tuple[Point, LastStep | None] | Stop:
        """The next point, and what is needed to polish it, if it is ready for that.

        Its model is freed when it returns: at ten million unknowns, two at once are a gigabyte.
        """
        free = self.run.free(point)
        g = point.g if free is None else point.g[free]
        if not (len(g) and (g[0] or np.count_nonzero(g))):
            return Stop("the gradient is zero")
        model = self._model(point, free)
        if isinstance(outcome := self._advance(model), Stop):
            return outcome
        point, proposal = outcome
        if not (self._is_exact and proposal.interior):
            return point, None
        last = LastStep.of(proposal, model)
        # An infinite curvature gives a step of 0, which proves nothing.
        return point, last if may_polish(self.run, last) and model.face.matrix.is_finite() else None

    def _model(self, point: Point, free: Mask | None) -> LocalModel:
        """Gauss-Newton is the better model while the residuals shrink fast (Fletcher and Xu, 1987)."""
        run, choice = self.run, self.policy.matrix
        if choice == "newton" or (choice == "hybrid" and self._fall < FAST_FALL):
            earlier, model = self._weights, self._scaled(point, run.curvature(point.x), free)
            if choice == "newton" or not keeps_gauss_newton(model, self._fall, self._ratio):
                self._is_exact = True
                return model
            self._weights = earlier
        self._is_exact = False
        return self._scaled(point, run.gauss_newton(point.x), free)

    def _scaled(self, point: Point, matrix: Symmetric, free: Mask | None) -> LocalModel:
        weights = np.abs(matrix.diagonal())
        if self._weights is not None:
            weights = remembered(weights, self._weights)
        if self._models % _WEIGHT_CHECKS == 0 or not (extent := length(point.x, weights)) < 1e150:
            weights = weights_from(weights, point)
            extent = length(point.x, weights)
        self._weights, self._models = weights, self._models + 1
        if self.policy.relative:
            weights = relative_weights(weights, point.x, self.origin)
            extent = length(point.x, weights)
        if math.isnan(self._radius.size):
            is_exact = self.run.structure.quadratic or not extent
            self._radius = Radius(math.inf if is_exact else self.policy.first_radius * extent)
        elif self._radius.size < EPS * extent:  # weights that explode must not crush the region
            self._radius = Radius(_SMALL_STEP * extent)
        return LocalModel(self.run, point, matrix, weights, extent, free, self._warm)

    def _advance(self, model: LocalModel) -> tuple[Point, Proposal] | Stop:
        """Shrink the region until a step is accepted."""
        point = model.point
        self._noise = max(self._noise, least_noise(point.f))
        for _ in range(_MAX_TRIALS):
            if self._kinks > self.policy.max_kinks:
                return KINKS
            if self.policy.leave_if_indefinite and model.face.is_indefinite(point.g):
                return INDEFINITE
            target, proposal = model.propose(self._radius.size)
            if self._is_lost_in_rounding(model, proposal):
                return ROUNDING
            if proposal.interior and proposal.decrease <= 10 * self._noise:
                self._noisy_decreases += (proposal.decrease,)
                if is_idling(self._noisy_decreases):
                    break
            proposal, trial, ratio = self._tried(model, proposal, self.run.evaluate(target))
            self._radius = self._radius.after(point, proposal, trial, ratio)
            self._poor_steps += not ratio > GOOD
            if ratio > ACCEPTED:
                return self._accepted(point, proposal, trial, ratio), proposal
        return NO_DECREASE

    def _tried(self, model: LocalModel, proposal: Proposal, trial: Point) -> tuple[Proposal, Point, float]:
        """The step, corrected if it was poor and that helps; where it leads; and its ratio."""
        point = model.point
        ratio, self._noise = decrease_ratio(model, proposal, trial, self._noise, self._fall)
        if not ratio > GOOD and self.run.structure.kinks and proposal.decrease < -1.2 * point.g.dot(proposal.step):
            self._kinks = max(0, self._kinks + kink_evidence(model, trial, self._is_exact))
        is_poor = -math.inf < ratio < POOR and proposal.decrease > 100 * self._noise
        if not (is_poor and self._corrections_left > 0 and may_correct(model, self._poor_steps)):
            self._corrections_left = min(MAX_FAILED_CORRECTIONS, self._corrections_left + CORRECTION_RECOVERY)
        elif corrected := corrector_step(model, proposal, trial, self._is_exact):
            self._corrections_left = MAX_FAILED_CORRECTIONS
            return proposal._replace(interior=False), corrected, min((point.f - corrected.f) / proposal.decrease, 1.0)
        else:
            self._corrections_left -= 1
        return proposal, trial, ratio

    def _accepted(self, point: Point, proposal: Proposal, trial: Point, ratio: float) -> Point:
        if proposal.interior and ratio > 1.05 and self.policy.extrapolates and self._is_exact:
            trial = extended_step(self.run, point, proposal.step, trial)
        gain = point.f - trial.f
        self._fall, self._ratio, self.was_interior = gain / (abs(point.f) or math.inf), ratio, proposal.interior
        if gain > 100 * self._noise:
            self._noise, self._noisy_decreases = 0.0, ()
        return trial

    def _is_lost_in_rounding(self, model: LocalModel, proposal: Proposal) -> bool:
        if proposal.decrease <= 10 * self._noise and is_level_and_singular(LastStep.of(proposal, model), model.point.g):
            return True
        # A step that is long beside x as a whole is so beside some variable, which spares a long model four passes.
        is_long = proposal.length > _SMALL_STEP * model.extent
        if is_long and proposal.decrease > (10 * self._noise if self.run.is_cheap else 0):
            return False
        return not (largest(proposal.step / error_scale(model.point.x, self.origin)) > EPS and proposal.decrease > 0)
