"""The curvature of the Lagrangian along the active constraints, from the inertia of the saddle-point matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.constrained.nlp import Estimate, Nlp
from symopt.engines.constrained.residuals import Sizes
from symopt.engines.termination.second_order import Kind
from symopt.linalg.assembly import Terms
from symopt.linalg.eigen import irregular
from symopt.linalg.saddle import SaddleFactors
from symopt.vectors import Mask, Vector

_DEFINITE, _SEMIDEFINITE, _MAX_SHIFT = 1e-11, 1e-8, 1e30  # of the natural curvature
_DUAL_SHIFT = 1e-12
_CONVERGED = 1e-11  # Newton's step, against the variables' sizes


class Curvature(NamedTuple):
    kind: Kind
    step: Vector  # Newton's, with the Hessian made definite if need be
    doubtful: list[Vector]  # directions of zero or negative curvature


def curvature_along(nlp: Nlp, estimate: Estimate, sizes: Sizes, held: Mask) -> Curvature:
    if not nlp.is_stored:
        return Curvature("uncertified", np.zeros(nlp.n), [])
    if held[: nlp.n].all():
        return Curvature("definite", np.zeros(nlp.n), [])
    terms = nlp.hessian(estimate.sample.x, estimate.y)
    matrix, shift = nlp.assembler(terms, estimate.sample.jacobian), -_DEFINITE
    while (factors := sizes.factored(matrix, held, shift, _DUAL_SHIFT)) is None or factors.excess > 0:
        if shift > _MAX_SHIFT or (factors is None and shift > 1):
            return Curvature("infinite", np.zeros(nlp.n), [])
        shift = _SEMIDEFINITE if shift < 0 else shift * (100 if shift < 1e-3 else 4)
    step = factors.solve(-estimate.residual, np.zeros(nlp.m))[0]
    if shift < 0:
        holds = nlp.is_quadratic or _holds_beyond(nlp, estimate, sizes, terms, step)
        return Curvature("definite", step, []) if holds else Curvature("singular", step, [step])
    starts = irregular(nlp.n * (2 if nlp.is_small else 1)).reshape(-1, nlp.n)
    is_singular = shift == _SEMIDEFINITE
    doubtful = [_lowest_mode(nlp, sizes, factors, start, 3 if is_singular else 15) for start in starts]
    return Curvature("singular" if is_singular else "indefinite", step, doubtful)


def _holds_beyond(nlp: Nlp, estimate: Estimate, sizes: Sizes, terms: Terms, step: Vector) -> bool:
    """Near the flat point of x³ or x⁴ the curvature is positive, but is another a few of Newton's steps on."""
    if (np.abs(step) <= _CONVERGED * sizes.limits[: nlp.n]).all():
        return True
    beyond = nlp.hessian(nlp.bounds.project(estimate.sample.x + 2 * step), estimate.y)
    here, there = (sum(weight * step.dot(term.dot(step)) for weight, term in part) for part in (terms, beyond))
    return abs(there - here) <= 0.3 * abs(here)


def _lowest_mode(nlp: Nlp, sizes: Sizes, factors: SaddleFactors, start: Vector, steps: int) -> Vector:
    """By inverse iteration, each step of which stays along the held constraints."""
    vector = start * sizes.reach
    for _ in range(steps):
        vector = factors.solve(sizes.weights * vector, np.zeros(nlp.m))[0]
        vector /= np.abs(vector / sizes.reach).max() or 1.0
    return vector
