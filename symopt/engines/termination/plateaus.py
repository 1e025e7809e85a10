"""A slope that has merely faded away is no sign of a minimum."""

from __future__ import annotations

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.start import inward_signs, is_usable
from symopt.engines.state import Point, Run
from symopt.engines.termination.second_order import Curvature
from symopt.linalg.norms import largest
from symopt.vectors import Mask, Vector

_UNDERFLOWED, _NEARLY = 1e-290, 1e-250
_FAR = 30  # times the largest variable at the start
_UNFELT = 100  # times the noise
_NUDGE = 1e-3  # of the variables' scale


def on_a_plateau(run: Run, point: Point, start: Point, curvature: Curvature) -> Mask | None:
    """The variables that have no slope here, nor nearby. A slope that merely cancels, as that of x·y − x does, has."""
    flat = np.abs(point.g) < _UNDERFLOWED
    if curvature.free is not None:
        flat &= curvature.free
    if run.structure.polynomial or not flat.any():
        return None
    # Without a branch, a slope and its curvature never come to a level stretch.
    has_faded = not run.structure.kinks and start.g[flat & (curvature.diagonal < _NEARLY)].any()
    inward = inward_signs(run, point.x)
    nudged = run.evaluate(run.project(point.x + _NUDGE * scale(point.x, start.x) * np.where(inward, inward, 1)))
    flat &= (np.abs(nudged.g) < _NEARLY) & ~(inward * start.g > 0)  # one that went downhill to a bound is held by it
    return flat if flat.any() and (has_faded or run.objective.underflows(point.x)) else None


def strayed(run: Run, point: Point, start: Point, curvature: Curvature, noise: float) -> Mask | None:
    """The variables that have gone so far that f no longer feels them, as an atom does that is thrown from a cluster.

    In a fit, the rate of a term with no amplitude may stray harmlessly, so fits are left to the test for a limit.
    """
    if run.structure.least_squares or run.structure.polynomial or run.structure.kinks:
        return None
    if not (far := is_far(point.x, start.x) & (curvature.diagonal * point.x**2 < _UNFELT * noise)).any():
        return None
    return far if abs(run.value(run.project(point.x * (1 + far))) - point.f) <= _UNFELT * noise else None


def is_far(x: Vector, origin: Vector) -> Mask:
    return np.abs(x) > _FAR * (largest(origin) or 1.0)


def is_too_slight_to_show(point: Point, origin: Vector, curvature: Curvature, noise: float) -> bool:
    """Whether no variable curves enough to change f, so that probing for a lower point proves nothing."""
    return 0 < float(np.sum(curvature.diagonal * scale(point.x, origin) ** 2)) < noise


def heading_over(flat: Mask, point: Point, start: Point) -> Vector:
    """The way of those flat variables that came downhill onto the plateau, and did not begin there."""
    return (point.x - start.x) * (flat & (np.abs(point.x) > 2 * np.abs(start.x)) & (point.f < start.f))


def end_of_plateau(run: Run, point: Point, heading: Vector) -> Point | None:
    """The point carried on to the bounds, if f is no higher there."""
    if run.bounds is None or not heading.any():
        return None
    end = run.evaluate(np.select([heading > 0, heading < 0], [run.bounds.upper, run.bounds.lower], point.x))
    return end if is_usable(end) and end.f <= point.f and not np.array_equal(end.x, point.x) else None
