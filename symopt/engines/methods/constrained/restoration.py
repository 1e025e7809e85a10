"""Feasibility restoration: Levenberg-Marquardt steps on ½‖c − s‖² in the barrier, until the filter admits a point."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

import numpy as np

from symopt.engines.methods.constrained.barrier import Barrier, Direction, Iterate, longest_step
from symopt.engines.methods.constrained.filter import Trial, trial_along
from symopt.engines.methods.constrained.newton import InertiaCorrection
from symopt.engines.state import Step

_MAX_STEPS = 25  # after which a trust region on the violation does better
_BARRIER_SHARE, _LEAST_BARRIER_SHARE = 0.1, 1e-6  # μ times the number of gaps, against ‖c − s‖²
_SLOW = 0.8  # a step that leaves this share of ‖c − s‖² calls for the rows' own curvature (Fletcher and Xu, 1987)
_FIRST_DAMPING = 1e-3
_MAX_HALVINGS = 30


def restore(
    barrier: Barrier, iterate: Iterate, outer_mu: float, is_enough: Callable[[Trial], bool]
) -> Generator[Step, None, tuple[Iterate, bool]]:
    """The point at which it ends, and whether that is good enough."""
    nlp, correction = barrier.nlp, InertiaCorrection(barrier)
    defect = barrier.defect(iterate.sample.c, iterate.w)
    # The objective is divided by this, which brings the multipliers near 1.
    softness, count = float(np.abs(defect).max()), max(1, len(iterate.gaps))
    if not softness:  # the slacks are met, and only the filter stands in the way
        return iterate, False
    value = 0.5 * defect.dot(defect) / softness
    mu, damping, is_slow = _BARRIER_SHARE * value / count, _FIRST_DAMPING * min(1.0, 1 / softness), False
    iterate = iterate._replace(y=np.zeros(nlp.m), z=mu / iterate.gaps)
    for _ in range(_MAX_STEPS):
        matrix = nlp.saddle_matrix(iterate.sample, defect / softness if is_slow else None, 0.0)
        if (system := correction.factored(matrix, iterate, softness, damping)) is None:
            break
        push = barrier.slope(np.zeros(nlp.n), iterate.gaps, mu, mu)
        direction = system.direction(push, defect, mu)._replace(y=iterate.y)
        slope = (push + barrier.pull(iterate._replace(y=defect / softness))).dot(direction.w)
        trial, length, halvings = _backtracked(barrier, iterate, direction, slope, softness, mu, outer_mu)
        if trial is not None and (sample := nlp.evaluate(trial.w[: nlp.n], trial.c)).is_finite:
            z = iterate.z + longest_step(iterate.z, direction.z, 0.99) * direction.z
            iterate, defect = Iterate(sample, trial.w, trial.gaps, iterate.y, z), trial.defect
            yield nlp.step(sample, iterate.y, np.zeros(nlp.n), length)
            if is_enough(trial):
                return iterate, True
        before, value = value, 0.5 * defect.dot(defect) / softness
        is_slow, damping = value > _SLOW * before, damping * (2.0 ** min(halvings, 4) if halvings else 0.1)
        if trial is None or -slope <= max(0.1 * mu * count, 1e-7 * value):
            if mu * count <= _LEAST_BARRIER_SHARE * value and (trial is None or -slope <= 1e-7 * value):
                break
            mu *= 0.1
    return iterate, False


def _backtracked(
    barrier: Barrier, iterate: Iterate, direction: Direction, slope: float, softness: float, mu: float, outer_mu: float
) -> tuple[Trial | None, float, int]:
    defect = barrier.defect(iterate.sample.c, iterate.w)
    merit = 0.5 * defect.dot(defect) / softness + mu * barrier.penalty(iterate.gaps)
    length = longest_step(iterate.gaps, direction.gaps, 0.99)
    for halvings in range(_MAX_HALVINGS):
        trial = trial_along(barrier, iterate, direction, length, outer_mu)
        reached = 0.5 * trial.defect.dot(trial.defect) / softness + mu * barrier.penalty(trial.gaps)
        if math.isfinite(trial.value) and reached <= merit + 1e-4 * length * slope:
            return trial, length, halvings
        length /= 2
    return None, length, _MAX_HALVINGS
