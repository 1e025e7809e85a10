"""The way back to the constraints from a point nearby."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.constraints.nlp import Estimate, Nlp
from symopt.engines.constraints.residuals import factored, row_errors, variable_sizes
from symopt.linalg.jacobians import entries, with_entries
from symopt.vectors import EPS, Vector

_MAX_STEPS, _MAX_COSTLY_STEPS = 25, 8
_PATIENCE = 2  # steps in which the largest defect must halve
_FEASIBLE = 1e-12 / EPS  # times a row's rounding error
_DUAL_SHIFT = 1e-14


def projected(nlp: Nlp, x: Vector, like: Estimate) -> Estimate | None:
    """By Gauss-Newton steps of least length, with the multipliers that fit best there. None if they find no point.

    The variables that `like` holds stay as they are in `x`, and its rows are met. Any other limit that is crossed joins
    them.
    """
    n, sides, wanted, previous, largest = nlp.n, like.sides.copy(), x, math.inf, [math.inf] * _PATIENCE
    for _ in range(_MAX_STEPS if nlp.is_small else _MAX_COSTLY_STEPS):
        if not (sample := nlp.evaluate(x := nlp.bounds.project(wanted))).is_finite:
            return None
        sides = np.where(sides, sides, np.sign(np.append(wanted - x, nlp.violations(sample.c)))).astype(np.int8)
        defect = nlp.targets(sample.c, sides) - sample.c
        error = float(np.abs(defect / row_errors(nlp, sample)).max())
        largest.append(np.abs(defect).max())
        if not (error <= _FEASIBLE or largest[-1] < 0.5 * largest[-1 - _PATIENCE]):
            return None
        weights = 1 / variable_sizes(nlp, x)[1] ** 2
        spread = with_entries(sample.jacobian, entries(sample.jacobian) ** 2) @ ((sides[:n] == 0) / weights)
        factors = factored(nlp, nlp.saddle_matrix(sample, None), sides != 0, weights, _DUAL_SHIFT * spread)
        if factors is None or not error <= max(2 * previous, _FEASIBLE):
            return None
        if error <= 4 or _FEASIBLE >= error > previous / 2:
            y = like.y * (sides[n:] != 0)
            for _ in range(2):
                y = y + factors.solve(-(sample.g + y @ sample.jacobian), np.zeros(nlp.m))[1]
            return Estimate(sample, np.append(np.zeros(n), y), sides)
        wanted, previous = x + factors.solve(np.zeros(n), defect)[0], error
    return None
