"""Where the interior-point iteration begins, and with what μ."""

from __future__ import annotations

import numpy as np

from symopt.engines.methods.constrained.barrier import Barrier, Iterate
from symopt.engines.methods.constrained.newton import InertiaCorrection
from symopt.linalg.saddle import ROUGH, factor_saddle
from symopt.vectors import Vector

_COLD_PUSH, _WARM_PUSH = 1e-2, 1e-4  # off each limit
_COLD_MU, _MAX_MU, _WARM_MU = 0.1, 1e4, 1e-4
_BARRIER_SHARE = 0.3  # of what f has at stake
_MAX_PRODUCT = 1e3  # of a gap and its multiplier, against μ, so that one far limit does not set the next μ
_MAX_FITTED_MULTIPLIER = 1e3


def first_iterate(barrier: Barrier, x: Vector, is_warm: bool) -> tuple[Iterate, float]:
    """A warm start stays close to `x`."""
    iterate = _inside(barrier, x, _WARM_PUSH if is_warm else _COLD_PUSH)
    if is_warm:
        return with_fitted_multipliers(barrier, iterate._replace(z=_WARM_MU / iterate.gaps)), _WARM_MU
    if barrier.nlp.is_convex_quadratic and len(iterate.z) and not barrier.nlp.run.is_system:
        iterate = mehrotra_start(barrier, iterate)
        return iterate, float(iterate.gaps.dot(iterate.z) / len(iterate.z))
    # Under a barrier that is weak beside f, each step meets one more bound, and is cut short by it.
    stake = np.abs(iterate.sample.g).dot(np.maximum(np.abs(iterate.sample.x), barrier.nlp.units))
    mu = float(np.clip(_BARRIER_SHARE * stake / max(1, len(iterate.z)), _COLD_MU, _MAX_MU))
    z = mu * np.minimum(iterate.z / _COLD_MU, _MAX_PRODUCT / iterate.gaps)
    return with_fitted_multipliers(barrier, iterate._replace(z=z)), mu


def _inside(barrier: Barrier, x: Vector, push: float) -> Iterate:
    nlp = barrier.nlp
    for share in (push, 1e-4 * push, 1e-10 * push):  # the later ones only if the domain ends near a bound
        sample = nlp.evaluate(barrier.pushed_inside(np.append(x, np.zeros(nlp.m)), share)[: nlp.n])
        if sample.is_finite:
            break
    w = np.append(sample.x, barrier.pushed_inside(sample.both, push)[nlp.n :])
    return Iterate(sample, w, np.maximum(barrier.gaps(w), 1e-300), np.zeros(nlp.m), 1 / barrier.units[barrier.at])


def with_fitted_multipliers(barrier: Barrier, iterate: Iterate) -> Iterate:
    """The y that best balances the gradient. It matters only through the rows' curvature."""
    nlp, sample = barrier.nlp, iterate.sample
    if nlp.is_linear or nlp.run.is_system:
        return iterate
    unweighted = [(0.0, term) for _, term in nlp.hessian(sample.x, np.ones(nlp.m))]  # so that one ordering serves all
    matrix, dual = nlp.assembler(unweighted, sample.jacobian), barrier.has_slack + 1e-10
    if (factors := factor_saddle(matrix, 1 / nlp.units**2, dual, nlp.free, nlp.kept)) is None:
        return iterate
    push = barrier.signed(iterate.z)
    y = factors.solve(-sample.g - push[: nlp.n], -push[nlp.n :], ROUGH)[1]
    return iterate._replace(y=y) if np.abs(y).max() <= _MAX_FITTED_MULTIPLIER else iterate


def mehrotra_start(barrier: Barrier, iterate: Iterate) -> Iterate:
    """Solve with springs in place of the limits, and move so far inside that no gap or multiplier is small (1992)."""
    nlp, sample, springs = barrier.nlp, iterate.sample, iterate._replace(z=iterate.gaps)
    system = InertiaCorrection(barrier).factored(nlp.saddle_matrix(sample, iterate.y), springs, 1e-10)
    if system is None:
        return iterate
    step = system.affine_direction(barrier.pull(iterate), barrier.defect(sample.c, iterate.w))
    # The multipliers come from the gradient there alone: the way to the rows is in the units of x, not of f/x.
    moved = nlp.evaluate(sample.x + step.w[: nlp.n])
    dual = system.direction(barrier.slope(moved.g, springs.gaps, 0.0, 0.0), np.zeros(nlp.m), 0.0)
    gaps, z = springs.gaps + step.gaps, springs.z + dual.z
    margin, boost = max(-1.5 * gaps.min(), _COLD_PUSH), max(-1.5 * z.min(), _COLD_PUSH)
    half = 0.5 * (gaps + margin).dot(z + boost)
    margin, boost = margin + half / (z + boost).sum(), boost + half / (gaps + margin).sum()
    w = barrier.with_margins(iterate.w + step.w, np.minimum(margin, 0.25 * barrier.room))
    gaps = np.maximum(barrier.gaps(w), 1e-300)
    return Iterate(nlp.evaluate(w[: nlp.n]), w, gaps, dual.y, np.maximum(z, 0) + boost * np.minimum(1, margin / gaps))
