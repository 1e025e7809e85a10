"""Measuring an error, in the states and in their derivatives, with no absolute tolerance from the user."""

from __future__ import annotations

import math

import numpy as np

from symopt.integrator.workspace import Workspace
from symopt.jit.subset import DIRECTIONS, Jets, largest

# Below this share of its own peak, or of the largest state's if it began at 0, a state's error counts as absolute.
# Times the default tolerance it is a few roundings, so a difference of large terms cannot stop the steps.
FLOOR = 1e-5
SLACK = 3.0  # times the tolerance, for steps that were chosen at a point nearby
_STRICTNESS = np.array([[1.0] + [0.01] * DIRECTIONS])  # an error in a derivative moves the optimum far less
_TINY = 1e-290


def weigh(w: Workspace) -> None:
    """Set the weights for the step from `y` to `new`."""
    n = w.states
    top = w.peaks[w.first + n]
    for k in range(n):
        top = np.fmax(top, np.fmax(abs(w.y[k]), abs(w.new[k])))
    for k in range(n):
        share = min(1.0, w.limits[w.first + k] / (top[0] + _TINY))
        size = np.fmax(np.fmax(abs(w.y[k]), abs(w.new[k])), FLOOR * np.fmax(w.peaks[w.first + k], share * top))
        w.weights[k] = _STRICTNESS[0] / (np.fmax(size, FLOOR * size[0]) + _TINY)


def norm(w: Workspace, errors: Jets) -> float:
    """Infinite if a value is not finite. A derivative that is not does not count."""
    worst = 0.0 * _STRICTNESS[0]
    total = 0.0
    for k in range(w.states):
        worst = np.fmax(worst, abs(errors[k]) * w.weights[k])
        total += 0.0 * errors[k, 0] + 0.0 * w.new[k, 0]
    return largest(worst) if math.isfinite(total) else math.inf


def note_peaks(w: Workspace) -> None:
    for k in range(w.states):
        w.peaks[w.first + k] = np.fmax(w.peaks[w.first + k], abs(w.y[k]))
        w.peaks[w.first + w.states] = np.fmax(w.peaks[w.first + w.states], abs(w.y[k]))
