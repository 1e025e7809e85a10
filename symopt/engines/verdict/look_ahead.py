"""What lies along Newton's step. A small step proves little on exp(−x) or beside a pole: the slope must turn."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy.linalg.blas import idamax

from symopt.engines.scaling import is_unconverged, scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.second_order import Curvature
from symopt.linalg.norms import largest
from symopt.vectors import Vector

FIRST_REACH = 32  # Newton steps: far enough for the change in the gradient to stand clear of its noise
LEAST_STEP = 1e-12  # of x: a step that is all rounding error is taken to be this long
_MAX_TRIALS = 40


class Turn(Enum):
    """Where the slope turns upward."""

    AS_PREDICTED = auto()  # by the Hessian
    NEARBY = auto()
    FAR_OFF = auto()
    OUTSIDE_DOMAIN = auto()
    NEVER = auto()


def look_ahead(face: Face, curvature: Curvature, noise: float) -> Turn:
    point, step = face.point, curvature.step
    if face.meets_gtol() or not (len(step) and (longest := largest(step))):
        return Turn.AS_PREDICTED
    unit = step / longest  # products with the step itself may underflow
    main = idamax(point.g * unit)  # the variable with the most of the slope must really move
    reach = FIRST_REACH * max(1.0, LEAST_STEP * abs(point.x[main] / (step[main] or math.inf)))
    trial = face.at(target := point.x + reach * step)
    first, slope = point.g.dot(unit), trial.g.dot(unit)
    has_turned = is_usable(trial) and slope > 0
    if has_turned and (turns_as_predicted((first - slope) / (reach * first)) or _is_cut(face, target)):
        return Turn.AS_PREDICTED
    return _search_for_turn(face, curvature, noise, reach, trial)


def turns_as_predicted(ratio: Any) -> Any:
    """Of the change in the slope to what the Hessian predicts."""
    return (ratio > 0.3) & (ratio < 3)


def _is_cut(face: Face, target: Vector) -> bool:
    return face.bounds is not None and bool((face.bounds.project(target) != target).any())


def _search_for_turn(face: Face, curvature: Curvature, noise: float, reach: float, trial: Point) -> Turn:
    """Go on from a first `trial`, at `reach` times the step, ever faster."""
    step, point, last = curvature.step, face.point, face.point
    unit, relative = step / largest(step), largest(step / scale(point.x, face.origin))
    for attempt in range(_MAX_TRIALS):
        if attempt:
            trial = face.at(point.x + reach * step)
        if not is_usable(trial):
            if not attempt:
                reach /= 8
                continue
            if not face.has_rows:
                return Turn.OUTSIDE_DOMAIN
            trial = last  # no feasible point lies that way
        slope = trial.g.dot(unit)
        # Only a branch makes f truly level; any other zero is a slope too small for a double.
        is_level = slope == 0 and face.structure.kinks and not face.underflows(trial.x)
        if slope > 0 or is_level or np.array_equal(trial.x, last.x) or trial.f > last.f + 100 * noise:
            is_near = attempt < 2 or reach * relative <= 1e-2 or trial.f >= point.f - 100 * noise
            return Turn.NEARBY if is_near else Turn.FAR_OFF
        if reach * relative > 1e6:
            break
        reach, last = reach * 4 * 2**attempt, trial
    # Along a line of minima, rounding can give a slope of one sign too. But there, f does not rise behind either.
    behind = face.at(point.x - step / relative)
    is_line = curvature.kind != "definite" and abs(behind.f - point.f) <= 100 * noise >= point.f - trial.f
    return Turn.NEARBY if is_line else Turn.NEVER


def asymptote(face: Face, curvature: Curvature, noise: float) -> Vector | None:
    """The part of the step that slides down one, with a slope that the other variables' rounding errors would drown."""
    if curvature.kind != "definite" or not np.count_nonzero(moving := is_unconverged(curvature.step, face.point.x)):
        return None
    step = curvature.step * (moving & (curvature.step * face.point.g < 0) & face.unconfined())
    return step if look_ahead(face, curvature._replace(step=step), noise) is Turn.NEVER else None
