"""Full Newton steps on a small model, for as long as each keeps its promise.

A refit from a good start never needs a trust region, and at this size the region's bookkeeping costs three times as
much as the steps. At the first doubt, these steps are dropped.
"""

from __future__ import annotations

import math
from functools import partial

from scipy.linalg.blas import ddot
from scipy.linalg.lapack import dposv, dpotrs

from symopt.engines.methods.trust_region.iteration import FAST_FALL
from symopt.engines.methods.trust_region.polish import NEAR, LastStep, polish
from symopt.engines.outcome import Resumable, Stop
from symopt.engines.state import Point, Run, Step
from symopt.vectors import EPS, Vector

_MAX_UNKNOWNS = 30
_MAX_COST = 2e5  # operations in a Hessian
_MAX_STEPS = 12


def full_newton_steps(run: Run, start: Point, gauss_newton: bool) -> tuple[list[Step], Stop] | None:
    """The steps and why they stopped, if they converge."""
    structure, point = run.structure, start
    steps: list[Step] = []
    if run.bounds is not None or run.gtol is not None or structure.kinks or structure.hessian != "dense":
        return None
    for _ in range(_MAX_STEPS if len(start.x) <= _MAX_UNKNOWNS and structure.hessian_cost < _MAX_COST else 0):
        x, f, g = point
        matrix = (run.gauss_newton(x) if gauss_newton else run.hessian(x)).dense()
        factor, back, failed = dposv(matrix, g, 1)
        weights = matrix.diagonal().copy()
        promise = 0.5 * ddot(g, back)
        reach, extent = ddot(back, weights * back), ddot(x, weights * x)  # lengths here are squared
        if failed or not 0 < reach <= extent < math.inf:
            break
        steps.append(Step(point := run.evaluate(x - back)))
        gain, noise = f - point.f, 16 * EPS * (abs(f) + math.sqrt(abs(f) * extent))
        if not 0.75 * promise - noise < gain < 1.15 * promise + noise:
            break
        is_near = reach <= NEAR * NEAR * extent
        if is_near and not gauss_newton:
            last = LastStep(math.sqrt(reach), partial(_solved, factor), 0.0, weights, None, math.sqrt(extent))
            steps.extend(polishing := Resumable(polish(run, last, point, start.x, 0.0)))
            point, stop = polishing.end
            if stop is not None:
                return steps, stop._replace(values_agreed=True)
        gauss_newton = gauss_newton and not is_near and gain > FAST_FALL * abs(f)
    return None


def _solved(factor: Vector, b: Vector) -> Vector:
    return dpotrs(factor, b, 1)[0]
