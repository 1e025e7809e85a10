"""The primal-dual interior-point iteration (Wächter and Biegler, 2006)."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp
from symopt.engines.methods.constrained.barrier import Barrier, Iterate, longest_step
from symopt.engines.methods.constrained.barrier_parameter import Errors, Rule, Targets
from symopt.engines.methods.constrained.filter import Accepted, Filter, LineSearch, Trial, trial_along, trial_at
from symopt.engines.methods.constrained.first_iterate import first_iterate, with_fitted_multipliers
from symopt.engines.methods.constrained.iteration import CONVERGED, NO_STEP, NOT_RESTORED, SLOW
from symopt.engines.methods.constrained.newton import InertiaCorrection, NewtonSystem
from symopt.engines.methods.constrained.restoration import restore
from symopt.engines.outcome import DIVERGED, Steps, Stop
from symopt.engines.state import Step
from symopt.vectors import EPS, Vector

_MULTIPLIER_SPREAD = 1e10  # how far a gap's multiplier may lie from μ/gap
_RESTORED, _MAX_RESTORATIONS = 0.9, 10  # the share of the violation that a restoration may leave
_DIVERGED = 1e20
# Iterations in which the error has not halved. After a few, rounding may be in the way, and a larger error will do.
_ALLOWANCES = ((0, 1.0), (8, 1e2), (20, 1e4))
_IDLE, _PATIENCE = 3, 300


class InteriorPointIteration:
    tolerances = (1e-8, 1e-11, 1e-14)

    def __init__(self, nlp: Nlp, x: Vector, rule: Callable[[float], Rule], is_warm: bool) -> None:
        self._nlp, self._barrier = nlp, Barrier(nlp)
        self._iterate, mu = first_iterate(self._barrier, x, is_warm)
        self._barrier.damp_beyond(self._iterate.gaps)
        self._rule, self._correction = rule(mu), InertiaCorrection(self._barrier)
        self._filter, self._filter_mu = Filter(self._current().violation), mu
        self._system: NewtonSystem | None = None
        self._restorations = 0

    @property
    def met_negative_curvature(self) -> bool:
        return self._correction.last_shift > 0

    def steps(self, tolerance: float) -> Steps:
        nlp, least_mu, record, idle = self._nlp, tolerance / 30, math.inf, 0
        while True:
            before, errors = self._iterate, Errors.of(self._barrier, self._iterate, self._rule.mu)
            error = self._error(errors)
            record, idle = (error, 0) if error < 0.5 * record else (record, idle + 1)
            if stop := self._reason_to_stop(error / tolerance, idle):
                return stop
            accepted = self._newton_step(errors, least_mu)
            if accepted is not None and (moved := self._moved(accepted)).sample.is_finite:
                self._iterate = moved
                yield nlp.step(moved.sample, moved.y, self._barrier.signed(moved.z)[: nlp.n], accepted.length)
                if idle < _IDLE or not _is_negligible(accepted.length * accepted.direction.w, before):
                    continue
            if np.abs(errors.defect).max() > max(tolerance, 1e-6 if accepted else 0):
                if not (yield from self._restored()):
                    return NOT_RESTORED
            elif self._rule.after_stall(least_mu):
                self._filter.clear()
            else:
                return NO_STEP

    def _error(self, errors: Errors) -> float:
        if self._nlp.run.is_system:
            return float(np.abs(self._nlp.violations(self._iterate.sample.c)).max())
        return max(errors.dual, errors.primal, errors.mean_product)

    def _reason_to_stop(self, excess: float, idle: int) -> Stop | None:
        if not self._iterate.sample.is_finite:
            return NO_STEP
        if (np.abs(self._iterate.sample.x) > _DIVERGED * self._nlp.units).any():
            return DIVERGED
        if any(idle >= least and excess <= allowance for least, allowance in _ALLOWANCES):
            return CONVERGED
        return SLOW if idle > _PATIENCE else None

    def _current(self) -> Trial:
        sample, w, gaps, y, _ = self._iterate
        return trial_at(self._barrier, w, gaps, sample.f, sample.c, y, self._rule.mu)

    def _newton_step(self, errors: Errors, least_mu: float) -> Accepted | None:
        nlp, iterate, mu = self._nlp, self._iterate, self._rule.mu
        self._system = None  # which frees its factors for the next
        matrix = nlp.saddle_matrix(iterate.sample, None if nlp.run.is_system else iterate.y)
        if (system := self._correction.factored(matrix, iterate, self._barrier.softness * mu)) is None:
            return None
        self._system, targets = system, self._rule.targets(system, errors, least_mu)
        if not 0.5 < self._rule.mu / self._filter_mu < 2:  # else a μ that wavers would let the iterates cycle
            self._filter.clear()
            self._filter_mu = self._rule.mu
        corrected = None if isinstance(targets, float) else self._searched(system, errors, targets)
        return corrected or self._searched(system, errors, self._rule.mu)

    def _searched(self, system: NewtonSystem, errors: Errors, targets: Targets) -> Accepted | None:
        barrier, iterate, mu, current = self._barrier, self._iterate, self._rule.mu, self._current()
        residual = errors.pull + barrier.slope(iterate.sample.g, iterate.gaps, mu, targets)
        direction = system.direction(residual, current.defect, targets)
        gradient = barrier.slope(iterate.sample.g, iterate.gaps, mu, mu)
        slope = float(gradient.dot(direction.w) + barrier.softness * mu * iterate.y.dot(direction.y))
        if not math.isfinite(slope):
            return None
        search = LineSearch(barrier, self._filter, iterate, current, mu)
        if not _is_negligible(direction.w, iterate):
            return search.search(direction, slope, lambda defect: system.direction(residual, defect, targets))
        length = longest_step(iterate.gaps, direction.gaps, search.fraction)
        return Accepted(trial_along(barrier, iterate, direction, length, mu), direction, length)

    def _moved(self, step: Accepted) -> Iterate:
        iterate, (trial, direction, length), mu = self._iterate, step, self._rule.mu
        z = iterate.z + longest_step(iterate.z, direction.z, max(0.99, 1 - mu)) * direction.z
        z = np.clip(z, mu / _MULTIPLIER_SPREAD / trial.gaps, mu * _MULTIPLIER_SPREAD / trial.gaps)
        sample = self._nlp.evaluate(trial.w[: self._nlp.n], trial.c)
        return Iterate(sample, trial.w, trial.gaps, iterate.y + length * direction.y, z)

    def _restored(self) -> Generator[Step, None, bool]:
        left, mu, self._system = self._current(), self._rule.mu, None
        self._restorations += 1
        if self._restorations > _MAX_RESTORATIONS:
            return False
        self._filter.add(left)

        def is_enough(trial: Trial) -> bool:
            return trial.violation <= _RESTORED * left.violation and self._filter.admits(trial)

        iterate, is_restored = yield from restore(self._barrier, self._iterate, mu, is_enough)
        iterate = iterate._replace(z=np.minimum(mu / iterate.gaps, 1e3))
        self._iterate = with_fitted_multipliers(self._barrier, iterate) if is_restored else iterate
        return is_restored

    def estimate(self) -> Estimate:
        """A limit counts as active if a step towards μ = 0 would shrink its gap faster than its multiplier (Tapia)."""
        nlp, barrier, iterate = self._nlp, self._barrier, self._iterate
        system, self._system = self._system, None
        if nlp.run.is_system:
            return nlp.without_multipliers(iterate.sample)
        is_active = iterate.gaps < iterate.z
        if system is not None and len(iterate.gaps):
            before = system.iterate
            affine = system.affine_direction(barrier.pull(before), barrier.defect(before.sample.c, before.w))
            # A change far beyond the gap itself is rounding error, and shows nothing.
            is_active = np.where(np.abs(affine.gaps) < 3 * before.gaps, affine.gaps < -0.5 * before.gaps, is_active)
        multipliers = np.append(barrier.signed(iterate.z)[: nlp.n], iterate.y)
        sides = np.where(nlp.is_equation, -1, barrier.gathered(-barrier.signs * is_active)).astype(np.int8)
        return Estimate(iterate.sample, multipliers, sides)


def _is_negligible(step: Vector, iterate: Iterate) -> bool:
    sizes = np.abs(iterate.w)
    return bool((np.abs(step) <= 100 * EPS * np.maximum(sizes, 1e-3 * sizes.max() + 1e-30)).all())
