"""A step of the explicit Runge-Kutta method, and its discrete adjoint."""

from __future__ import annotations

import math

import numpy as np

from symopt.integrator.dormand_prince import COLUMNS, ERRORS, NODES, ROWS, STAGES, WEIGHTS
from symopt.integrator.errors import norm, weigh
from symopt.integrator.rates import combine, pull_back, rates_at
from symopt.integrator.workspace import Workspace

_AT_A_KINK = 1e-3  # of the estimate of order 3, which counts where that of order 5 is small by chance
_ONES = np.ones(STAGES)


def explicit_step(w: Workspace, start: float, h: float) -> None:
    """From `y` to `new`."""
    n = w.states
    for i in range(STAGES):
        combine(w.points[i * n :], 1.0, w.y, h, ROWS[i * STAGES :], w.slopes, i, n)
        rates_at(w, w.frame, w.points[i * n :], start + NODES[i] * h, w.slopes[i * n :])
    combine(w.new, 1.0, w.y, h, WEIGHTS, w.slopes, STAGES, n)


def explicit_error(w: Workspace, h: float) -> float:
    """Where the estimate of order 5 is far below that of order 3, the error of order 8 is as far below it again."""
    weigh(w)
    combine(w.error, 0.0, w.y, h, ERRORS[STAGES:], w.slopes, STAGES, w.states)
    third = norm(w, w.error)
    combine(w.error, 0.0, w.y, h, ERRORS, w.slopes, STAGES, w.states)
    fifth = norm(w, w.error)
    if w.has_kinks:  # across one, all orders are alike
        return max(fifth, third * _AT_A_KINK)
    return fifth * (fifth / (math.hypot(fifth, third / 10) + 1e-300)) if fifth + third < math.inf else math.inf


def stiffness(w: Workspace, end: float, h: float) -> float:
    """h times the fastest rate, from the last stage and the new point, which share a time (Hairer and Wanner, IV.2)."""
    n = w.states
    last = w.slopes[(STAGES - 1) * n :]
    combine(w.error, -1.0, w.new, 1.0, _ONES, w.points[(STAGES - 1) * n :], 1, n)
    distance = norm(w, w.error)
    rates_at(w, w.frame, w.new, end, w.error)
    combine(w.error, -h, w.error, h, _ONES, last, 1, n)
    return norm(w, w.error) / (distance + 1e-300)


def explicit_adjoint(w: Workspace, start: float, h: float) -> None:
    """Carry `adjoint` back over the step that was just repeated."""
    n = w.states
    for later in range(STAGES):
        i = STAGES - 1 - later
        column = COLUMNS[i * STAGES + i + 1 :]
        combine(w.error, h * WEIGHTS[i], w.adjoint, h, column, w.slopes[(i + 1) * n :], later, n)
        pull_back(w, w.adjoint_frame, w.points[i * n :], start + NODES[i] * h, w.error, w.slopes[i * n :])
    combine(w.adjoint, 1.0, w.adjoint, 1.0, _ONES, w.slopes, STAGES, n)
