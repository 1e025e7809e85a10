"""Minimising gᵀs + ½sᵀHs within ‖s‖ ≤ radius by conjugate gradients, from products with H alone."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symopt.linalg import Symmetric
from symopt.linalg.norms import length
from symopt.vectors import Operator, Vector


class Proposal(NamedTuple):
    step: Vector
    length: float
    decrease: float  # what the quadratic model predicts
    interior: bool  # it is the model's own minimiser
    solve: Operator | None = None  # (H + shift·D)⁻¹
    shift: float = 0.0
    is_cut_short: bool = False  # conjugate gradients ran out of steps


def truncated_cg(
    matrix: Symmetric, weights: Vector, g: Vector, radius: float, forcing: float, limit: int
) -> Proposal | None:
    """Stop at the boundary or at negative curvature (Steihaug, 1983), or when the residual has fallen by `forcing`.

    None if the matrix is not finite.
    """
    step, residual = np.zeros(len(g)), -g
    direction = residual / weights
    first = size = dd = residual.dot(direction)
    decrease = ss = sd = 0.0  # with dd, the weighted products of the step and the direction
    for _ in range(limit if size > 0 else 0):
        product = matrix.dot(direction)
        if math.isnan(curvature := direction.dot(product)):
            return None
        alpha = size / curvature if curvature > 0 else math.inf
        if alpha == math.inf or ss + alpha * (2 * sd + alpha * dd) > radius * radius:
            radius = radius if radius < math.inf else max(2 * math.sqrt(ss), math.sqrt(first))
            alpha = (math.sqrt(sd * sd + dd * (radius * radius - ss)) - sd) / dd
            decrease += alpha * (size - 0.5 * alpha * curvature)
            return Proposal(step + alpha * direction, radius, decrease, False)
        step += alpha * direction
        residual -= alpha * product
        decrease += 0.5 * alpha * size
        scaled = residual / weights
        previous, size = size, residual.dot(scaled)
        if size <= forcing**2 * first:
            return Proposal(step, length(step, weights), decrease, True)
        beta = size / previous
        ss, sd, dd = ss + alpha * (2 * sd + alpha * dd), beta * (sd + alpha * dd), size + beta * beta * dd
        direction *= beta
        direction += scaled
    return Proposal(step, length(step, weights), decrease, first == 0, is_cut_short=first != 0)
