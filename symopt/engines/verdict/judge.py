"""The verdict on a point at which a method has stopped."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.scaling import length, sizes
from symopt.engines.state import EPS, Point, Run, Status, Verdict
from symopt.engines.verdict.course import Course
from symopt.engines.verdict.kinks import has_kink, is_stationary_kink
from symopt.engines.verdict.noise import least_noise, measured_noise
from symopt.engines.verdict.probes import way_down
from symopt.engines.verdict.second_order import Curvature, curvature_at

_NOISE_MULTIPLE = 30  # a predicted gain within this many times the noise cannot be told from none
_SECOND_ORDER = {
    "definite": "The Hessian is definite.",
    "singular": "The Hessian is singular, so the optimum may not be unique; no better point was found nearby.",
    "indefinite": "The Hessian is indefinite, but no better point within the bounds was found along it.",
    "uncertified": "The Hessian is too large to certify; no curvature of the wrong sign was found.",
    "infinite": "The Hessian is not finite here.",
}
ON_A_KINK = "The point lies on a kink, and no direction from it leads to a better value."


class Finding(NamedTuple):
    verdict: Verdict
    lower: Point | None = None  # a better point, which a method that is able may go on from
    is_clean: bool = False  # nothing suggests that another attempt might end better


def converged(run: Run, point: Point, evidence: str, kind: str) -> Verdict:
    """The verdict where the first-order conditions hold, and `kind` is that of the curvature."""
    if run.gtol is not None:
        slope = run.slope(point)
        if slope > run.gtol:
            limit = f"the projected gradient is {slope:.2g}, above gtol = {run.gtol:.2g}"
            return Verdict(Status.STALLED, f"Rounding error allows no more progress, but {limit}.")
        evidence = f"the projected gradient is {slope:.2g}, within gtol = {run.gtol:.2g}"
    status = Status.OPTIMAL if kind == "definite" else Status.STATIONARY
    return Verdict(status, f"Converged: {evidence}. {_SECOND_ORDER[kind]}")


def step_evidence(relative: float, tolerance: float) -> str:
    return f"Newton's step is {relative:.1g} of the variables' size (limit {tolerance:.1g})"


def relative_step(point: Point, curvature: Curvature, course: Course) -> float:
    """The largest move in Newton's step against that variable's size, or against a small part of them all."""
    size, roots = sizes(point.x, course.start.x), np.sqrt(curvature.weights)
    size = np.maximum(size, 1e-3 * (size * roots).max() / roots)
    return float(np.where(curvature.step != 0, np.abs(curvature.step) / size, 0).max())


def judge(
    run: Run,
    point: Point,
    course: Course,
    reason: str,
    tolerance: float,
    curvature: Curvature | None = None,
    degenerate: bool = False,
) -> Finding:
    """`tolerance` is for Newton's step; `degenerate` says that the curvature was vanishing on the way here."""
    curvature = curvature or curvature_at(run, point, run.free(point))
    if run.objective.structure.kinks and has_kink(run, point, course.start.x, curvature.weights):
        holds, lower = is_stationary_kink(run, point, course.start.x)
        if holds:
            return Finding(Verdict(Status.STATIONARY, ON_A_KINK), is_clean=True)
        return Finding(course.explains_stall(point) or Verdict(Status.STALLED, f"Stalled at a kink: {reason}."), lower)
    noise = least_noise(point.f)
    evidence = _first_order_evidence(run, point, course, curvature, tolerance, noise)
    if evidence is None or curvature.doubtful:
        noise = measured_noise(run, point, curvature.step, curvature.weights)
        evidence = _first_order_evidence(run, point, course, curvature, tolerance, noise)
    if degenerate and curvature.kind == "definite":  # x³ is approached just as x⁴ is, so look beyond
        onward = point.x - course.earlier
        curvature = curvature._replace(kind="singular", doubtful=[onward] if onward.any() else [])
    lower = None
    if curvature.doubtful and (curvature.kind == "indefinite" or not run.meets_gtol(point) or not point.g.any()):
        lower = way_down(run, point, curvature, _margin(point, curvature, noise))
    if evidence is None:
        return Finding(course.explains_stall(point) or _stalled(point, curvature, reason, noise), lower)
    if lower is not None:
        message = f"The gradient vanishes, but this is no optimum: a point nearby is better by {point.f - lower.f:.2g}."
        return Finding(Verdict(Status.SADDLE, message), lower)
    if curvature.kind != "definite" and (trouble := _false_floor(run, point, course, curvature)):
        return Finding(trouble)
    return Finding(converged(run, point, evidence, curvature.kind), is_clean=curvature.kind in ("definite", "uncertified"))


def _margin(point: Point, curvature: Curvature, noise: float) -> float:
    """By how much a probe must be lower to count: more than the noise, and than finishing the solve would give."""
    return 4 * noise + EPS**2 * length(point.x, curvature.weights) ** 2 * 100 + 4 * max(curvature.decrease(point), 0)


def _first_order_evidence(
    run: Run, point: Point, course: Course, curvature: Curvature, tolerance: float, noise: float
) -> str | None:
    """Why the gradient may be taken for zero, or None."""
    if run.meets_gtol(point) or not curvature.step.any():
        return "the projected gradient is zero"
    gain, roots = curvature.decrease(point), np.sqrt(curvature.weights)
    if (relative := relative_step(point, curvature, course)) <= tolerance:
        if gain <= max(tolerance * (course.start.f - point.f), _NOISE_MULTIPLE * noise) or relative <= 8 * EPS:
            return step_evidence(relative, tolerance)
    # In a singular matrix the step is noise over the shift, so ask what error in x would explain the gradient.
    free = slice(None) if curvature.free is None else curvature.free
    error = np.abs(point.g / roots)[free].max() / (sizes(point.x, course.start.x) * roots).max()
    if curvature.kind == "singular" and error <= tolerance / 100:
        return f"an error of {error:.1g} in the variables explains the gradient (limit {tolerance / 100:.1g})"
    # A large constant in f hides any gain, so the gradient must also be small beside the variables or its start.
    start = np.abs(course.start.g / roots)[free].max()
    if gain <= _NOISE_MULTIPLE * noise and (error <= 1e-6 or np.abs(point.g / roots)[free].max() <= 1e-6 * start):
        return f"Newton's step would gain {gain:.1g}, within the objective's rounding error of {_NOISE_MULTIPLE * noise:.1g}"
    return None


def _stalled(point: Point, curvature: Curvature, reason: str, noise: float) -> Verdict:
    gain = f"Newton's step would still gain {curvature.decrease(point):.2g}, against a rounding error of {noise:.2g}"
    return Verdict(Status.STALLED, f"Stalled: {reason}. {gain}.")


def _false_floor(run: Run, point: Point, course: Course, curvature: Curvature) -> Verdict | None:
    """A slope that is zero only because it has underflowed is no sign of a minimum."""
    flat = np.abs(point.g) < 1e-290
    if curvature.free is not None:
        flat &= curvature.free
    if not flat.any() or not run.objective.underflows(point.x):
        return None
    nudged = run.evaluate(run.project(point.x + 1e-3 * np.where(point.x != 0, np.abs(point.x), 1.0)))
    if not (flat := flat & (np.abs(nudged.g) < 1e-250)).any():
        return None
    if (np.abs(point.x) > 2 * np.abs(course.start.x))[flat].any() and point.f < course.start.f:
        return course.runaway(point)
    return Verdict(Status.STALLED, "Stalled on a plateau: the slope is too small for a double. Start somewhere else.")
