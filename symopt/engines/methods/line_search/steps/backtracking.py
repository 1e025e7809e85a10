"""Rules that ask only for a decrease in value."""

from __future__ import annotations

import math
from dataclasses import dataclass

from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.interpolation import shortened
from symopt.engines.methods.line_search.steps.ray import Ray


@dataclass(frozen=True, kw_only=True)
class Backtracking(Rule):
    """Multiply α by `shrink` until φ(α) < φ(0).

    For teaching: the decreases can dwindle so fast that the iterates stop short of a minimum.
    Source: Gould, *Linesearch methods for unconstrained optimization*.
    """

    name = "backtracking"
    only_shrinks = True
    shrink: float = 0.5
    max_trials: int = 100

    def _validate(self) -> None:
        self._require_fraction("shrink")
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        return self._search

    def _search(self, line: Ray) -> float | None:
        step = line.initial
        for _ in range(self.max_trials):
            trial = line.at(step)
            if trial.value < line.origin.value:
                return step
            if not line.moves(trial):
                break
            step *= self.shrink
        return None


@dataclass(frozen=True, kw_only=True)
class Armijo(Rule):
    """Multiply α by `shrink` until φ(α) ≤ φ(0) + σαφ′(0).

    With `interpolate`, the next α minimises a parabola through φ(0), φ′(0) and φ(α) instead. `initial` replaces the
    first trial that the method suggests. Source: Armijo (1966); Gould, *Linesearch methods*.
    """

    name = "armijo"
    only_shrinks = True
    sigma: float = 1e-4
    shrink: float = 0.5
    interpolate: bool = False
    initial: float | None = None
    max_trials: int = 100

    def _validate(self) -> None:
        self._require_fraction("sigma")
        self._require_fraction("shrink")
        self._require(self.initial is None or self.initial > 0, "initial", "positive")
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        return self._search

    def _search(self, line: Ray) -> float | None:
        step = self.initial or line.initial
        for _ in range(self.max_trials):
            trial = line.at(step)
            if line.decreases(trial, self.sigma):
                return step
            if not line.moves(trial):
                break
            rise = line.rise(line.origin, trial)
            step = shortened(line.origin, trial, rise) if self.interpolate else step * self.shrink
        return None


@dataclass(frozen=True, kw_only=True)
class Goldstein(Rule):
    """Find α with φ(0) + (1 − σ)αφ′(0) ≤ φ(α) ≤ φ(0) + σαφ′(0), by expanding and then bisecting.

    The left inequality rules out steps that are too short. Source: Goldstein (1965); Nesterov, *Lectures*, §1.2.
    """

    name = "goldstein"
    sigma: float = 0.1
    max_trials: int = 60

    def _validate(self) -> None:
        self._require_fraction("sigma", 0.5)
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        return self._search

    def _search(self, line: Ray) -> float | None:
        short, long, step = 0.0, math.inf, line.initial
        for _ in range(self.max_trials):
            trial = line.at(step)
            rise = line.rise(line.origin, trial)
            if not line.decreases(trial, self.sigma):
                if not line.moves(trial):
                    break
                long = step
            elif rise < (1 - self.sigma) * step * line.origin.slope:
                short = step
            else:
                return step
            if long == math.inf:
                step *= 4
            else:
                step = (short + long) / 2 if short else shortened(line.origin, trial, rise)
        return short or None
