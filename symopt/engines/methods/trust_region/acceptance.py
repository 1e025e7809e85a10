"""How well a step kept the model's promise, also where the values of f are too noisy to tell."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.methods.trust_region.model import LocalModel
from symopt.engines.methods.trust_region.radius import POOR
from symopt.engines.noise import measured_noise
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run
from symopt.engines.truncated_cg import Proposal
from symopt.vectors import EPS

_MAX_POLE_UNKNOWNS = 100
_MAX_POLE_COST = 1e7  # operations in a gradient
SLOW_FALL = 1e-6  # of f in one step


def decrease_ratio(
    model: LocalModel, proposal: Proposal, trial: Point, noise: float, last_fall: float
) -> tuple[float, float]:
    """The actual decrease over the predicted one, and the rounding error of f, which may have been measured anew."""
    point, predicted = model.point, proposal.decrease
    if not is_usable(trial) or (trial.f < point.f and crosses_pole(model.run, point, trial)):
        return -math.inf, noise
    actual = point.f - trial.f
    if predicted > 10 * noise and actual > POOR * predicted:
        return actual / predicted, noise
    by_gradients = -0.5 * (point.g + trial.g).dot(trial.x - point.x)
    if (gap := abs(by_gradients - actual)) > noise and suspects_noise(model, proposal, by_gradients, gap, last_fall):
        noise = max(noise, measured_noise(model.run, point, proposal.step, model.weights))
    return decrease_under_noise(actual, by_gradients, predicted, noise) / predicted, noise


def decrease_under_noise(actual: float, by_gradients: float, predicted: float, noise: float) -> float:
    """Where the two differ only by the rounding error of f, the trapezium rule on the gradients is the more exact."""
    if abs(by_gradients - actual) > 2 * noise:
        return actual
    return by_gradients if by_gradients > POOR * predicted or actual > noise else 0.0


def suspects_noise(model: LocalModel, proposal: Proposal, by_gradients: float, gap: float, last_fall: float) -> bool:
    """Whether the gradients bear the model out, and the values miss it by so little that cancellation may be why."""
    holds = 0.5 < by_gradients / proposal.decrease < 1.5 or proposal.length < 1e-9 * model.extent
    precision = EPS + model.run.structure.tolerance
    is_small = gap < 1e-7 * abs(model.point.f) + 1e3 * precision * model.extent * model.extent
    return bool(holds and (is_small or last_fall < SLOW_FALL))


def crosses_pole(run: Run, point: Point, trial: Point) -> bool:
    """Whether f is infinite where a variable changes sign. From 10, x + 1/x must not jump to the negative side."""
    if len(point.x) > _MAX_POLE_UNKNOWNS or run.structure.polynomial or run.structure.gradient_cost > _MAX_POLE_COST:
        return False
    for k in np.flatnonzero(point.x * trial.x < 0)[:3]:
        crossing = point.x + point.x[k] / (point.x[k] - trial.x[k]) * (trial.x - point.x)
        crossing[k] = math.copysign(0, point.x[k])
        if math.isinf(run.at(crossing).f):
            return True
    return False
