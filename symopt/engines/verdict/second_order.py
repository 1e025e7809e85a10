"""The curvature at a point, over the variables that no bound holds, and the Newton step that it gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from symopt.engines.multigrid_cg import MultigridSolver, multigrid_solver
from symopt.engines.outcome import Factors
from symopt.engines.scaling import scale, scattered, weights_from
from symopt.engines.state import Point, Run
from symopt.engines.truncated_cg import truncated_cg
from symopt.linalg import Symmetric
from symopt.linalg.eigen import irregular, lanczos_lowest, lowest_mode
from symopt.linalg.norms import length
from symopt.vectors import EPS, Mask, Operator, Vector

_MAX_CHECK_COST = 3e9  # operations: a second or two
_SINGULAR = 2e-14  # of the diagonal: the rounding error of a Hessian's eigenvalues
_DEFINITE = 1e-8  # an eigenvalue above this is beyond any rounding error
SURELY_DEFINITE = 1e-6  # the same, with room for the error in x
_SEMIDEFINITE = 1e-9  # an eigenvalue above minus this is treated as zero, and left to the probes
STEADY = 0.7, 1.4  # the ratios by which a tiny move of x may change a true eigenvalue
_MAX_EIGENVECTORS = 300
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


def curvature_by(run: Run, point: Point, factors: Factors) -> Curvature | None:
    """The curvature from a method's last factors, if they show it to be definite. It spares a large model one more."""
    solve, weights, free, distance, step, _ = factors
    own = weights if free is None else weights[free]
    if run.is_cheap:
        whole = run.curvature(point.x)
        matrix = whole if free is None else whole.restricted(free)
        holds = matrix.factor(-_least_sure(run, point, weights, free) * own) is not None
        return Curvature("definite", weights, step, [], free, None, whole.diagonal()) if holds else None
    doubt = 0.0 if run.structure.quadratic else 10 * distance
    holds = _is_definite(solve, own, doubt, lambda: [run.curvature(point.x, free)])
    return Curvature("definite", weights, step, [], free) if holds else None


def curvature_at(run: Run, point: Point, free: Mask | None, max_cost: float = _MAX_CHECK_COST) -> Curvature:
    """If a factorisation would cost more than `max_cost`, only products with the Hessian are used."""
    if free is not None and not free.any():
        return Curvature("definite", np.ones(len(free)), np.zeros(len(free)), [], free)
    whole = run.curvature(point.x)
    weights = weights_from(whole.diagonal(), point)
    matrix, own, g = (
        (whole, weights, point.g) if free is None else (whole.restricted(free), weights[free], point.g[free])
    )
    if not matrix.is_finite():
        found = Curvature("infinite", own, -g / own, [], None)
    else:

        def beyond(step: Vector) -> Iterator[Symmetric]:
            """One shake of x may by chance lie along a line of minima, so a small model gets three."""
            n = len(weights)
            for shake in irregular(n * (3 if run.is_cheap else 1)).reshape(-1, n):
                yield run.curvature(run.project(point.x * (1 + 200 * EPS * shake) + 4 * scattered(step, free)), free)

        size = length(point.x, weights)
        error = math.sqrt(g.dot(g / own)) / size if size else 0.0
        doubt = max(1e5 * error, _least_sure(run, point, weights, free) if run.is_cheap else 0.0)
        if definite := _if_definite(multigrid_solver(matrix, own), own, g, doubt, beyond):
            found = definite
        elif matrix.factor_cost() > max_cost:
            found = _by_products(matrix, own, g)
        else:
            found = _if_definite(matrix.factor(), own, g, doubt, beyond) or _by_shifts(matrix, own, g, error)
            if found.kind == "indefinite" and error < SURELY_DEFINITE:  # by a tiny pivot, weights hide the way down
                found.doubtful.append(lanczos_lowest(matrix, scale(point.x if free is None else point.x[free]) ** -2))
    diagonal = np.where(weights == np.abs(whole.diagonal()), weights, 0)
    stiff = None if found.stiff is None else np.array([scattered(row, free) for row in found.stiff])
    doubtful = [scattered(direction, free) for direction in found.doubtful]
    return Curvature(found.kind, weights, scattered(found.step, free), doubtful, free, stiff, diagonal)


def _least_sure(run: Run, point: Point, weights: Vector, free: Mask | None) -> float:
    """The least eigenvalue that needs no second look, in a small model.

    The features of f may be as small as the shortest way that a variable has come, but x is only known relative to
    its size.
    """
    ways = weights * (point.x - (0.0 if run.first is None else run.first.x)) ** 2
    shortest, size = math.sqrt(min((ways if free is None else ways[free]).tolist())), length(point.x, weights)
    return SURELY_DEFINITE * (size / max(shortest, 1e-7 * size) if size > shortest else 1.0)


def _is_definite(solve: Operator, weights: Vector, doubt: float, nearby: Callable[[], Iterable[Symmetric]]) -> bool:
    """Whether a factored matrix is definite beyond doubt.

    Beside a line of minima the lowest eigenvalue is as small as the relative error in x, give or take a few powers of
    ten. So one below `doubt` must also hold up in the matrices `nearby`, which have other errors.
    """
    safe = max(doubt, _DEFINITE)
    proof = solve.as_proof if isinstance(solve, MultigridSolver) else solve
    vector, bound = lowest_mode(proof, weights, 1)  # one step can overstate the eigenvalue by about √n
    if bound > 10 * math.sqrt(len(weights)) * safe:
        return True
    pushed = weights * vector
    mode = solve(pushed)
    lowest = 1 / length(mode, weights)
    if not _SINGULAR < lowest < safe:
        return lowest >= safe
    return all(STEADY[0] < mode.dot(matrix.dot(mode)) / mode.dot(pushed) < STEADY[1] for matrix in nearby())


def _if_definite(
    solve: Operator | None, weights: Vector, g: Vector, doubt: float, beyond: Callable[[Vector], Iterable[Symmetric]]
) -> Curvature | None:
    if solve is None:
        return None
    step = solve(-g)
    holds = not math.isnan(step[0]) and _is_definite(solve, weights, doubt, lambda: beyond(step))
    return Curvature("definite", weights, step, [], None) if holds else None


def _by_shifts(matrix: Symmetric, weights: Vector, g: Vector, error: float) -> Curvature:
    """An `error` in x, relative to its size, moves a zero eigenvalue by about as much."""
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
    proposal = truncated_cg(matrix, weights, g, math.inf, 1e-3, _CG_STEPS)
    step = -g / weights if proposal is None else proposal.step
    if matrix.dot(direction := lanczos_lowest(matrix, weights)).dot(direction) < -_SEMIDEFINITE:
        return Curvature("indefinite", weights, step, [direction], None)
    return Curvature("uncertified", weights, step, [], None)
