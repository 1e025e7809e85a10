"""The rates and their adjoint at one point, and sums of jets."""

from __future__ import annotations

import numpy as np

from symopt.integrator.workspace import Clock, Workspace
from symopt.jit.subset import LANES, Jets, Reals

UNITS = np.eye(LANES)


def copy(target: Jets, source: Jets, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


def clear(jets: Jets, count: int) -> None:
    for k in range(count):
        jets[k] = 0.0


def combine(target: Jets, share: float, base: Jets, h: float, weights: Reals, rows: Jets, count: int, n: int) -> None:
    """share·base + h·Σ weights[j]·(row j), for `count` rows of n jets."""
    for k in range(n):
        total = 0.0 * UNITS[0]
        for j in range(count):
            total = total + weights[j] * rows[j * n + k]
        target[k] = share * base[k] + h * total


def rates_at(w: Workspace, frame: Jets, point: Jets, fraction: float, slopes: Jets) -> None:
    """Never at the very ends of the interval, where its branch of a formula may be undefined."""
    n = w.states
    copy(frame, point, n)
    frame[n + Clock.FRACTION] = min(max(fraction, w.margin), 1 - max(w.margin, 1e-15)) * UNITS[0]
    clear(frame[w.variables :], w.size - w.variables)
    w.rates(frame, w.data, frame)
    for k in range(n):
        slopes[k] = frame[w.rows[k]]


def pull_back(w: Workspace, adjoints: Jets, point: Jets, fraction: float, weights: Jets, result: Jets) -> None:
    """weights·∂rates/∂states, with its tangents. The same for the held values is added to the frame `adjoints`."""
    n = w.states
    rates_at(w, w.frame, point, fraction, result)
    clear(adjoints, n)
    clear(adjoints[w.variables :], w.size - w.variables)
    for k in range(n):
        adjoints[w.rows[k]] = weights[k]
    w.adjoint_rates(w.frame, w.data, adjoints)
    copy(result, adjoints, n)
