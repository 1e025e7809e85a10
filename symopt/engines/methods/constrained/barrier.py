"""The barrier problem: minimise f(x) − μ·Σ log(gap) over w = (x, s), subject to c(x) − s = 0.

Each row has a slack s, which for an equation is fixed. A gap is the distance from an element of w to one of its limits.

If the constraints have no interior, that problem has no solution. So the rows are a little soft, c − s = δy with δ in
proportion to μ, as in Forsgren and Gill (1998). The multipliers then stay bounded, and no bound has to be relaxed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.constraints.nlp import Nlp, Sample
from symopt.protocol import Bounds
from symopt.vectors import Vector

_SOFTNESS = 1e-10  # δ/μ
_DAMPING = 1e-5  # a linear term beside the logarithm of a one-sided gap, which would otherwise push for ever


class Iterate(NamedTuple):
    """The gaps are kept apart from w, since beside a large limit their difference would round to 0."""

    sample: Sample
    w: Vector
    gaps: Vector
    y: Vector
    z: Vector  # the gaps' multipliers


class Direction(NamedTuple):
    w: Vector
    gaps: Vector
    y: Vector
    z: Vector


class Barrier:
    """Gap k is `signs[k]`·(w[`at[k]`] − `limits[k]`)."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp, self.n = nlp, nlp.n
        self.box = Bounds(nlp.lower, nlp.upper)
        has_lower, has_upper = (np.isfinite(side) & ~nlp.is_equation for side in (nlp.lower, nlp.upper))
        below, above = np.flatnonzero(has_lower), np.flatnonzero(has_upper)
        self.at = np.concatenate([below, above])
        self.signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.limits = np.concatenate([self.box.lower[below], self.box.upper[above]])
        self.room = (nlp.upper - nlp.lower)[self.at]
        self.is_one_sided = (has_lower != has_upper)[self.at]
        self.units = np.append(nlp.units, np.ones(nlp.m))
        self.damping = np.zeros(len(self.at))
        self.has_slack = (has_lower | has_upper)[self.n :]
        self.movable = np.concatenate([nlp.free, self.has_slack])
        # Mehrotra's steps on a convex quadratic never wait for the barrier problem to be solved.
        self.softness = _SOFTNESS if len(self.at) and not nlp.is_convex_quadratic else 0.0
        self._drops_rows = not nlp.kept.all()

    def damp_beyond(self, gaps: Vector) -> None:
        """Those of the first iterate, which show the problem's scale."""
        self.damping = _DAMPING * self.is_one_sided / np.maximum(self.units[self.at], gaps)

    def gaps(self, w: Vector) -> Vector:
        return self.signs * (w[self.at] - self.limits)

    def gathered(self, by_gap: Vector) -> Vector:
        """The sum over each element's gaps."""
        return np.bincount(self.at, by_gap, len(self.movable)).astype(float, copy=False)

    def pushed_inside(self, w: Vector, share: float) -> Vector:
        """Off each limit by that share of its size, or of the room between two."""
        sizes = np.maximum(np.abs(self.limits), self.units[self.at])
        return self.with_margins(w, share * np.minimum(sizes, self.room))

    def with_margins(self, w: Vector, margins: Vector) -> Vector:
        w = self.box.project(w)
        return w + self.gathered(self.signs * np.maximum(margins - self.gaps(w), 0))

    def defect(self, c: Vector, w: Vector, y: Vector | None = None, mu: float = 0.0) -> Vector:
        """c − s, less what the softness allows if `y` is given."""
        defect = c - w[self.n :] if y is None else c - w[self.n :] - self.softness * mu * y
        return np.where(self.nlp.kept, defect, 0) if self._drops_rows else defect

    def penalty(self, gaps: Vector) -> float:
        """The barrier term, without μ."""
        return float(self.damping.dot(gaps) - np.log(gaps).sum())

    def slope(self, g: Vector, gaps: Vector, mu: float, targets: Vector | float) -> Vector:
        """The gradient by w of the barrier function, where `targets` are what gap·multiplier should come to."""
        slope = self.gathered(self.signs * (mu * self.damping - targets / gaps))
        slope[: self.n] += g
        return slope

    def pull(self, iterate: Iterate) -> Vector:
        """The gradient by w of yᵀ(c − s)."""
        return np.concatenate([iterate.y @ iterate.sample.jacobian, -iterate.y])

    def signed(self, z: Vector) -> Vector:
        """The gaps' multipliers as one for each element of w, positive at an upper limit."""
        return -self.gathered(self.signs * z)


def longest_step(values: Vector, changes: Vector, fraction: float) -> float:
    """The fraction-to-the-boundary rule: at most 1, and no positive value loses more than that fraction of itself."""
    steepest = -(changes / values).min(initial=0)
    return 1.0 if steepest <= fraction else float(fraction / steepest)
