"""The verdict on a point at which a method has stopped. Every success comes from `judge`, which moves nothing."""

from __future__ import annotations

import numpy as np

from symopt.engines.noise import granularity
from symopt.engines.outcome import DIVERGED, Outcome, Stop
from symopt.engines.scaling import scale
from symopt.engines.start import inward_signs
from symopt.engines.state import Point, Status
from symopt.engines.verdict.digits import curves_by_rounding, has_lost_its_digits
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.kinks import has_kink, is_stationary_kink
from symopt.engines.verdict.limits import limit_or_lower
from symopt.engines.verdict.look_ahead import Turn, asymptote, look_ahead
from symopt.engines.verdict.lower_points import around_kinks, by_orthogonal_factors, off_the_bounds
from symopt.engines.verdict.plateaus import end_of_plateau, heading_over, is_too_slight_to_show, on_a_plateau, strayed
from symopt.engines.verdict.probes import way_down
from symopt.engines.verdict.second_order import Curvature

_SECOND_ORDER = {
    "definite": "The {} is definite.",
    "singular": "The {} is singular, so the optimum may not be unique; no better point was found nearby.",
    "indefinite": "The {} is indefinite, but no better point was found along its curvature.",
    "uncertified": "The {} is too large to certify; no curvature of the wrong sign was found.",
    "infinite": "The {} is not finite here.",
}
_AT_THE_EDGE = "the objective is not finite just beyond this point; add a bound"
_CANCELLED = "Stalled where the formula cancels: its rounding error here may be {:.1g}. Write it in another form."
_PLATEAU = "Stalled on a plateau: the slope is too small to follow. Start somewhere else."
_ON_A_KINK = "The point lies on a kink, and no way to a better value was found from it."


def judge(face: Face, stop: Stop) -> Outcome:
    violation = face.violation()
    if (violation or stop is DIVERGED or face.is_far_out) and (runaway := face.divergence(stop)):
        return runaway
    if violation:
        return face.outcome(Status.STALLED, f"Stalled: {stop.reason}. {violation}")
    if stop.ends_smoothing or (face.structure.kinks and _has_kink(face)):
        return _at_kink(face, stop)
    curvature, why, noise = face.level(stop)
    if face.run.is_system:
        return _solved_system(face, curvature)
    turn = look_ahead(face, curvature, noise)
    downhill = curvature.step if turn is Turn.NEVER else asymptote(face, curvature, noise)
    if downhill is not None:
        relative = np.abs(downhill) / scale(face.point.x, face.origin)
        if runaway := face.runaway(downhill * (relative > 1e-3 * relative.max())):
            return runaway
    error = _error_bound(face, stop, curvature)
    curvature = _reconsidered(face, curvature, turn, error)
    noise = max(noise, error / 4)  # a bound overstates the noise, and a few samples may understate it
    lower = _lower_point(face, curvature, noise)
    if why is None or turn not in (Turn.AS_PREDICTED, Turn.NEARBY):
        stop = stop._replace(reason=_AT_THE_EDGE) if turn is Turn.OUTSIDE_DOMAIN else stop
        return _not_level(face, stop, curvature, noise, lower)
    if lower is not None:
        return _saddle(face, lower) if _is_beyond_slope(face.point, lower) else _in_a_valley(face, lower)
    if curvature.kind != "definite":
        if outcome := _no_minimum(face, stop, curvature, noise):
            return outcome
        error += granularity(face.point, curvature.weights)
    if error and has_lost_its_digits(face, error):
        return face.outcome(Status.STALLED, _CANCELLED.format(error))
    return _converged(face, why, curvature.kind)


def _has_kink(face: Face) -> bool:
    """Under constraints a kink is given a smooth form, or is rounded off."""
    return not face.has_rows and has_kink(face.run, face.point, face.origin)


def _error_bound(face: Face, stop: Stop, curvature: Curvature) -> float:
    """From the formula, where the values have not already shown that they keep their digits; else 0."""
    is_sound = stop.values_agreed or (face.run.structure.polynomial and curvature.kind == "definite")
    return 0.0 if is_sound or not face.is_cheap else face.run.objective.rounding_error(face.point.x)


def _reconsidered(face: Face, found: Curvature, turn: Turn, error: float) -> Curvature:
    """A definite Hessian counts as singular if the slope does not turn as it predicts."""
    if found.kind != "definite":
        return found
    if turn is not Turn.NEARBY and not (error and curves_by_rounding(face, found, error)):
        return found
    # x³ is approached as x⁴ is, so look beyond.
    onward = found.step if face.has_rows else face.point.x - face.history.previous
    return found._replace(kind="singular", doubtful=[onward] if onward.any() else [])


def _lower_point(face: Face, curvature: Curvature, noise: float) -> Point | None:
    if face.meets_gtol() and face.slope() and curvature.kind != "indefinite":
        return None  # of course there are lower points: the user has asked to stop short
    if curvature.doubtful:
        # A probe must be lower by more than the noise, and than finishing the solve would give.
        margin = 4 * noise + granularity(face.point, curvature.weights) + 4 * max(curvature.decrease(face.point), 0)
        if lower := by_orthogonal_factors(face, margin) or way_down(face, curvature, margin):
            return lower
    return off_the_bounds(face) or (around_kinks(face) if face.structure.kinks else None)


def _not_level(face: Face, stop: Stop, curvature: Curvature, noise: float, lower: Point | None) -> Outcome:
    if lower is None and _has_false_slope(face):
        return _at_kink(face, stop)
    if runaway := face.divergence(stop):
        return runaway._replace(lower=runaway.lower or lower)
    if lower is None and (outcome := _along_the_valley(face, curvature, noise)):
        return outcome
    gain = f"Newton's step would gain {curvature.decrease(face.point):.2g}, against a rounding error of {noise:.2g}"
    return face.outcome(Status.STALLED, f"Stalled: {stop.reason}. {gain}.", lower=lower)


def _has_false_slope(face: Face) -> bool:
    """At the edge of its domain the slope of acos(x)² is 0·∞, and is computed as 0. Just inside, it is not."""
    free = face.free(face.point)
    is_leaving = (inward_signs(face.bounds, face.point.x) != 0) & (True if free is None else free)
    return bool(is_leaving.any()) and _has_kink(face)


def _no_minimum(face: Face, stop: Stop, curvature: Curvature, noise: float) -> Outcome | None:
    """Why a level point with no definite Hessian is not a minimum after all, if anything shows that."""
    if not face.meets_gtol() and (runaway := face.divergence(stop)):
        return runaway
    if (flat := on_a_plateau(face, curvature)) is not None:
        heading = heading_over(face, flat)
        return face.runaway(heading) or face.outcome(Status.STALLED, _PLATEAU, lower=end_of_plateau(face, heading))
    if curvature.kind == "indefinite" and is_too_slight_to_show(face, curvature, noise):
        return face.outcome(Status.STALLED, _PLATEAU)
    if not face.meets_gtol() and (outcome := _along_the_valley(face, curvature, noise)):
        return outcome
    if (back := strayed(face, curvature, noise)) is not None:
        lower = back if back.f < face.point.f else end_of_plateau(face, heading_over(face, back.x != face.point.x))
        return face.outcome(Status.STALLED, _PLATEAU, lower=lower)
    return None


def _along_the_valley(face: Face, curvature: Curvature, noise: float) -> Outcome | None:
    found = limit_or_lower(face, curvature, noise)
    return _in_a_valley(face, found) if isinstance(found, Point) else found and face.runaway(*found)


def _at_kink(face: Face, stop: Stop) -> Outcome:
    holds, lower = (True, None) if stop.ends_smoothing else is_stationary_kink(face.run, face.point, face.history.start)
    if holds and (lower := around_kinks(face)) and face.point.f - lower.f > stop.smoothing_error:
        return _saddle(face, lower)
    if runaway := face.divergence(stop):
        return runaway._replace(lower=runaway.lower or lower)
    if holds:
        return face.outcome(Status.STATIONARY, _ON_A_KINK)
    return face.outcome(Status.STALLED, f"Stalled at a kink: {stop.reason}.", lower=lower)


def _converged(face: Face, why: str, kind: str) -> Outcome:
    """The verdict where the first-order conditions hold, and `kind` is that of the curvature."""
    if (gtol := face.run.gtol) is not None:
        side = "within" if face.meets_gtol() else "above"
        why = f"{face.gradient_name} is {face.slope():.2g}, {side} gtol = {gtol:.2g}"
        if not face.meets_gtol():
            return face.outcome(Status.STALLED, f"Stalled: rounding error allows no more progress, but {why}.")
    status = Status.OPTIMAL if kind == "definite" else Status.STATIONARY
    return face.outcome(status, success_message(why, kind, face.has_rows), curvature=kind, stops_short=gtol is not None)


def success_message(why: str, kind: str, has_rows: bool = False) -> str:
    return f"Converged: {why}. " + _SECOND_ORDER[kind].format("Hessian" + " along the active constraints" * has_rows)


def _solved_system(face: Face, curvature: Curvature) -> Outcome:
    if curvature.kind == "definite":
        return face.outcome(Status.OPTIMAL, "All the constraints hold. No other solution lies nearby.")
    return face.outcome(Status.STATIONARY, "All the constraints hold. They may have other solutions nearby.")


def _is_beyond_slope(point: Point, lower: Point) -> bool:
    """Whether the way down comes from higher derivatives, and not from a slope that the method failed to follow."""
    return -point.g.dot(lower.x - point.x) < 0.1 * (point.f - lower.f)


def _saddle(face: Face, lower: Point) -> Outcome:
    gain = face.point.f - lower.f
    message = f"The slope shows no way to go, but this is no optimum: a point nearby is better by {gain:.2g}."
    return face.outcome(Status.SADDLE, message, lower=lower)


def _in_a_valley(face: Face, lower: Point) -> Outcome:
    message = f"Stalled in a nearly flat valley: a point along it is better by {face.point.f - lower.f:.2g}."
    return face.outcome(Status.STALLED, message, lower=lower)
