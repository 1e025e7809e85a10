"""The trust radius, and how each step changes it."""

from __future__ import annotations

import math
from typing import NamedTuple

from symopt.engines.state import Point
from symopt.engines.truncated_cg import Proposal

# Ratios of the actual decrease to the predicted one (Nocedal and Wright, Numerical Optimization, algorithm 4.1).
ACCEPTED, POOR, GOOD = 1e-4, 0.25, 0.75
GROWTH, _MAX_GROWTH = 2.0, 1e4


class Radius(NamedTuple):
    size: float
    growth: float = GROWTH

    def after(self, point: Point, proposal: Proposal, trial: Point, ratio: float) -> Radius:
        size = self.size if self.size < math.inf else proposal.length * (100 if proposal.interior else 1)
        if ratio > GOOD:
            return Radius(max(size, self.growth * proposal.length), accelerated_growth(self.growth, proposal, ratio))
        if ratio >= POOR:
            return Radius(size)
        return Radius(interpolated_shrinking(point, proposal, trial) * min(proposal.length, size))


def accelerated_growth(growth: float, proposal: Proposal, ratio: float) -> float:
    """While the model is exact out to the boundary, the radius is far too small, and doubling is too slow."""
    return min(2 * growth, _MAX_GROWTH) if not proposal.interior and 0.98 < ratio < 1.5 else GROWTH


def interpolated_shrinking(point: Point, proposal: Proposal, trial: Point) -> float:
    """The lowest point of the parabola through a poor step's two values, as a part of the step (Moré, 1978)."""
    slope = point.g.dot(proposal.step)
    bend = trial.f - point.f - slope
    return min(max(-slope / (2 * bend), 0.1), 0.5) if bend > 0 else 0.25
