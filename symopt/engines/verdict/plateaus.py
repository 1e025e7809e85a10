"""A slope that has merely faded away is no sign of a minimum."""

from __future__ import annotations

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.start import inward_signs, is_usable
from symopt.engines.state import Point
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.second_order import Curvature
from symopt.vectors import Mask, Vector

_UNDERFLOWED, _NEARLY = 1e-290, 1e-250
_UNFELT = 100  # times the noise
_FAR = 1e6  # beyond this, variables may be felt only through their ratios
_NUDGE = 1e-3  # of the variables' scale
_NEAREST = 1e-24  # to which variables that have strayed are brought back


def on_a_plateau(face: Face, curvature: Curvature) -> Mask | None:
    """The variables that have no slope here, nor nearby. A slope that merely cancels, as that of x·y − x does, has."""
    point, start, flat = face.point, face.first, face.slope_terms() < _UNDERFLOWED
    if curvature.free is not None:
        flat &= curvature.free
    if face.structure.polynomial or not flat.any():
        return None
    # Without a branch, a slope and its curvature never come to a level stretch.
    has_faded = not face.structure.kinks and start.g[flat & (curvature.diagonal < _NEARLY)].any()
    inward = inward_signs(face.bounds, point.x)
    nudged = face.straight(point.x + _NUDGE * scale(point.x, start.x) * np.where(inward, inward, 1))
    flat &= (np.abs(nudged.g) < _NEARLY) & ~_has_come_to_a_bound(face)
    return flat if flat.any() and (has_faded or face.underflows(point.x)) else None


def _has_come_to_a_bound(face: Face) -> Mask:
    """A variable that went downhill to a bound is held by it, whatever has become of its slope."""
    return inward_signs(face.bounds, face.point.x) * face.first.g > 0


def strayed(face: Face, curvature: Curvature, noise: float) -> Point | None:
    """Variables may be so far out that f no longer feels them, as an atom is that was thrown from a cluster, or the
    centre and width of a peak. This is a point on their way back where it does. The rate of a term with no amplitude
    has none, and is harmless."""
    (x, f, g), limit = face.point, _UNFELT * noise
    if face.structure.polynomial or face.structure.kinks:
        return None
    is_level = (x != 0) & (curvature.diagonal * x**2 + np.abs(g * x) < limit)
    is_loose = face.unconfined() & ~_has_come_to_a_bound(face)
    groups = (own & is_loose for own in (is_level, is_level | (np.abs(x) > _FAR)))
    unfelt = next((own for own in groups if own.any() and abs(face.straight(x * (1 + own)).f - f) <= limit), None)
    if unfelt is None:
        return None
    for share in np.geomspace(0.1, _NEAREST / np.abs(x[unfelt]).max(initial=1), 24 if face.is_cheap else 6):
        back = np.where(unfelt, share * x, x)
        if is_usable(found := face.straight(back)) and abs(found.f - f) > _UNFELT * limit:
            return face.at(back)
    return None


def is_too_slight_to_show(face: Face, curvature: Curvature, noise: float) -> bool:
    """Whether no variable curves enough to change f, so that probing for a lower point proves nothing."""
    return 0 < float(np.sum(curvature.diagonal * scale(face.point.x, face.origin) ** 2)) < noise


def heading_over(face: Face, flat: Mask) -> Vector:
    """The way of those flat variables that came downhill onto the plateau, and did not begin there."""
    point, start = face.point, face.first
    return (point.x - start.x) * (flat & (np.abs(point.x) > 2 * np.abs(start.x)) & (point.f < start.f))


def end_of_plateau(face: Face, heading: Vector) -> Point | None:
    """The point carried on to the bounds, if f is no higher there."""
    if face.bounds is None or not heading.any():
        return None
    point = face.point
    end = face.at(np.select([heading > 0, heading < 0], [face.bounds.upper, face.bounds.lower], point.x))
    return end if is_usable(end) and end.f <= point.f and not np.array_equal(end.x, point.x) else None
