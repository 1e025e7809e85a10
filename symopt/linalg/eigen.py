"""The lowest eigenvector of a symmetric matrix A, against a diagonal D of weights, from solves or from products."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from symopt.linalg.base import Symmetric
from symopt.linalg.norms import length
from symopt.vectors import Operator, Vector

_LANCZOS_STEPS = 40


def irregular(n: int) -> Vector:
    """A fixed vector in (−1, 1) with no symmetry, in place of a random one."""
    phases = np.arange(1.0, n + 1)
    phases *= phases
    phases *= 0.6180339887498949
    phases -= np.floor(phases)
    phases -= 0.4995
    phases *= 2
    return phases


def lowest_mode(solve: Operator, weights: Vector, steps: int, near: Vector | None = None) -> tuple[Vector, float]:
    """By inverse iteration, a unit vector towards the lowest eigenvector of (A, D), and a bound above its value."""
    vector = irregular(len(weights))
    vector /= np.sqrt(weights)
    if near is not None and (size := length(near, weights)) > 0:
        vector = near / size + 1e-2 / math.sqrt(len(weights)) * vector
    growth = length(vector, weights)
    for _ in range(steps):
        vector *= weights
        vector = solve(vector)
        vector /= growth
        growth = length(vector, weights)
    vector /= growth
    return vector, 1 / growth if growth else math.inf


def lanczos_lowest(matrix: Symmetric, weights: Vector) -> Vector:
    """The lowest Ritz vector of (A, D) if its value is negative. Running the recurrence twice saves storing a basis."""
    roots = np.sqrt(weights)

    def recurrence(mixture: Vector | None) -> tuple[list[float], list[float], Vector]:
        vector = irregular(matrix.n)
        vector, previous, total = vector / np.linalg.norm(vector), 0 * vector, 0 * vector
        alphas: list[float] = []
        betas = [0.0]
        for k in range(min(_LANCZOS_STEPS, matrix.n) if mixture is None else len(mixture)):
            if mixture is not None:
                total += mixture[k] * vector
            following = matrix.dot(vector / roots) / roots - betas[-1] * previous
            alphas.append(following.dot(vector))
            following -= alphas[-1] * vector
            betas.append(float(np.linalg.norm(following)))
            if not betas[-1] > 1e-10:
                break
            previous, vector = vector, following / betas[-1]
        return alphas, betas[1:-1], total

    alphas, betas, nothing = recurrence(None)
    values, mixtures = eigh_tridiagonal(np.nan_to_num(alphas), np.nan_to_num(betas))
    return recurrence(mixtures[:, 0])[2] / roots if values[0] < 0 else nothing
