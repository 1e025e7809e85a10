"""A step of the Radau IIA method, and its discrete adjoint.

Simplified Newton iterations solve for the stages and their derivatives at once, with one matrix. A step depends on
nothing that earlier ones left, so that a later pass can repeat it exactly.
"""

from __future__ import annotations

import math

from symopt.integrator.banded import factor, solve
from symopt.integrator.errors import SLACK, norm, weigh
from symopt.integrator.radau import ADJOINT_TRANSFORMS, ADJOINT_WEIGHTS, EIGENVALUES, ERROR, NODES, STAGES, TRANSFORMS
from symopt.integrator.rates import UNITS, clear, combine, pull_back, rates_at
from symopt.integrator.workspace import Workspace
from symopt.jit.subset import DIRECTIONS, Reals

_PAIRS = STAGES // 2
_MAX_ITERATIONS, _MANY_ITERATIONS = 20, 12
_CONVERGED = 0.03  # of the tolerance
_SLOWEST = 0.6  # contraction
# The estimate is of order 5 and the step of order 9, so the estimate may be this power of the tolerance.
_LENIENCY = 0.8
_NOT_STIFF = 0.5  # h times the Jacobian's largest diagonal entry


def implicit_step(w: Workspace, start: float, h: float, is_adjoint: int) -> None:
    """From `y` to `new`; or else carry `adjoint` back over the step that was just repeated."""
    if is_adjoint:
        adjoint_step(w, start, h)
        return
    fastest = find_jacobian(w, start + h / 2)
    factor_all(w, h, 0)
    clear(w.increments, STAGES * w.states)
    place_stages(w)
    if w.is_adaptive:
        w.ratio = error_ratio(w, start, h) if converges(w, start, h) else 100.0
        w.is_stiff = h * fastest > _NOT_STIFF or w.ratio > 1
    else:
        for _ in range(w.iterations):
            iterate(w, start, h)


def find_jacobian(w: Workspace, fraction: float) -> float:
    """At `y`, by rows of the band. Columns that are a band apart share a lane. Gives the largest diagonal entry."""
    n = w.states
    band = w.band
    width = min(n, 2 * band + 1)
    fastest = 0.0
    for k in range(n, w.variables):
        w.probe[k] = w.frame[k, 0] * UNITS[0]
    for group in range((width + DIRECTIONS - 1) // DIRECTIONS):
        first = group * DIRECTIONS - 1
        for k in range(n):
            lane = w.order[k] % width - first
            w.new[k] = w.y[k, 0] * UNITS[0]
            if lane > 0 and lane <= DIRECTIONS:
                w.new[k] += UNITS[lane]
        rates_at(w, w.probe, w.new, fraction, w.error)
        for k in range(n):
            row = w.order[k]
            for column in range(max(0, row - band), min(n, row + band + 1)):
                own = column % width - first
                if own > 0 and own <= DIRECTIONS:
                    entry = w.error[k, own]
                    w.jacobian[2 * band * row + column + band] = entry if math.isfinite(entry) else 0.0
    for i in range(n):
        fastest = max(fastest, abs(w.jacobian[2 * band * i + i + band]))
    return fastest


def factor_all(w: Workspace, h: float, is_transposed: int) -> None:
    """λ/h − J for each eigenvalue of the inverse tableau. For a complex one, real and imaginary parts alternate."""
    n = w.states
    for block in range(_PAIRS + 1):
        parts = min(block + 1, 2)
        band = max(parts * w.band, parts - 1)
        matrix = w.factors[block_start(w, block) :]
        for k in range(parts * n * (3 * band + 1)):
            matrix[k] = 0.0
        for i in range(n):
            for j in range(max(0, i - w.band), min(n, i + w.band + 1)):
                entry = w.jacobian[w.band + (2 * w.band * j + i if is_transposed else 2 * w.band * i + j)]
                for part in range(parts):
                    matrix[3 * band * (parts * i + part) + parts * j + part + band] = -entry
            corner = matrix[(3 * band + 1) * parts * i + band :]
            corner[0] += EIGENVALUES[max(0, 2 * block - 1)] / h
            if block:
                corner[3 * band + 1] += EIGENVALUES[2 * block - 1] / h
                corner[1] = EIGENVALUES[2 * block] / h
                corner[3 * band] = -EIGENVALUES[2 * block] / h
        factor(matrix, w.pivots[4 * n * block :], parts * n, band)


def block_start(w: Workspace, block: int) -> int:
    return block * 2 * w.states * (6 * w.band + 4)


def solve_block(w: Workspace, block: int) -> None:
    parts = min(block + 1, 2)
    band = max(parts * w.band, parts - 1)
    n = w.states
    solve(w.factors[block_start(w, block) :], w.pivots[4 * n * block :], w.sides[2 * n * block :], parts * n, band)


def correct(w: Workspace, h: float, transforms: Reals) -> None:
    """One Newton step on (tableau⁻¹·increments)/h = slopes. It is left in `slopes`."""
    n = w.states
    rate = 1 / h
    for i in range(STAGES):
        row = transforms[i * STAGES :]
        for k in range(n):
            given = 0.0 * UNITS[0]
            implied = 0.0 * UNITS[0]
            for j in range(STAGES):
                given = given + row[j] * w.slopes[j * n + k]
                implied = implied + row[STAGES * STAGES + j] * w.increments[j * n + k]
            w.sides[w.places[i * n + k]] = given - rate * implied
    for block in range(_PAIRS + 1):
        solve_block(w, block)
    for i in range(STAGES):
        back = transforms[(2 * STAGES + i) * STAGES :]
        for k in range(n):
            change = 0.0 * UNITS[0]
            for j in range(STAGES):
                change = change + back[j] * w.sides[w.places[j * n + k]]
            w.slopes[i * n + k] = change
            w.increments[i * n + k] += change


def place_stages(w: Workspace) -> None:
    n = w.states
    for i in range(STAGES):
        for k in range(n):
            w.new[k] = w.y[k] + w.increments[i * n + k]  # the last stage is the new point
            w.points[i * n + k] = w.new[k]


def iterate(w: Workspace, start: float, h: float) -> None:
    n = w.states
    for i in range(STAGES):
        rates_at(w, w.frame, w.points[i * n :], start + NODES[i] * h, w.slopes[i * n :])
    correct(w, h, TRANSFORMS)
    place_stages(w)


def converges(w: Workspace, start: float, h: float) -> bool:
    """Iterate until what is left to correct is well within the tolerance, and at least `iterations` times."""
    before = math.inf
    least = w.iterations
    for count in range(1, _MAX_ITERATIONS + 1):
        iterate(w, start, h)
        w.iterations = count
        weigh(w)
        change = 0.0
        for i in range(STAGES):
            change = max(change, norm(w, w.slopes[i * w.states :]) / w.tolerance)
        contraction = change / before if count > 1 else 1.0
        is_within = change * min(1.0, 2 * contraction) <= _CONVERGED * (SLACK if least else 1.0)
        if count >= least and (is_within or (change <= 1 and contraction > _SLOWEST)):
            return True
        if not math.isfinite(change) or (count > max(3, least) and contraction > _SLOWEST):
            return False
        before = change + 1e-300
    return False


def error_ratio(w: Workspace, start: float, h: float) -> float:
    """The estimate is filtered by the real matrix, so that it stays bounded for stiff components."""
    n = w.states
    rates_at(w, w.frame, w.y, start, w.error)
    combine(w.error, 1.0, w.error, 1 / h, ERROR, w.increments, STAGES, n)
    for k in range(n):
        w.sides[w.places[k]] = w.error[k]
    solve_block(w, 0)
    for k in range(n):
        w.error[k] = w.sides[w.places[k]]
    ratio = norm(w, w.error) / math.pow(w.tolerance, _LENIENCY)
    return max(ratio, 0.5) if w.iterations > _MANY_ITERATIONS else ratio  # then a longer step would not converge


def adjoint_step(w: Workspace, start: float, h: float) -> None:
    """The increments become the weights of the stages' rates, which meet the transposed equations."""
    n = w.states
    last = w.iterations + 2  # they contract as quickly, but the second derivatives lag behind
    factor_all(w, h, 1)
    clear(w.increments, STAGES * n)
    for count in range(last + 1):
        frame = w.adjoint_frame if count == last else w.probe
        for i in range(STAGES):
            pull_back(w, frame, w.points[i * n :], start + NODES[i] * h, w.increments[i * n :], w.slopes[i * n :])
        if count < last:
            for k in range(n):
                w.slopes[(STAGES - 1) * n + k] += w.adjoint[k]
            correct(w, h, ADJOINT_TRANSFORMS)
    combine(w.adjoint, 0.0, w.y, 1 / h, ADJOINT_WEIGHTS, w.increments, STAGES, n)
