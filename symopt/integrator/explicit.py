"""The explicit Runge-Kutta pair of orders 5 and 4 of Dormand and Prince (1980), and its discrete adjoint."""

from __future__ import annotations

import numpy as np

from symopt.integrator.errors import norm
from symopt.integrator.rates import combine, copy, pull_back, rates_at
from symopt.integrator.workspace import Workspace

STAGES = 7  # the last lies at the new point, and serves only the error
_TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ROWS, _COLUMNS, _WEIGHTS = _TABLEAU.ravel(), _TABLEAU.T.ravel(), _TABLEAU[-1]
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_DIFFERENCE, _ONES = np.array([-1.0, 1.0]), np.ones(STAGES)


def explicit_step(w: Workspace, start: float, h: float) -> None:
    """From `y` to `new`, with an estimate of the `error`."""
    n = w.states
    for i in range(STAGES):
        combine(w.points[i * n :], 1.0, w.y, h, _ROWS[i * STAGES :], w.slopes, i, n)
        rates_at(w, w.frame, w.points[i * n :], start + _NODES[i] * h, w.slopes[i * n :])
    copy(w.new, w.points[(STAGES - 1) * n :], n)
    combine(w.error, 0.0, w.y, h, _ERROR, w.slopes, STAGES, n)


def stiffness(w: Workspace, h: float) -> float:
    """h times the fastest rate in the last step, from its two stages at one time (Hairer and Wanner, section IV.2)."""
    n = w.states
    combine(w.error, 0.0, w.y, 1.0, _DIFFERENCE, w.points[(STAGES - 2) * n :], 2, n)
    distance = norm(w, w.error)
    combine(w.error, 0.0, w.y, h, _DIFFERENCE, w.slopes[(STAGES - 2) * n :], 2, n)
    return norm(w, w.error) / (distance + 1e-300)


def explicit_adjoint(w: Workspace, start: float, h: float) -> None:
    """Carry `adjoint` back over the step that was just repeated."""
    n = w.states
    for later in range(STAGES - 1):
        i = STAGES - 2 - later
        combine(
            w.error, h * _WEIGHTS[i], w.adjoint, h, _COLUMNS[i * STAGES + i + 1 :], w.slopes[(i + 1) * n :], later, n
        )
        pull_back(w, w.adjoint_frame, w.points[i * n :], start + _NODES[i] * h, w.error, w.slopes[i * n :])
    combine(w.adjoint, 1.0, w.adjoint, 1.0, _ONES, w.slopes, STAGES - 1, n)
