"""The approximate Wolfe search, which steers by slopes alone."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import islice

from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.interpolation import secant_root, shortened
from symopt.engines.methods.line_search.steps.ray import Ray, Trial

_GROWTH = 5.0  # this and the next are Hager and Zhang's ρ and γ
_MUST_SHRINK = 0.66

# Yields each trial that it makes, and returns the ends of an interval over which φ′ turns from negative to positive.
_Narrowing = Generator[Trial, None, tuple[Trial, Trial]]


@dataclass(frozen=True, kw_only=True)
class HagerZhang(Rule):
    """Find α with φ′(α) ≥ ηφ′(0) and either Armijo's condition or its approximation by slopes.

    The approximation is φ′(α) ≤ (2σ − 1)φ′(0). It counts only where φ(α) is within ε|φ(0)| of φ(0), and so goes on
    working when differences of f are rounding noise. Source: Hager and Zhang (2005).
    """

    name = "hager-zhang"
    sigma: float = 0.1
    eta: float | None = None
    epsilon: float = 1e-10
    max_trials: int = 50

    def _validate(self) -> None:
        self._require_fraction("sigma", 0.5)
        self._require(self.eta is None or self.sigma < self.eta < 1, "eta", "strictly between sigma and 1")
        self._require(self.epsilon >= 0, "epsilon", "at least 0")
        self._require_trials(self.max_trials)

    def _begin(self) -> Search:
        return self._search

    def _search(self, line: Ray) -> float | None:
        best = origin = line.origin
        noise = self.epsilon * abs(origin.value)
        for trial in islice(_Bracket(line, self.sigma, noise).trials(), self.max_trials):
            sufficient = line.decreases(trial, self.sigma)
            nearly = abs(trial.value - origin.value) <= noise and trial.slope <= (2 * self.sigma - 1) * origin.slope
            if (sufficient or nearly) and trial.slope >= (self.eta or 0.9) * origin.slope:
                return trial.step
            if sufficient and trial.value < best.value:
                best = trial
        return best.step or None


class _Bracket:
    """Trials that narrow [a, b], where φ′(a) < 0 ≤ φ′(b) and φ(a) is not too high."""

    def __init__(self, line: Ray, sigma: float, noise: float) -> None:
        self.line, self.sigma, self.noise = line, sigma, noise

    def _too_high(self, trial: Trial) -> bool:
        """Above Armijo's line, not just above φ(0): the interval must not close on a dip that is too shallow."""
        return not self.line.decreases(trial, self.sigma) and abs(trial.value - self.line.origin.value) > self.noise

    def trials(self) -> Iterator[Trial]:
        a, b = yield from self._expand()
        while a.step < (a.step + b.step) / 2 < b.step:
            width = b.step - a.step
            a, b = yield from self._double_secant(a, b)
            if b.step - a.step > _MUST_SHRINK * width:
                a, b = yield from self._update(a, b, (a.step + b.step) / 2)

    def _expand(self) -> _Narrowing:
        a, step = self.line.origin, self.line.initial
        while True:
            yield (trial := self.line.at(step))
            if self._too_high(trial):
                return (yield from self._bisect(a, trial))
            if trial.slope >= 0:
                return a, trial
            a, step = trial, _GROWTH * step

    def _double_secant(self, a: Trial, b: Trial) -> _Narrowing:
        """A secant step, and another from the end that moved, so that both ends close in."""
        step = secant_root(a, b)
        new_a, new_b = yield from self._update(a, b, step)
        if step == new_b.step:
            return (yield from self._update(new_a, new_b, secant_root(b, new_b)))
        if step == new_a.step:
            return (yield from self._update(new_a, new_b, secant_root(a, new_a)))
        return new_a, new_b

    def _update(self, a: Trial, b: Trial, step: float) -> _Narrowing:
        if not a.step < step < b.step:
            return a, b
        yield (trial := self.line.at(step))
        if trial.slope >= 0:
            return a, trial
        if not self._too_high(trial):
            return trial, b
        return (yield from self._bisect(a, trial))

    def _bisect(self, a: Trial, b: Trial) -> _Narrowing:
        """φ is too high at b: find where it rises. A gross overshoot is cut first, since secants there only creep."""
        while not b.slope >= 0 or (not a.step and self._too_high(b)):
            yield (trial := self.line.at((a.step + b.step) / 2 if a.step else shortened(a, b, b.value - a.value)))
            a, b = (trial, b) if trial.slope < 0 and not self._too_high(trial) else (a, trial)
        return a, b
