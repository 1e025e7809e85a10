"""Rules that close in on a minimiser of φ by safeguarded interpolation."""

from __future__ import annotations

import math
from dataclasses import dataclass

from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.interpolation import (
    cubic_minimizer,
    power_minimizer,
    quadratic_minimizer,
    secant_root,
)
from symopt.engines.methods.line_search.steps.ray import Ray, Trial

_MUST_SHRINK = 0.66  # of the bracket, in two trials; Moré and Thuente's figure
_MAX_GROWTH = 10.0  # of the last advance, while there is no bracket
_MIN_ADVANCE = 1e-3  # of the bracket: a model fitted to a huge value puts its minimum too near the low end
_NARROW = 1e-10  # a bracket of this relative width holds a kink, a jump or only rounding noise


@dataclass(frozen=True, kw_only=True)
class Wolfe(Rule):
    """Find α with φ(α) ≤ φ(0) + σαφ′(0) and |φ′(α)| ≤ η|φ′(0)|, the strong Wolfe conditions.

    `eta` is by default what suits the method: 0.9, or less for those that need accurate steps. Where φ has kinks, no
    α need satisfy the second condition, and it is relaxed to φ′(α) ≥ ηφ′(0). Source: Moré and Thuente (1994).
    """

    name = "wolfe"
    sigma: float = 1e-4
    eta: float | None = None
    max_trials: int = 40

    def _validate(self) -> None:
        self._require_fraction("sigma")
        self._require(self.eta is None or self.sigma < self.eta < 1, "eta", "strictly between sigma and 1")
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        eta = self.eta or (0.9 if self.sigma < 0.9 else (1 + self.sigma) / 2)
        return lambda line: _close_in(line, self.sigma, eta, self.max_trials, relax_at_kinks=True)


@dataclass(frozen=True, kw_only=True)
class Exact(Rule):
    """Minimise φ, until |φ′(α)| ≤ `tolerance`·|φ′(0)|. On a quadratic this is the Cauchy step, −gᵀd/dᵀAd.

    Source: Cauchy (1847); Herberg, *Nonlinear Optimization*.
    """

    name = "exact"
    tolerance: float = 1e-8
    max_trials: int = 60

    def _validate(self) -> None:
        self._require_fraction("tolerance")
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        return self._search

    def _search(self, line: Ray) -> float | None:
        curvature = line.constant_curvature()
        if curvature is not None and curvature > 0 and line.value(cauchy := -line.origin.slope / curvature) < math.inf:
            return cauchy
        return _close_in(line, 0.0, self.tolerance, self.max_trials, relax_at_kinks=False)


def _close_in(line: Ray, sigma: float, eta: float, max_trials: int, *, relax_at_kinks: bool) -> float | None:
    """A step that meets the Wolfe conditions or, failing that, the lowest that meets Armijo's.

    `low` is that lowest trial. φ falls from it towards `far`, the other end of the bracket once there is one.
    """
    low, far, step = line.origin, None, line.initial
    flat = -eta * line.origin.slope
    widths = (math.inf, math.inf)
    retreat = 1.0
    for _ in range(max_trials):
        trial = line.at(step)
        sufficient, rise = line.decreases(trial, sigma), line.rise(low, trial)
        if sufficient and trial.slope >= -flat and (trial.slope <= flat or (relax_at_kinks and not line.smooth)):
            return step
        if trial.value == math.inf:
            retreat = max(retreat / 2, _MIN_ADVANCE) if low is line.origin else 0.5
            far, step = trial, low.step + retreat * (step - low.step)
        elif not sufficient or rise > 0:
            if not line.moves(trial):
                break
            far, step = trial, _after_overshoot(low, trial, rise, sigma * line.origin.slope if rise <= 0 else 0.0)
        elif trial.slope * low.slope < 0:
            low, far, step = trial, low, _after_turn(low, trial, rise)
        else:
            low, step = trial, _after_descent(low, trial, rise, far, line)
        if far is not None:
            width = abs(far.step - low.step)
            if width <= _NARROW * low.step:
                break
            if width > _MUST_SHRINK * widths[0] or not min(low.step, far.step) < step < max(low.step, far.step):
                step = (low.step + far.step) / 2
            widths = (widths[1], width)
    return low.step or None


def _after_overshoot(low: Trial, trial: Trial, rise: float, tilt: float) -> float:
    """The trial is too high. If it is only above Armijo's line, of slope `tilt`, model φ less that line."""
    width = trial.step - low.step
    low, trial = low._replace(slope=low.slope - tilt), trial._replace(slope=trial.slope - tilt)
    rise -= tilt * width
    step = power_minimizer(low, trial, rise)
    if math.isnan(step):
        cubic, quadratic = cubic_minimizer(low, trial, rise), quadratic_minimizer(low, trial, rise)
        step = cubic if abs(cubic - low.step) < abs(quadratic - low.step) else (cubic + quadratic) / 2
    return low.step + _MIN_ADVANCE * width if (step - low.step) / width < _MIN_ADVANCE else step


def _after_turn(low: Trial, trial: Trial, rise: float) -> float:
    """The trial is lower and the slope has changed sign, so a minimiser lies between the two."""
    cubic, secant = cubic_minimizer(low, trial, rise), secant_root(low, trial)
    return cubic if abs(cubic - trial.step) >= abs(secant - trial.step) else secant


def _after_descent(low: Trial, trial: Trial, rise: float, far: Trial | None, line: Ray) -> float:
    """The trial is lower and φ is still falling, so go on beyond it."""
    advance = trial.step - low.step
    if abs(trial.slope) >= abs(low.slope):
        if far is None:
            return trial.step + _MAX_GROWTH * advance
        return cubic_minimizer(trial, far, line.rise(trial, far))
    cubic = (cubic_minimizer(low, trial, rise) - trial.step) / advance
    secant = (secant_root(low, trial) - trial.step) / advance
    cubic = cubic if cubic > 0 else math.inf
    if far is None:
        return trial.step + min(max(cubic, secant), _MAX_GROWTH) * advance
    return trial.step + min(cubic, secant, _MUST_SHRINK * (far.step - trial.step) / advance) * advance
