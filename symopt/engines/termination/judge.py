"""The verdict on a point at which a method has stopped."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.scaling import length
from symopt.engines.state import Point, Run, Status, Verdict
from symopt.engines.termination.course import Course
from symopt.engines.termination.first_order import evidence, is_fading, look_ahead
from symopt.engines.termination.hidden import around_kinks, by_orthogonal_factors, off_the_bounds
from symopt.engines.termination.kinks import has_kink, is_stationary_kink, spans
from symopt.engines.termination.noise import least_noise, measured_noise
from symopt.engines.termination.probes import way_down
from symopt.engines.termination.second_order import Curvature, curvature_at
from symopt.vectors import EPS

_SECOND_ORDER = {
    "definite": "The Hessian is definite.",
    "singular": "The Hessian is singular, so the optimum may not be unique; no better point was found nearby.",
    "valley": "The valley is almost level, so the variables are poorly determined.",
    "indefinite": "The Hessian is indefinite, but no better point was found along its curvature.",
    "uncertified": "The Hessian is too large to certify; no curvature of the wrong sign was found.",
    "infinite": "The Hessian is not finite here.",
}
ON_A_KINK = Verdict(Status.STATIONARY, "The point lies on a kink, and no way to a better value was found from it.")


class Finding(NamedTuple):
    verdict: Verdict
    lower: Point | None = None  # a better point, which a method that is able may go on from
    is_clean: bool = False  # nothing suggests that another attempt might end better
    is_level: bool = False  # the first-order conditions hold, although there is a better point


def converged(run: Run, point: Point, why: str, kind: str) -> Verdict:
    """The verdict where the first-order conditions hold, and `kind` is that of the curvature."""
    if run.gtol is not None:
        slope = run.slope(point)
        if slope > run.gtol:
            limit = f"the projected gradient is {slope:.2g}, above gtol = {run.gtol:.2g}"
            return Verdict(Status.STALLED, f"Stalled: rounding error allows no more progress, but {limit}.")
        why = f"the projected gradient is {slope:.2g}, within gtol = {run.gtol:.2g}"
    status = Status.OPTIMAL if kind == "definite" else Status.STATIONARY
    return Verdict(status, f"Converged: {why}. {_SECOND_ORDER[kind]}")


def judge(
    run: Run,
    point: Point,
    course: Course,
    reason: str,
    tolerance: float,
    curvature: Curvature | None = None,
) -> Finding:
    """`reason` says why it stopped, and `tolerance` is for Newton's step."""
    curvature = curvature or curvature_at(run, point, run.free(point))
    if run.structure.kinks and has_kink(run, point, course.start.x):
        return _at_kink(run, point, course, reason)
    noise = least_noise(point.f)
    why = evidence(run, point, course, curvature, tolerance, noise)
    if why is None or curvature.doubtful:
        noise = measured_noise(run, point, curvature.step, curvature.weights)
        why = evidence(run, point, course, curvature, tolerance, noise)
    ahead = look_ahead(run, point, course, curvature, noise)
    if ahead == "endless" or is_fading(run, point, course, curvature, noise):
        return Finding(course.runaway(point))
    if ahead == "floor" and curvature.kind == "definite":  # x³ is approached as x⁴ is, so look beyond
        onward = point.x - course.earlier
        curvature = curvature._replace(kind="singular", doubtful=[onward] if onward.any() else [])
    lower = _lower_point(run, point, course, curvature, _margin(point, curvature, noise))
    if why is None or ahead in ("edge", "slope"):
        reason = "the objective is not finite just beyond this point; add a bound" if ahead == "edge" else reason
        gain = f"Newton's step would gain {curvature.decrease(point):.2g}, against a rounding error of {noise:.2g}"
        return Finding(course.explains_stall(point) or Verdict(Status.STALLED, f"Stalled: {reason}. {gain}."), lower)
    if lower is not None:
        return _saddle(point, lower) if _is_beyond_slope(point, lower) else _short(point, lower)
    if curvature.kind != "definite" and not run.meets_gtol(point) and (runaway := course.explains_stall(point)):
        return Finding(runaway)
    if curvature.kind != "definite" and (trouble := _false_floor(run, point, course, curvature)):
        return Finding(trouble)
    return Finding(converged(run, point, why, curvature.kind), is_clean=curvature.kind in ("definite", "uncertified"))


def _lower_point(run: Run, point: Point, course: Course, curvature: Curvature, margin: float) -> Point | None:
    if run.meets_gtol(point) and run.slope(point) and curvature.kind != "indefinite":
        return None  # of course there are lower points: the user has asked to stop short
    origin, is_doubtful = course.start.x, bool(curvature.doubtful)
    return (
        (by_orthogonal_factors(run, point, margin) if is_doubtful else None)
        or (way_down(run, point, curvature, margin) if is_doubtful else None)
        or off_the_bounds(run, point, origin)
        or (around_kinks(run, point, origin) if run.structure.kinks else None)
    )


def _at_kink(run: Run, point: Point, course: Course, reason: str) -> Finding:
    holds, lower = is_stationary_kink(run, point, course.start)
    if not holds:
        return Finding(course.explains_stall(point) or Verdict(Status.STALLED, f"Stalled at a kink: {reason}."), lower)
    if lower := around_kinks(run, point, course.start.x):
        return _saddle(point, lower)
    return Finding(course.explains_stall(point) or ON_A_KINK)


def _is_beyond_slope(point: Point, lower: Point) -> bool:
    """Whether the way down comes from higher derivatives, and not from a slope that the method failed to follow."""
    return -point.g.dot(lower.x - point.x) < 0.1 * (point.f - lower.f)


def _saddle(point: Point, lower: Point) -> Finding:
    message = (
        f"The slope shows no way to go, but this is no optimum: a point nearby is better by {point.f - lower.f:.2g}."
    )
    return Finding(Verdict(Status.SADDLE, message), lower, is_level=True)


def _short(point: Point, lower: Point) -> Finding:
    message = f"Stalled in a nearly flat valley: a point along it is better by {point.f - lower.f:.2g}."
    return Finding(Verdict(Status.STALLED, message), lower, is_level=True)


def _margin(point: Point, curvature: Curvature, noise: float) -> float:
    """By how much a probe must be lower to count: more than the noise, and than finishing the solve would give."""
    blur = 10 * EPS * length(point.x, curvature.weights)
    return 4 * noise + blur * blur + 4 * max(curvature.decrease(point), 0)


def _false_floor(run: Run, point: Point, course: Course, curvature: Curvature) -> Verdict | None:
    """A slope that is zero only because it has underflowed is no sign of a minimum."""
    flat = np.abs(point.g) < 1e-290
    if curvature.free is not None:
        flat &= curvature.free
    # Without a branch, a slope and its curvature never end in a level floor.
    has_faded = not run.structure.kinks and course.start.g[flat & (curvature.diagonal < 1e-250)].any()
    if not flat.any() or not (has_faded or run.objective.underflows(point.x)):
        return None
    nudged = run.evaluate(run.project(point.x + 1e-3 * spans(point.x, course.start.x)))
    if not (flat := flat & (np.abs(nudged.g) < 1e-250)).any():
        return None
    if (np.abs(point.x) > 2 * np.abs(course.start.x))[flat].any() and point.f < course.start.f:
        return course.runaway(point)
    return Verdict(Status.STALLED, "Stalled on a plateau: the slope is too small for a double. Start somewhere else.")
