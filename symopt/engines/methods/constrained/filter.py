"""The filter line search of Wächter and Biegler (2006), with second-order corrections."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symopt.engines.methods.constrained.barrier import Barrier, Direction, Iterate, longest_step
from symopt.vectors import EPS, Vector

# Their constants.
_VIOLATION_MARGIN, _VALUE_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8
_VIOLATION_POWER, _VALUE_POWER = 1.1, 2.3  # of the switching condition
_MAX_CORRECTIONS, _CORRECTION_GAIN = 4, 0.99
# Against the first violation. Theirs allows 1e4, from where the way back is often one of very short steps.
_MAX_VIOLATION, _SMALL_VIOLATION = 10.0, 1e-4
_MAX_HALVINGS = 50
_MAX_RISE = 1e5  # of the barrier function in one step, against its size


class Trial(NamedTuple):
    w: Vector
    gaps: Vector
    c: Vector
    defect: Vector
    violation: float  # θ = ‖c − s‖₁
    value: float  # φ, the barrier function


class Accepted(NamedTuple):
    trial: Trial
    direction: Direction
    length: float


def trial_at(barrier: Barrier, w: Vector, gaps: Vector, f: float, c: Vector, y: Vector, mu: float) -> Trial:
    defect = barrier.defect(c, w, y, mu)
    value = f + mu * (barrier.penalty(gaps) + 0.5 * barrier.softness * y.dot(y))
    return Trial(w, gaps, c, defect, float(np.abs(defect).sum()), value)


def trial_along(barrier: Barrier, iterate: Iterate, direction: Direction, length: float, mu: float) -> Trial:
    w, gaps = barrier.box.project(iterate.w + length * direction.w), iterate.gaps + length * direction.gaps
    f, c = barrier.nlp.values(w[: barrier.n])
    if not barrier.nlp.is_linear:
        w, gaps = with_slacks_reset(barrier, w, gaps, c)
    return trial_at(barrier, w, gaps, f, c, iterate.y + length * direction.y, mu)


def with_slacks_reset(barrier: Barrier, w: Vector, gaps: Vector, c: Vector) -> tuple[Vector, Vector]:
    """A row that is further from its one limit than its slack is takes the slack along, which improves θ and φ."""
    both = np.concatenate([w[: barrier.n], c])
    actual = barrier.gaps(both)
    is_wider = barrier.is_one_sided & (barrier.at >= barrier.n) & (actual > gaps)
    w[barrier.at[is_wider]] = both[barrier.at[is_wider]]
    return w, np.where(is_wider, actual, gaps)


class Filter:
    """Pairs (θ, φ) that a new point must improve on, each in one of the two."""

    def __init__(self, first_violation: float) -> None:
        self._most_violation = _MAX_VIOLATION * max(1.0, first_violation)
        self.small_violation = _SMALL_VIOLATION * max(1.0, first_violation)
        self._pairs: list[tuple[float, float]] = []

    def clear(self) -> None:
        self._pairs = []

    def add(self, trial: Trial) -> None:
        self._pairs.append(_with_margins(trial))

    def admits(self, trial: Trial) -> bool:
        is_bounded = trial.violation <= self._most_violation and math.isfinite(trial.value)
        return is_bounded and all(_improves(trial, *pair) for pair in self._pairs)


def _with_margins(trial: Trial) -> tuple[float, float]:
    return (1 - _VIOLATION_MARGIN) * trial.violation, trial.value - _VALUE_MARGIN * trial.violation


def _improves(trial: Trial, violation: float, value: float) -> bool:
    return trial.violation < violation or trial.value <= value + 10 * EPS * abs(value)


class LineSearch:
    """One search from `current`. `slope` is that of φ along `direction`."""

    def __init__(self, barrier: Barrier, pairs: Filter, iterate: Iterate, current: Trial, mu: float) -> None:
        self._barrier, self._filter, self._iterate, self._current, self._mu = barrier, pairs, iterate, current, mu
        self.fraction = max(0.99, 1 - mu)

    def search(self, direction: Direction, slope: float, corrected: Callable[[Vector], Direction]) -> Accepted | None:
        """`corrected` gives the direction for another defect."""
        length, least = longest_step(self._iterate.gaps, direction.gaps, self.fraction), self._least_length(slope)
        for halvings in range(_MAX_HALVINGS):
            trial = trial_along(self._barrier, self._iterate, direction, length, self._mu)
            if self._accepts(trial, length, slope):
                return Accepted(trial, direction, length)
            is_curved = not self._barrier.nlp.is_linear and self._current.violation <= trial.violation < math.inf
            if (
                not halvings
                and is_curved
                and (accepted := self.second_order_correction(trial, length, slope, corrected))
            ):
                return accepted
            if (length := length / 2) < least:
                break
        return None

    def second_order_correction(
        self, trial: Trial, length: float, slope: float, corrected: Callable[[Vector], Direction]
    ) -> Accepted | None:
        """Bend the step back to the rows, whose curvature would otherwise reject it even near a solution."""
        defect, taken = self._current.defect, length
        for _ in range(_MAX_CORRECTIONS):
            defect, before = taken * defect + trial.defect, trial.violation
            direction = corrected(defect)
            taken = longest_step(self._iterate.gaps, direction.gaps, self.fraction)
            trial = trial_along(self._barrier, self._iterate, direction, taken, self._mu)
            if self._accepts(trial, length, slope):
                return Accepted(trial, direction, taken)
            if not trial.violation < _CORRECTION_GAIN * before:
                break
        return None

    def _accepts(self, trial: Trial, length: float, slope: float) -> bool:
        """A step that was not taken for its decrease in φ puts the point that it leaves into the filter."""
        current = self._current
        if not self._filter.admits(trial) or trial.value - current.value > _MAX_RISE * max(10, abs(current.value)):
            return False
        least = _power(current.violation, _VIOLATION_POWER)
        promises_decrease = slope < 0 and length * _power(-slope, _VALUE_POWER) > least
        decreases = promises_decrease and _improves(trial, 0.0, current.value + _ARMIJO * length * slope)
        if promises_decrease and current.violation <= self._filter.small_violation:
            return decreases
        if (is_better := _improves(trial, *_with_margins(current))) and not decreases:
            self._filter.add(current)
        return is_better

    def _least_length(self, slope: float) -> float:
        """Below this, the linear models promise too little for any of the tests."""
        violation, least = self._current.violation, _VIOLATION_MARGIN
        if slope < 0:
            least = min(least, _VALUE_MARGIN * violation / -slope)
            if violation <= self._filter.small_violation:
                least = min(least, _power(violation, _VIOLATION_POWER) / _power(-slope, _VALUE_POWER))
        return 0.05 * least


def _power(base: float, exponent: float) -> float:
    return np.float64(base) ** exponent  # which overflows to infinity, where Python's would raise
