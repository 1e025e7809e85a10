"""Full Newton steps on a small model, for as long as each keeps its promise.

A refit from a good start never needs a trust region, and at this size the region's bookkeeping costs three times as
much as the steps. At the first doubt, the sprint is dropped.
"""

from __future__ import annotations

import math

from scipy.linalg.lapack import dposv, dpotrf, dpotrs

from symopt.engines.scaling import largest_ratio, sizes
from symopt.engines.state import Point, Run, Verdict
from symopt.engines.termination.first_order import restless, step_evidence
from symopt.engines.termination.judge import converged
from symopt.engines.trust_region.polish import CONTRACTION, NEAR, NOISY_TOLERANCE, TOLERANCE
from symopt.engines.trust_region.region import FAST_FALL
from symopt.vectors import EPS, Vector

_MAX_UNKNOWNS = 30
_MAX_COST = 2e5  # operations in a Hessian
_MAX_STEPS = 12


def suits(run: Run) -> bool:
    structure = run.structure
    is_plain = run.bounds is None and run.gtol is None and not structure.kinks
    return (
        is_plain
        and structure.hessian == "dense"
        and run.objective.n <= _MAX_UNKNOWNS
        and structure.hessian_cost < _MAX_COST
    )


def sprint(run: Run, start: Point, gauss_newton: bool) -> tuple[list[Point], Verdict] | None:
    """The iterates and the verdict, if they lead to a minimum that is beyond doubt."""
    path = [start]
    for _ in range(_MAX_STEPS):
        x, f, g = path[-1]
        matrix = (run.gauss_newton(x) if gauss_newton else run.hessian(x)).dense()
        factor, back, failed = dposv(matrix, g, 1)
        weights = matrix.diagonal()
        promise = 0.5 * float(g.dot(back))
        reach, extent = float(back.dot(weights * back)), float(x.dot(weights * x))  # lengths here are squared
        if failed or not 0 < reach <= extent < math.inf:
            break
        path.append(trial := run.evaluate(x - back))
        gain, noise = f - trial.f, 16 * EPS * (abs(f) + math.sqrt(abs(f) * extent))
        if not 0.75 * promise - noise < gain < 1.15 * promise + noise:
            break
        is_near = reach <= NEAR * NEAR * extent
        is_last = is_near and not gauss_newton and _is_above(matrix, 100 * math.sqrt(reach / extent) + 1e-8)
        if is_last and (evidence := _polished(run, path, factor, weights, reach, noise)):
            return path[1:], converged(run, path[-1], evidence, "definite")
        gauss_newton = gauss_newton and not is_near and gain > FAST_FALL * abs(f)
    return None


def _polished(
    run: Run, path: list[Point], factor: Vector, weights: Vector, previous: float, noise: float
) -> str | None:
    """Go on with the same factor. If the steps converge, the evidence of that."""
    point, before = path[-1], len(path)
    size = sizes(point.x, path[0].x)
    while True:
        back = dpotrs(factor, point.g, 1)[0]
        if not (reach := back.dot(weights * back)) <= CONTRACTION * CONTRACTION * previous:
            error = math.sqrt(reach / size.dot(weights * size))
            is_noise = error <= NOISY_TOLERANCE and len(path) > before and not restless(back, point.x).any()
            return step_evidence(error, NOISY_TOLERANCE) if is_noise else None
        # The rounding errors of one long step are worth a last one: 0.5 reads better than 0.4999999999999999.
        if (len(path) > before or not reach) and (error := largest_ratio(back, size)) <= TOLERANCE:
            return step_evidence(error, TOLERANCE)
        trial = run.evaluate(point.x - back)
        if not trial.f <= point.f + noise:
            return None
        path.append(point := trial)
        previous = reach


def _is_above(matrix: Vector, least: float) -> bool:
    """Whether every eigenvalue, against the diagonal, is above `least`."""
    lowered = matrix.copy()
    lowered.ravel()[:: len(matrix) + 1] *= 1 - least
    return not dpotrf(lowered)[1]
