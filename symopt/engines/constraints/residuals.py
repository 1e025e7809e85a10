"""How well an estimate meets the first-order conditions, each residual against the terms that it is made of.

No scaling of the objective or of a row changes these measures.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from symopt.engines.constraints.nlp import STEEPEST, Estimate, Nlp, Sample
from symopt.linalg.assembly import Assembled
from symopt.linalg.jacobians import entries, with_entries
from symopt.linalg.saddle import SaddleFactors, factor_saddle
from symopt.vectors import EPS, Mask, Vector, densified

FEASIBLE, STATIONARY, COMPLEMENTARY = 1e-7, 1e-7, 1e-8  # what a success needs; a finished solve is near 1e-16
_NEAR_ZERO = 1e-2  # of its typical size, below which a variable's own value is no measure of its error
_VISIBLE, _ROUNDING = 5e-7, 1e-13
_LINEAR = 1e-11  # what one step leaves of the violation of a linear row, however large its terms
_NEGLIGIBLE = 1e-10  # of a row's terms: rows that depend on each other may be met no better
_SLACK = 64  # times a row's rounding error
_SHORT_STEP = 1e-6  # of the variables' sizes
_TINY = 1e-290


class Residuals(NamedTuple):
    primal: float
    dual: float
    complementarity: float

    @property
    def largest(self) -> float:
        return max(self) if sum(self) < math.inf else math.inf

    @property
    def is_feasible(self) -> bool:
        return self.primal <= FEASIBLE

    @property
    def excess(self) -> float:
        """At most 1 where the conditions hold."""
        return Residuals(self.primal / FEASIBLE, self.dual / STATIONARY, self.complementarity / COMPLEMENTARY).largest


def variable_sizes(nlp: Nlp, x: Vector) -> tuple[Vector, Vector]:
    """Against what an error in each variable is measured, and how far it might well move."""
    start = nlp.start_sizes
    # If all of x is tiny, that is either its scale or its distance from 0. A tiny constant shows it to be the first.
    unit = min(1.0, start.max(initial=0) or 1.0, max(np.abs(x).max(initial=0), nlp.least_constant))
    typical = np.where((start > 1e-12 * unit) & (start < unit), start, unit)
    return np.maximum(np.abs(x), _NEAR_ZERO * typical), np.maximum(np.abs(x), unit)


def row_errors(nlp: Nlp, sample: Sample) -> Vector:
    """The rounding error of each row. One whose terms all vanish may be off by what is invisible beside its slopes."""
    slopes = with_entries(sample.jacobian, _magnitudes(entries(sample.jacobian)))
    least = np.minimum(slopes @ variable_sizes(nlp, sample.x)[0], nlp.row_scale)
    precision = EPS + 1e-3 * nlp.constraints.structure.tolerance
    return precision * (slopes @ np.abs(sample.x) + np.abs(sample.c) + least) + _TINY


def has_digits(nlp: Nlp, sample: Sample, share: float = 1e-9) -> bool:
    """Whether rounding errors are below that `share` of each row's constant. Far enough out, x − y ≥ 1 holds to
    rounding error wherever x − y ≤ 0 does, which is no evidence."""
    if not ((errors := row_errors(nlp, sample)) > _VISIBLE * nlp.row_scale).any():
        return True
    is_touching = np.abs(np.array([nlp.limits.lower, nlp.limits.upper]) - sample.c) <= errors / (EPS / _ROUNDING)
    constants = nlp.row_constants * nlp.row_scale
    is_hidden = (constants > 0) & (errors > np.maximum(share * constants, _VISIBLE * nlp.row_scale))
    return not (is_touching & is_hidden).any()


def factored(nlp: Nlp, matrix: Assembled, held: Mask, primal: Vector, dual: Vector) -> SaddleFactors | None:
    """With the `held` elements of (x, c) at their limits. A row with no `dual` shift has no slope, and is left out."""
    nlp.run.check_time()
    return factor_saddle(matrix, primal, dual, ~held[: nlp.n], held[nlp.n :] & (dual > 0))


class Sizes:
    """The sizes of the terms near one estimate.

    limits     of each element of (x, c)
    slopes     of each element of the Lagrangian's gradient
    level      by how much f changes when a variable moves by its size
    influence  by what share of `slopes` a unit of each multiplier changes that gradient
    weights    a curvature for each variable, against which a smaller one is negligible
    """

    def __init__(self, nlp: Nlp, estimate: Estimate) -> None:
        self.nlp, sample = nlp, estimate.sample
        size, self.reach = variable_sizes(nlp, sample.x)
        jacobian = with_entries(sample.jacobian, _magnitudes(entries(sample.jacobian)))
        self.limits = np.concatenate([size, _row_terms(nlp, sample, jacobian, size)])
        own, self.level = _objective_slopes(nlp, sample, size)
        # Multipliers that are huge and cancel must not hide a residual.
        from_rows = np.minimum(np.abs(estimate.y) @ jacobian, 100 * self.level / size)
        self.slopes = own + from_rows + (1e-3 * self.level + 1e-7 * abs(sample.f)) / self.reach + _TINY
        self.influence = np.concatenate([1 / self.slopes, jacobian @ (nlp.free / self.slopes)])
        self.weights = np.maximum(self.slopes, 1e-3 * self.level / self.reach) / self.reach
        if not self.weights.min(initial=1) > 1e-250:  # no objective, or one that is level here
            self.weights = 1 / self.reach**2
        self._errors, self._jacobian, self._slopes = row_errors(nlp, sample), sample.jacobian, jacobian
        self._squares = with_entries(jacobian, entries(jacobian) ** 2)

    def residuals(self, estimate: Estimate) -> Residuals:
        nlp, both, multipliers = self.nlp, estimate.sample.both, estimate.multipliers
        if not estimate.sample.is_finite:
            return Residuals(math.inf, math.inf, math.inf)
        gaps = np.where(multipliers > 0, nlp.upper - both, both - nlp.lower)
        gains = 10 * np.abs(multipliers * gaps) / (self.level + _TINY)
        effects = np.minimum(np.abs(multipliers) * self.influence, 1) * ~nlp.is_equation
        dual = np.abs(estimate.residual / self.slopes).max(initial=0, where=nlp.free)
        complementarity = np.fmin(np.clip(gaps / self.limits, 0, 1) * effects, gains).max()
        return Residuals(self.violation(estimate.sample.c), float(dual), float(complementarity))

    def violation(self, c: Vector) -> float:
        """Relative to the terms. But one that a user would see, and that is not rounding, counts as too large."""
        nlp = self.nlp
        relative = (excess := np.abs(nlp.violations(c))) / self.limits[nlp.n :]
        is_plain = excess > np.maximum(_ROUNDING / EPS * self._errors, _VISIBLE * np.maximum(nlp.row_scale, np.abs(c)))
        is_plain |= nlp.constraints.linear & (relative > _LINEAR) & (excess > _VISIBLE * nlp.row_scale)
        return float(max(relative.max(), 2 * FEASIBLE * is_plain.any()))

    def holds(self, sample: Sample) -> bool:
        violation = self.violation(sample.c) if sample.is_finite else math.inf
        return violation <= _NEGLIGIBLE or (violation <= FEASIBLE and self._can_be_met(sample))

    def _can_be_met(self, sample: Sample) -> bool:
        """Whether a tiny step would remove what is left of the violation. Two sets that all but touch have none."""
        nlp, defect = self.nlp, -self.nlp.violations(sample.c)
        if not nlp.is_small:
            return True
        rows, size = (defect != 0) | nlp.is_equation[nlp.n :], self.reach * nlp.free
        matrix = (densified(sample.jacobian) * size / self._errors[:, np.newaxis])[rows]
        wanted = (defect / self._errors)[rows]
        if not np.isfinite(matrix).all():
            return True
        damping = np.eye(nlp.n) * _SLACK / _SHORT_STEP
        step = np.linalg.lstsq(np.vstack([matrix, damping]), np.append(wanted, np.zeros(nlp.n)))[0]
        return bool(np.abs(matrix @ step - wanted).max() <= _SLACK)

    def is_across(self, step: Vector, held: Mask) -> bool:
        """Whether a step leaves some held row, as one does that is only rounding error at a vertex."""
        change, terms = np.abs(self._jacobian @ step), self._slopes @ (self.reach * np.abs(step / self.reach).max())
        return bool((held[self.nlp.n :] & (change > 1e-3 * terms)).any())

    def factored(
        self, matrix: Assembled, held: Mask, shift: Vector | float, dual_shift: float = 1e-11
    ) -> SaddleFactors | None:
        """With shifts that are relative to the natural sizes."""
        spread = self._squares @ (~held[: self.nlp.n] / self.weights)
        return factored(self.nlp, matrix, held, shift * self.weights, dual_shift * spread)


def _magnitudes(slopes: Vector) -> Vector:
    sizes = np.abs(slopes)
    return np.where(sizes < STEEPEST, sizes, 0)


def _row_terms(nlp: Nlp, sample: Sample, slopes: Any, size: Vector) -> Vector:
    """A row whose slope vanishes here, as at a cusp, still shows its size a little way off."""
    terms = slopes @ size + np.abs(sample.c) + _TINY
    if nlp.is_linear:
        return terms
    beside = nlp.jacobian(nlp.bounds.project(sample.x + (size - 0.999 * np.abs(sample.x)) * nlp.inward(sample.x)))
    return np.maximum(terms, with_entries(beside, _magnitudes(entries(beside))) @ size)


def _objective_slopes(nlp: Nlp, sample: Sample, size: Vector) -> tuple[Vector, float]:
    """The gradient, and how much it changes over each variable's size, from one more gradient nearby.

    The Hessian would not do: beside a pole or a logarithm's bound it is huge, and holds over no distance at all.
    """
    if nlp.run.is_system:
        return np.zeros(nlp.n), 0.0
    beside = nlp.gradient(nlp.bounds.project(sample.x + 1e-3 * size * nlp.inward(sample.x)))[1]
    here, beside = _magnitudes(sample.g), np.where(np.abs(beside) < STEEPEST, beside, 0)
    change = 1e3 * np.minimum(_magnitudes(beside - sample.g), np.abs(beside))
    level = ((np.minimum(here, np.abs(beside)) + change) * size).max(initial=0, where=nlp.free)
    return here + change, float(level)
