"""Minimising gᵀs + ½sᵀHs within ‖s‖ ≤ radius by conjugate gradients, from products with H alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from symopt.linalg import Symmetric
from symopt.linalg.norms import length
from symopt.vectors import Operator, Vector

LEAST_STEPS = 100  # that one factorisation must be worth, for conjugate gradients to be tried first


class Proposal(NamedTuple):
    step: Vector
    length: float
    decrease: float  # what the quadratic model predicts
    interior: bool  # it is the model's own minimiser
    solve: Operator | None = None  # (H + shift·D)⁻¹
    shift: float = 0.0
    is_cut_short: bool = False  # conjugate gradients ran out of steps


def truncated_cg(
    matrix: Symmetric,
    weights: Vector,
    g: Vector,
    radius: float,
    forcing: float,
    limit: int,
    preconditioner: Operator | None = None,
) -> Proposal | None:
    """Stop at the boundary or at negative curvature (Steihaug, 1983), or when the residual has fallen by `forcing`.

    The `weights` define the norm, and by default precondition too. None if the matrix is not finite.
    """
    precondition = preconditioner or (lambda residual: residual / weights)
    step, residual = np.zeros(len(g)), -g
    direction = precondition(residual)
    first = size = dd = residual.dot(direction)
    decrease = ss = sd = 0.0  # with dd, the weighted products of the step and the direction
    beta = 1.0
    for _ in range(limit if size > 0 else 0):
        product = matrix.dot(direction)
        if math.isnan(curvature := direction.dot(product)):
            return None
        alpha = size / curvature if curvature > 0 else math.inf
        if preconditioner and (radius < math.inf or alpha == math.inf):  # the recurrences hold only in its own norm
            weighted = weights * direction
            sd, dd = weighted.dot(step), weighted.dot(direction)
            ss = ss if radius < math.inf else length(step, weights) ** 2
        if alpha == math.inf or ss + alpha * (2 * sd + alpha * dd) > radius * radius:
            radius = radius if radius < math.inf else max(2 * math.sqrt(ss), math.sqrt(first))
            alpha = (math.sqrt(sd * sd + dd * (radius * radius - ss)) - sd) / dd
            decrease += alpha * (size - 0.5 * alpha * curvature)
            return Proposal(step + alpha * direction, radius, decrease, False)
        step, residual = daxpy(direction, step, a=alpha), daxpy(product, residual, a=-alpha)
        decrease += 0.5 * alpha * size
        if preconditioner and size * beta <= forcing**2 * first:  # at the last step's rate, to spare one costly call
            return Proposal(step, length(step, weights), decrease, True)
        scaled = precondition(residual)
        previous, size = size, residual.dot(scaled)
        if size <= forcing**2 * first:
            return Proposal(step, length(step, weights), decrease, True)
        beta = size / previous
        ss, sd, dd = ss + alpha * (2 * sd + alpha * dd), beta * (sd + alpha * dd), size + beta * beta * dd
        direction = daxpy(direction, scaled, a=beta)
    return Proposal(step, length(step, weights), decrease, first == 0, is_cut_short=first != 0)
