"""Nonlinear conjugate gradients."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace
from symopt.engines.state import Point
from symopt.vectors import Vector

_DESCENT = 0.1  # of the slope of steepest descent; a direction with less has lost descent
_HZ_FLOOR = 0.4  # Hager and Zhang's η


@dataclass(frozen=True, kw_only=True)
class ConjugateGradient(Method):
    """d₊ = −z₊ + βd, where z = M⁻¹g and `beta` names the formula:

    - `fr`, Fletcher and Reeves (1964): g₊ᵀz₊/gᵀz
    - `pr`, Polak and Ribière (1969): yᵀz₊/gᵀz
    - `hs`, Hestenes and Stiefel (1952): yᵀz₊/dᵀy
    - `dy`, Dai and Yuan (1999): g₊ᵀz₊/dᵀy
    - `hz`, Hager and Zhang (2005, 2013): (yᵀz₊ − yᵀM⁻¹y·dᵀg₊/dᵀy)/dᵀy

    `clip` keeps β at or above 0 (for `hz`, a little below). The method restarts from −z₊ when d₊ is not downhill,
    after `restart`·n steps, and by Powell's test, |g₊ᵀz| ≥ `powell`·g₊ᵀz₊. None turns either of the last two off.
    The defaults needed the fewest evaluations on the problems of Moré, Garbow and Hillstrom.
    """

    length = "arbitrary"
    eta = 0.2
    beta: Literal["fr", "pr", "hs", "dy", "hz"] = "hs"
    clip: bool = True
    restart: float | None = 3.0
    powell: float | None = None

    @property
    def name(self) -> str:
        return f"cg-{self.beta}"

    def _validate(self) -> None:
        self._require(self.restart is None or self.restart > 0, "restart", "positive")
        self._require(self.powell is None or self.powell > 0, "powell", "positive")

    def direction_function(self, context: Workspace) -> Proposer:
        return _Recurrence(self, context)


class _Recurrence:
    def __init__(self, settings: ConjugateGradient, context: Workspace) -> None:
        self.settings, self.context = settings, context
        self.period = settings.restart * context.n if settings.restart else math.inf
        self.last: tuple[Vector, Vector, Vector] | None = None  # g, −z and d
        self.metric = context.metric
        self.age = 0

    def __call__(self, point: Point) -> Vector:
        g, downhill = point.g, self.context.downhill(point)
        self.age += 1
        direction = self._conjugate(g, downhill) if self.age < self.period else None
        if direction is None:
            direction, self.age = downhill, 0
        self.last, self.metric = (g, downhill, direction), self.context.metric
        return direction

    def _conjugate(self, g: Vector, downhill: Vector) -> Vector | None:
        """d₊, or None to restart."""
        if self.last is None:
            return None
        last_g, last_downhill, d = self.last
        if self.metric is not self.context.metric:
            last_downhill = -self.context.precondition(last_g)
        gz, last_gz, overlap = -float(g.dot(downhill)), -float(last_g.dot(last_downhill)), -float(g.dot(last_downhill))
        slope, last_slope = float(g.dot(d)), float(last_g.dot(d))
        if self.settings.powell is not None and abs(overlap) >= self.settings.powell * gz:
            return None
        beta = self._beta(gz, last_gz, overlap, slope, last_slope)
        if not beta or not beta * slope - gz <= -_DESCENT * gz:
            return None
        direction = beta * d
        direction += downhill
        return direction

    def _beta(self, gz: float, last_gz: float, overlap: float, slope: float, last_slope: float) -> float:
        formula, yz, dy = self.settings.beta, gz - overlap, slope - last_slope
        denominator = last_gz if formula in ("fr", "pr") else dy
        if not denominator > 0:
            return 0.0
        beta, least = (gz if formula in ("fr", "dy") else yz) / denominator, 0.0
        if formula == "hz":
            beta -= (gz - 2 * overlap + last_gz) / dy * (slope / dy)
            least = -_HZ_FLOOR * min(1.0, math.sqrt(gz / last_gz))
        return max(beta, least) if self.settings.clip else beta
