"""Looking for a better feasible point along a direction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symopt.engines.constrained.nlp import Estimate, Nlp
from symopt.engines.constrained.residuals import Sizes
from symopt.vectors import Mask, Vector

_LENGTHS = (1.0, 0.1, 1e-2, 1e-3, 1e-5)  # of the variables' reach
_MAX_PROJECTION_STEPS = 12
_FEASIBLE = 1e-12
_NOISE = 1e-13  # of f and its terms
_FARTHEST, _FAR = 1e20, 1e3  # times the variables' reach


class Probe(NamedTuple):
    x: Vector
    gain: float  # in f
    noise: float


class Prober:
    """Trial points are brought back to the `held` limits, and inside all others."""

    def __init__(self, nlp: Nlp, estimate: Estimate, sizes: Sizes, held: Mask) -> None:
        self._nlp, self._estimate, self._sizes, self._held = nlp, estimate, sizes, held
        sample = estimate.sample
        terms = sizes.level + np.abs(sample.g * sample.x).sum() + np.abs(estimate.y).dot(sizes.limits[nlp.n :])
        self._noise = _NOISE * (abs(sample.f) + terms)
        nearest = np.where(estimate.multipliers > 0, nlp.upper, nlp.lower)
        self._gap = np.abs(estimate.multipliers * (nearest - sample.both)).sum(where=np.isfinite(nearest))

    def way_down(self, direction: Vector, follows_slope: bool = False) -> Vector | None:
        """A point that is lower than the slope and the rounding error here can explain, on either side."""
        sample, residual = self._estimate.sample, self._estimate.residual
        direction = self._unit(direction)
        for step in (sign * length * direction for length in _LENGTHS for sign in (1, -1)):
            margin = self._noise + 4 * self._gap + (0 if follows_slope else 4 * abs(residual.dot(step)))
            if (self._nlp.is_small or self._lagrangian_gain(step) > margin) and (probe := self._at(step)):
                is_near = (
                    np.abs((probe.x - sample.x) / self._sizes.reach).max()
                    <= 10 * np.abs(step / self._sizes.reach).max()
                )
                if probe.gain > margin + probe.noise and is_near:
                    return probe.x
        return None

    def ray(self, direction: Vector) -> tuple[Vector | None, bool]:
        """The lowest of ever more distant points, and whether f goes on falling, or levels out, for ever."""
        direction, length, lowest, best = self._unit(direction), 1.0, None, 0.0
        while (probe := self._at(length * direction)) and probe.gain >= best - self._noise - probe.noise:
            has_levelled = probe.gain - best <= self._noise + 1e-3 * best
            if probe.gain > best + self._noise + probe.noise:
                lowest, best = probe.x, probe.gain
            is_far = np.abs((probe.x - self._estimate.sample.x) / self._sizes.reach).max() > 0.1 * length
            if not is_far:
                break
            if length >= _FARTHEST or (has_levelled and length >= _FAR):
                return probe.x, True
            length *= 10
        return lowest, False

    def _unit(self, direction: Vector) -> Vector:
        return direction / (np.abs(direction / self._sizes.reach).max() or 1.0)

    def _lagrangian_gain(self, step: Vector) -> float:
        """Along the straight line, which shows curvature without the cost of a projection."""
        sample = self._estimate.sample
        f, c = self._nlp.values(self._nlp.bounds.project(sample.x + step))
        return sample.f - f + np.sum(self._estimate.y * (sample.c - c), where=self._held[self._nlp.n :])

    def _at(self, step: Vector) -> Probe | None:
        """By Gauss-Newton steps of least length."""
        nlp, start = self._nlp, self._estimate.sample
        wanted, held = start.x + step, self._held.copy()
        targets = np.where(self._estimate.sides[nlp.n :] > 0, nlp.limits.upper, nlp.limits.lower)
        previous = math.inf
        for _ in range(_MAX_PROJECTION_STEPS):
            x = nlp.bounds.project(wanted)
            if not (sample := nlp.evaluate(x)).is_finite:
                return Probe(x, math.inf, 0.0) if sample.f == -math.inf and not nlp.violations(sample.c).any() else None
            targets = np.where(held[nlp.n :], targets, nlp.limits.project(sample.c))
            held |= np.concatenate([x != wanted, targets != sample.c])
            defect = np.where(held[nlp.n :], targets - sample.c, 0)
            terms = self._sizes.limits[nlp.n :] + abs(sample.jacobian) @ np.abs(x - start.x)
            if (error := np.abs(defect / terms).max()) <= _FEASIBLE:
                noise = _NOISE * np.abs(sample.g * x).sum() + 2 * np.abs(self._estimate.y * defect).sum()
                return Probe(x, start.f - sample.f, float(noise))
            if error > 2 * previous or not (
                factors := self._sizes.factored(nlp.saddle_matrix(sample, None), held, 1.0, 1e-13)
            ):
                return None
            wanted, previous = x + factors.solve(np.zeros(nlp.n), defect)[0], error
        return None
