"""Minimisers of simple models of φ through two trials. Each is NaN where its model has none.

`rise` is φ(b) − φ(a).
"""

from __future__ import annotations

import math

from symopt.engines.methods.line_search.steps.ray import Trial


def quadratic_minimizer(a: Trial, b: Trial, rise: float) -> float:
    """From φ(a), φ′(a) and φ(b)."""
    width = b.step - a.step
    bend = rise - a.slope * width
    return a.step - a.slope * width / (2 * bend) * width if bend > 0 else math.nan


def secant_root(a: Trial, b: Trial) -> float:
    """From φ′(a) and φ′(b)."""
    return a.step + a.slope / (a.slope - b.slope) * (b.step - a.step) if a.slope != b.slope else math.nan


def cubic_minimizer(a: Trial, b: Trial, rise: float) -> float:
    """From both values and both slopes."""
    width = b.step - a.step
    scale = max(abs(a.slope * width), abs(b.slope * width), abs(rise))  # keeps the squares below in range
    if not 0 < scale < math.inf:
        return math.nan
    first, last, rise = a.slope * width / scale, b.slope * width / scale, rise / scale
    # On t in [0, 1] the cubic is first·t + square·t² + cube·t³.
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    discriminant = square * square - 3 * cube * first
    if discriminant < 0:
        return math.nan
    if square > 0:
        return a.step - first / (square + math.sqrt(discriminant)) * width
    return a.step + (math.sqrt(discriminant) - square) / (3 * cube) * width if cube else math.nan


def power_minimizer(a: Trial, b: Trial, rise: float) -> float:
    """Of φ(a) + φ′(a)t + ctᵖ, fitted at b, where φ grows faster than any cubic can (p > 3).

    Against such a wall a cubic cuts the step by only a third or so, however far it has overshot.
    """
    width = b.step - a.step
    bend, turn = rise - a.slope * width, (b.slope - a.slope) * width
    if not (turn > 3 * bend > 0 and a.slope * width < 0):
        return math.nan
    return a.step + width * math.pow(-a.slope * width / turn, bend / (turn - bend))


def shortened(origin: Trial, trial: Trial, rise: float) -> float:
    """The next step after one that was too long: a model's minimiser, kept within a tenth and a half of it."""
    guess = quadratic_minimizer(origin, trial, rise)
    return min(max(guess, 0.1 * trial.step), 0.5 * trial.step) if math.isfinite(guess) else 0.1 * trial.step
