"""The curvature at a point, over the variables that no bound holds, and the Newton step that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from symopt.engines.scaling import length, scattered, weights_from
from symopt.engines.state import Point, Run
from symopt.engines.trust_region.subproblem import Iterative, irregular, lowest_mode
from symopt.linalg import Symmetric
from symopt.vectors import EPS, Mask, Operator, Vector

MAX_CHECK_COST = 3e9  # operations: a second or two
_SINGULAR = 2e-14  # of the diagonal: the rounding error of a Hessian's eigenvalues
_SEMIDEFINITE = 1e-9  # an eigenvalue above minus this is treated as zero, and left to the probes
_MAX_EIGENVECTORS = 300
_LANCZOS_STEPS = 40
_CG_STEPS = 300

Kind = Literal["definite", "singular", "indefinite", "uncertified", "infinite"]


class Curvature(NamedTuple):
    kind: Kind
    weights: Vector
    step: Vector  # to the minimum of the quadratic model, its matrix made definite if need be
    doubtful: list[Vector]  # directions of zero or negative curvature
    free: Mask | None
    stiff: Vector | None = None  # rows R for which RᵀR inverts the Hessian across the doubtful directions
    diagonal: Vector | float = 0.0  # the weights, with zeros where they are only guessed

    def decrease(self, point: Point) -> float:
        return -0.5 * point.g.dot(self.step)


def curvature_at(run: Run, point: Point, free: Mask | None, whole: Symmetric | None = None) -> Curvature:
    if free is not None and not free.any():
        return Curvature("definite", np.ones(len(free)), np.zeros(len(free)), [], free)
    whole = whole or run.curvature(point.x)
    weights = weights_from(whole.diagonal(), point)
    matrix, own, g = (
        (whole, weights, point.g) if free is None else (whole.restricted(free), weights[free], point.g[free])
    )
    if not matrix.is_finite():
        found = Curvature("infinite", own, -g / own, [], None)
    elif matrix.factor_cost() > MAX_CHECK_COST:
        found = _by_products(matrix, own, g)
    else:

        def beyond(step: Vector) -> Symmetric:
            shaken = point.x * (1 + 200 * EPS * irregular(len(weights)))
            return run.curvature(run.project(shaken + 4 * scattered(step, free)), free)

        size = length(point.x, weights)
        found = _by_factors(matrix, own, g, math.sqrt(g.dot(g / own)) / size if size else 0.0, beyond)
    diagonal = np.where(weights == np.abs(whole.diagonal()), weights, 0)
    stiff = None if found.stiff is None else np.array([scattered(row, free) for row in found.stiff])
    doubtful = [scattered(direction, free) for direction in found.doubtful]
    return Curvature(found.kind, weights, scattered(found.step, free), doubtful, free, stiff, diagonal)


def is_definite(solve: Operator, weights: Vector, doubt: float, nearby: Callable[[], Symmetric]) -> bool:
    """Whether a factored matrix is definite beyond doubt.

    Beside a line of minima the lowest eigenvalue is as small as the relative error in x, give or take a few powers of
    ten. So one below `doubt` must also hold up in the matrix at a point `nearby`, which has a different error.
    """
    safe = max(doubt, 1e-8)
    vector, bound = lowest_mode(solve, weights, 1)  # one step can overstate the eigenvalue by about √n
    if bound > 10 * math.sqrt(len(weights)) * safe:
        return True
    pushed = weights * vector
    mode = solve(pushed)
    lowest = 1 / length(mode, weights)
    if not _SINGULAR < lowest < safe:
        return lowest >= safe
    return 0.7 < mode.dot(nearby().dot(mode)) / mode.dot(pushed) < 1.4


def _by_factors(
    matrix: Symmetric, weights: Vector, g: Vector, error: float, beyond: Callable[[Vector], Symmetric]
) -> Curvature:
    """An `error` in x, relative to its size, moves a zero eigenvalue by about as much."""
    if (solve := matrix.factor()) is not None:
        step = solve(-g)
        if is_definite(solve, weights, 1e5 * error, lambda: beyond(step)):
            return Curvature("definite", weights, step, [], None)
    shift = least = max(_SEMIDEFINITE, min(100 * error, 1e-6))
    while (solve := matrix.factor(shift * weights)) is None:
        if shift > 1e300:
            return Curvature("infinite", weights, -g / weights, [], None)
        shift = max(4 * shift, 1e-4) if shift < 1e4 else shift * shift
    kind: Kind = "singular" if shift == least else "indefinite"
    if matrix.n > _MAX_EIGENVECTORS:
        return Curvature(kind, weights, solve(-g), [lowest_mode(solve, weights, 3 if shift == least else 20)[0]], None)
    roots = np.sqrt(weights)
    values, vectors = np.linalg.eigh(matrix.dense() / roots / roots[:, np.newaxis])
    count, rows = max(1, int((values <= least).sum())), vectors.T / roots
    stiff = rows[count:] / np.sqrt(values[count:, np.newaxis]) if count < matrix.n else None
    return Curvature(kind, weights, solve(-g), list(rows[:count]), None, stiff)


def _by_products(matrix: Symmetric, weights: Vector, g: Vector) -> Curvature:
    proposal = Iterative(matrix, weights, 1e-3, _CG_STEPS).propose(g, math.inf)
    step = -g / weights if proposal is None else proposal.step
    if matrix.dot(direction := _lanczos_lowest(matrix, weights)).dot(direction) < -_SEMIDEFINITE:
        return Curvature("indefinite", weights, step, [direction], None)
    return Curvature("uncertified", weights, step, [], None)


def _lanczos_lowest(matrix: Symmetric, weights: Vector) -> Vector:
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
