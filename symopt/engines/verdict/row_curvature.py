"""The curvature of the Lagrangian along the active constraints, from the inertia of the saddle-point matrix."""

from __future__ import annotations

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp
from symopt.engines.constraints.residuals import Sizes
from symopt.engines.verdict.second_order import Curvature, Kind
from symopt.linalg.eigen import irregular
from symopt.linalg.saddle import SaddleFactors
from symopt.vectors import EPS, Mask, Vector

_DEFINITE, _SEMIDEFINITE, _MAX_SHIFT = 1e-11, 1e-8, 1e30  # of the natural curvature
DUAL_SHIFT = 1e-12
_ROUNDING = 1e-13  # of the terms of a slope


def curvature_along(nlp: Nlp, estimate: Estimate, sizes: Sizes, held: Mask) -> Curvature:
    """In the user's units of f. Newton's step is 0 where the slope along it is only rounding error."""
    sample, free, unit, nothing = estimate.sample, ~held[: nlp.n], 1 / nlp.objective_scale, np.zeros(nlp.n)
    weights = unit * sizes.weights
    if not (nlp.is_stored and free.any()):
        return Curvature("definite" if nlp.is_stored else "uncertified", weights, nothing, [], free, None, weights)
    terms = nlp.hessian(sample.x, estimate.y)
    diagonal = np.abs(sum((weight * term.diagonal() for weight, term in terms), nothing))
    matrix, shift = nlp.assembler(terms, sample.jacobian), -_DEFINITE
    while (factors := sizes.factored(matrix, held, shift, DUAL_SHIFT)) is None or factors.excess > 0:
        if shift > _MAX_SHIFT or (factors is None and shift > 1):
            return Curvature("infinite", weights, nothing, [], free, None, weights)
        shift = _SEMIDEFINITE if shift < 0 else shift * (100 if shift < 1e-3 else 4)
    step = factors.solve(-estimate.residual, np.zeros(nlp.m))[0]
    rounding = _ROUNDING * estimate.slope_terms + 4 * EPS * diagonal * np.abs(sample.x)
    if not -estimate.residual.dot(step) > np.abs(step).dot(rounding) or sizes.is_across(step, held):
        step = nothing
    kind: Kind = "definite" if shift < 0 else "singular" if shift == _SEMIDEFINITE else "indefinite"
    count = 0 if kind == "definite" or (kind == "singular" and nlp.is_quadratic) else 2 if nlp.is_small else 1
    starts = irregular(nlp.n * count).reshape(count, nlp.n)
    doubtful = [_lowest_mode(nlp, sizes, factors, start, 3 if kind == "singular" else 15) for start in starts]
    if doubtful and diagonal.dot(sizes.reach**2) < EPS * abs(sample.f):  # too slight for a shift, as on a plateau
        mode, own = doubtful[0], terms[0][1]  # f's alone, since the multipliers may be rounding error
        kind = "indefinite" if mode.dot(own.dot(mode)) < -0.1 * np.abs(own.diagonal()).dot(mode**2) else kind
    return Curvature(kind, weights, step, doubtful, free, None, unit * diagonal)


def _lowest_mode(nlp: Nlp, sizes: Sizes, factors: SaddleFactors, start: Vector, steps: int) -> Vector:
    """By inverse iteration, each step of which stays along the held constraints."""
    vector = start * sizes.reach
    for _ in range(steps):
        vector = factors.solve(sizes.weights * vector, np.zeros(nlp.m))[0]
        vector /= np.abs(vector / sizes.reach).max() or 1.0
    return vector
