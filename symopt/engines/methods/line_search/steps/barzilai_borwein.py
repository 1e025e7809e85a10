"""Steps for steepest descent from the curvature that the last step met."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.interpolation import shortened
from symopt.engines.methods.line_search.steps.ray import Ray, Trial


@dataclass(frozen=True, kw_only=True)
class BarzilaiBorwein(Rule):
    """α = sᵀMs/sᵀy (`long`) or sᵀy/yᵀM⁻¹y (`short`), or each in turn.

    The step is shortened until φ(α) ≤ F + σαφ′(0), F being the highest of the last `memory` values, so f may rise
    for a while. Source: Barzilai and Borwein (1988); the safeguard is that of Grippo, Lampariello and Lucidi (1986).
    """

    name = "barzilai-borwein"
    monotone = False
    formula: Literal["long", "short", "alternate"] = "alternate"
    memory: int = 10
    sigma: float = 1e-4
    max_trials: int = 60

    def _validate(self) -> None:
        self._require(self.memory >= 1, "memory", "at least 1")
        self._require_fraction("sigma")
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        return _SpectralSteps(self)


class _SpectralSteps:
    def __init__(self, settings: BarzilaiBorwein) -> None:
        self.settings = settings
        self.values: deque[float] = deque(maxlen=int(settings.memory))
        self.last: tuple[Trial, Trial] | None = None
        self.long = settings.formula != "short"

    def __call__(self, line: Ray) -> float | None:
        origin = line.origin
        self.values.append(origin.value)
        allowance = max(self.values) - origin.value
        step = self._secant_step(origin.slope) or line.initial
        for _ in range(self.settings.max_trials):
            trial = line.at(step)
            rise = line.rise(origin, trial)
            if rise <= allowance + self.settings.sigma * step * origin.slope:
                self.last = (origin, trial) if line.smooth else None  # a bent step is not a multiple of d
                return step
            step = shortened(origin, trial, rise)
        return None

    def _secant_step(self, slope: float) -> float | None:
        """Both formulas follow from slopes, since along d = −M⁻¹g they are −gᵀM⁻¹g, −g₊ᵀM⁻¹g and now −g₊ᵀM⁻¹g₊."""
        if self.last is None:
            return None
        before, after = self.last
        turn, change = after.slope - before.slope, 2 * after.slope - before.slope - slope  # dᵀy and yᵀM⁻¹y
        if not turn > 0:
            return None
        long, short = -before.slope / turn, turn / change if change > 0 else math.inf
        step = after.step * (long if self.long else min(short, long))
        self.long ^= self.settings.formula == "alternate"
        return step
