"""A fixed step."""

from __future__ import annotations

import math
from dataclasses import dataclass

from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.ray import Ray

_MAX_HALVINGS = 100
_SIGMA = 0.01  # near the edge of stability, α = 2/L, f still falls, but by next to nothing


@dataclass(frozen=True, kw_only=True)
class Constant(Rule):
    """α = `step` in every iteration. With `steepest` this is explicit Euler on the gradient flow.

    A given step is taken whether f falls or not, and is shortened only where it would leave the domain. Without one,
    α is 1 for Newton's methods and 1/L for `steepest`, L being the largest curvature at the start; it is halved for
    good whenever it proves unsafe. Source: Nesterov, *Lectures*, §1.2.
    """

    name = "constant"
    monotone = False
    step: float | None = None

    def _validate(self) -> None:
        self._require(self.step is None or self.step > 0, "step", "positive")

    def _begin(self) -> Search:
        return _SafeStep() if self.step is None else self._given_step

    def _given_step(self, line: Ray) -> float | None:
        assert self.step is not None
        steps = (self.step * 0.5**halvings for halvings in range(_MAX_HALVINGS))
        return next((step for step in steps if line.value(step) < math.inf), None)


class _SafeStep:
    def __init__(self) -> None:
        self.fraction = 1.0

    def __call__(self, line: Ray) -> float | None:
        for halvings in range(_MAX_HALVINGS):
            fraction = self.fraction * 0.5**halvings
            trial = line.at(fraction * line.initial)
            if line.decreases(trial, _SIGMA):
                self.fraction = fraction
                return trial.step
            if not line.moves(trial):
                break
        return None
