"""Whether the digits that a verdict rests on exist."""

from __future__ import annotations

import math

import numpy as np

from symopt.engines.noise import NO_DIGITS, least_noise
from symopt.engines.scaling import scale
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.second_order import Curvature

_SLIGHT = 1e4  # times the noise
_MAX_TESTED = 5  # variables


def curves_by_rounding(face: Face, curvature: Curvature, noise: float) -> bool:
    """Whether the curvature along some variable is too slight for f to show, and its slopes do not show it either."""
    size = scale(face.point.x, face.origin)
    is_slight = (curvature.diagonal * size**2 < _SLIGHT * noise) & face.unconfined()
    return not all(_has_steady_curvature(face, int(k), size[k]) for k in np.flatnonzero(is_slight)[:_MAX_TESTED])


def _has_steady_curvature(face: Face, k: int, size: float) -> bool:
    x, _, g = face.point

    def quotient(move: float) -> float:
        trial = face.straight(x + move * (np.arange(len(x)) == k))
        return (trial.g[k] - g[k]) / (trial.x[k] - x[k])

    for reach in (1e-3, 1e-5, 1e-7):
        quotients = np.array([quotient(multiple * reach * size) for multiple in (-3, -1, 1, 3)])
        if 0 < np.nanmax(quotients, initial=0) < 1.1 * np.nanmin(quotients, initial=math.inf):
            return True
    return False


def has_lost_its_digits(face: Face, error: float) -> bool:
    """Whether the solve has gone where the formula cancels, so that much of what it gained may be rounding error.

    Any gain is large from a steep start, so a polynomial is measured from 0 as well.
    """
    run, first = face.run, face.first
    references = [(first.x, run.value(first.x) if face.has_rows else first.f)]
    if run.structure.polynomial and (f := run.value(zero := run.project(0 * first.x))):
        references.append((zero, f))
    return any(
        error > NO_DIGITS * abs(f - face.point.f)
        and NO_DIGITS * error > max(own := run.objective.rounding_error(x), least_noise(f))
        and max(abs(f) - own, abs(face.point.f) - error) > 0  # or else both are 0, as nearly as can be
        for x, f in references
    )
