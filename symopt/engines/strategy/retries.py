"""Trying a model again from its start. A long step can land on a plateau, in a valley with no end, or beyond a pole."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symopt.engines.methods.trust_region.iteration import Policy
from symopt.engines.outcome import Attempt, Outcome
from symopt.engines.scaling import is_vanishing
from symopt.engines.state import Point, Status
from symopt.engines.strategy.attempts import Setting, attempt, name_of
from symopt.linalg.norms import largest
from symopt.protocol import WithDivisors
from symopt.vectors import Vector

_EXACT_FIT = 1e-24  # of the first sum of squares
_FAR = 30  # times the largest variable at the start
_IDLE = 1e-12  # of the gain so far
_SHORT_RADIUS = 0.1


def may_have_overstepped(setting: Setting, outcome: Outcome) -> bool:
    """As after a stall, in a fit whose end is not a strict minimum, or where variables have ended far out."""
    is_worth_it = (setting.run.is_cheap or not outcome.status.success) and has_strayed(outcome.point, setting.start)
    return _may_be_bettered(setting, outcome) and (is_worth_it or _is_cheap_to_retry(setting, outcome))


def may_need_exact_hessian(setting: Setting, outcome: Outcome) -> bool:
    return _may_be_bettered(setting, outcome) and _is_cheap_to_retry(setting, outcome)


def _may_be_bettered(setting: Setting, outcome: Outcome) -> bool:
    if outcome.is_clean or setting.run.structure.quadratic:
        return False
    return not (outcome.status.success and is_exact_fit(outcome.point, setting.start))


def _is_cheap_to_retry(setting: Setting, outcome: Outcome) -> bool:
    run, structure = setting.run, setting.run.structure
    return run.is_cheap and (structure.least_squares or (outcome.status is Status.STALLED and not structure.kinks))


def has_strayed(point: Point, start: Point) -> bool:
    """Whether some variables, but not all, are far out where they have no slope."""
    is_far = np.abs(point.x) > _FAR * (largest(start.x) or 1.0)
    is_idle = is_far & (abs(point.g * point.x) <= _IDLE * (start.f - point.f))
    return bool(is_idle.any() and not is_idle.all())


def is_exact_fit(point: Point, start: Point) -> bool:
    """No attempt can better an f that the rounding of x explains or, at the origin, is negligible beside its start."""
    if is_vanishing(point.x, start.x).all():
        return abs(point.f) <= _EXACT_FIT * start.f
    return abs(point.f) <= 1e-12 * float(abs(point.g) @ abs(point.x))


def with_relative_steps(setting: Setting, first: Outcome) -> Attempt:
    """A variable that hardly matters at the start, such as the rate of a small term, is then not thrown far."""
    outcome = yield from _cautiously(setting, setting.policy._replace(relative=True))
    if outcome.status is Status.STALLED and outcome.point.f < first.point.f:  # such steps hold back values near 0
        return (yield from attempt(setting.run, outcome.point, setting.policy))
    return outcome


def with_exact_hessian(setting: Setting, first: Outcome) -> Attempt:
    """Far from a good fit the residuals are large, and the Gauss-Newton matrix leaves out most of the curvature."""
    return _cautiously(setting, setting.policy._replace(matrix="newton"))


def _cautiously(setting: Setting, policy: Policy) -> Attempt:
    setting.run.method = name_of(setting.run.objective, policy)
    policy = policy._replace(first_radius=_SHORT_RADIUS, extrapolates=False, leave_if_indefinite=False)
    return attempt(setting.run, setting.start, policy)


def has_changed_sides(setting: Setting, outcome: Outcome) -> bool:
    """Each row of V·t/(K + t) has a pole at a negative K, with a poor minimum beyond it. Yet some fits must cross a
    pole, and some poles cancel, so the first attempt goes where it likes."""
    run, objective = setting.run, setting.run.objective
    if not (run.is_cheap and isinstance(objective, WithDivisors)) or run.structure.polynomial:
        return False
    return objective.negative_divisors(setting.start.x) != objective.negative_divisors(outcome.point.x)


def on_one_side(setting: Setting, first: Outcome) -> Attempt:
    run, start, policy = setting
    with run.nested(_OneSided(run.objective, start.x), run.bounds) as inner:
        inner.gtol = run.gtol
        return (yield from attempt(inner, start, policy))


class _OneSided:
    """The objective, with a domain that ends at the poles around `x`."""

    def __init__(self, objective: Any, x: Vector) -> None:
        self._objective, self._count = objective, objective.negative_divisors(x)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._objective, name)

    def _inside(self, x: Vector, f: float) -> float:
        return f if self._objective.negative_divisors(x) == self._count else math.nan

    def value(self, x: Vector) -> float:
        return self._inside(x, self._objective.value(x))

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        f, g = self._objective.value_and_gradient(x)
        return self._inside(x, f), g
