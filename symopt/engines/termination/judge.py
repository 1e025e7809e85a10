"""The verdict on a point at which a method has stopped. Every success comes from `judge`, which moves nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.start import inward_signs
from symopt.engines.state import Point, Run, Status, Verdict
from symopt.engines.termination.first_order import evidence
from symopt.engines.termination.history import History
from symopt.engines.termination.kinks import has_kink, is_stationary_kink
from symopt.engines.termination.limits import limit_or_lower
from symopt.engines.termination.look_ahead import Turn, asymptote, look_ahead
from symopt.engines.termination.lower_points import around_kinks, by_orthogonal_factors, off_the_bounds
from symopt.engines.termination.noise import (
    curves_by_rounding,
    granularity,
    has_lost_its_digits,
    least_noise,
    measured_noise,
    most_noise,
)
from symopt.engines.termination.plateaus import (
    end_of_plateau,
    heading_over,
    is_too_slight_to_show,
    on_a_plateau,
    strayed,
)
from symopt.engines.termination.probes import way_down
from symopt.engines.termination.second_order import Curvature, Factors, curvature_at, curvature_by
from symopt.vectors import Vector

_SECOND_ORDER = {
    "definite": "The Hessian is definite.",
    "singular": "The Hessian is singular, so the optimum may not be unique; no better point was found nearby.",
    "valley": "The valley is almost level, so the variables are poorly determined.",
    "indefinite": "The Hessian is indefinite, but no better point was found along its curvature.",
    "uncertified": "The Hessian is too large to certify; no curvature of the wrong sign was found.",
    "infinite": "The Hessian is not finite here.",
}
_AT_THE_EDGE = "the objective is not finite just beyond this point; add a bound"
_MUCH_NOISE = 1e-9  # of f
_CANCELLED = "Stalled where the formula cancels: its rounding error here may be {:.1g}. Write it in another form."
_PLATEAU = Verdict(Status.STALLED, "Stalled on a plateau: the slope is too small to follow. Start somewhere else.")
_ON_A_KINK = Verdict(Status.STATIONARY, "The point lies on a kink, and no way to a better value was found from it.")


class Convergence(NamedTuple):
    """Steps with these factors have shrunk to rounding error, as `evidence` says in words."""

    factors: Factors
    evidence: str


class Stop(NamedTuple):
    """Why a method stopped, and what it has worked out already."""

    reason: str
    tolerance: float  # for Newton's step
    curvature: Curvature | None = None
    convergence: Convergence | None = None
    ends_smoothing: bool = False  # minima of ever less smoothed problems lead here, which shows a kink to be stationary
    values_agreed: bool = False  # every step changed f as predicted, to within a rounding of f itself
    negligible_gain: float = 0.0  # a point that is lower by no more than this is not worth going to


class Finding(NamedTuple):
    verdict: Verdict
    lower: Point | None = None  # a better point, which a method that is able may go on from
    is_clean: bool = False  # nothing suggests that another attempt might end better


def judge(run: Run, point: Point, history: History, stop: Stop) -> Finding:
    origin = history.start.x
    if run.structure.kinks and has_kink(run, point, origin):
        return _at_kink(run, point, history, stop)
    curvature, why, noise = _first_and_second_order(run, point, history, stop)
    turn = look_ahead(run, point, origin, curvature, noise)
    downhill = curvature.step if turn is Turn.NEVER else asymptote(run, point, origin, curvature, noise)
    if downhill is not None and (runaway := history.runaway(point, _main_part(downhill, point, origin))):
        return Finding(runaway)
    error = _error_bound(run, point, stop, curvature)
    curvature = _reconsidered(run, point, history, curvature, turn, error)
    noise = max(noise, error / 4)  # a bound overstates the noise, and a few samples may understate it
    lower = _lower_point(run, point, history, curvature, noise)
    if why is None or turn not in (Turn.AS_PREDICTED, Turn.NEARBY):
        stop = stop._replace(reason=_AT_THE_EDGE) if turn is Turn.OUTSIDE_DOMAIN else stop
        return _not_level(run, point, history, stop, curvature, noise, lower)
    if lower is not None and point.f - lower.f > stop.negligible_gain:
        return _saddle(point, lower) if _is_beyond_slope(point, lower) else _in_a_valley(point, lower)
    kind = curvature.kind if lower is None else "valley"
    if kind != "definite" and (finding := _no_minimum(run, point, history, curvature, noise)):
        return finding
    error += 0.0 if kind == "definite" else granularity(point, curvature.weights)
    if error and has_lost_its_digits(run, point, history.first, error):
        return Finding(Verdict(Status.STALLED, _CANCELLED.format(error)))
    why = why if lower is None else f"moving along the valley gains only {point.f - lower.f:.1g}"
    return Finding(_converged(run, point, why, kind), is_clean=kind in ("definite", "uncertified"))


def _reconsidered(run: Run, point: Point, history: History, found: Curvature, turn: Turn, error: float) -> Curvature:
    """A definite Hessian counts as singular if the slope does not turn as it predicts."""
    if found.kind != "definite":
        return found
    origin = history.start.x
    if turn is not Turn.NEARBY and not (error and curves_by_rounding(run, point, origin, found.diagonal, error)):
        return found
    onward = point.x - history.previous  # x³ is approached as x⁴ is, so look beyond
    return found._replace(kind="singular", doubtful=[onward] if onward.any() else [])


def _not_level(
    run: Run, point: Point, history: History, stop: Stop, curvature: Curvature, noise: float, lower: Point | None
) -> Finding:
    if lower is None and _has_false_slope(run, point, history.start.x):
        return _at_kink(run, point, history, stop)
    if runaway := history.explains_stall(point):
        return Finding(runaway, lower)
    if lower is None and (finding := _along_the_valley(run, point, history, curvature, noise)):
        return finding
    gain = f"Newton's step would gain {curvature.decrease(point):.2g}, against a rounding error of {noise:.2g}"
    return Finding(Verdict(Status.STALLED, f"Stalled: {stop.reason}. {gain}."), lower)


def _error_bound(run: Run, point: Point, stop: Stop, curvature: Curvature) -> float:
    """From the formula, where the values have not already shown that they keep their digits; else 0."""
    is_sound = stop.values_agreed or (run.structure.polynomial and curvature.kind == "definite")
    return 0.0 if is_sound or not run.is_cheap else run.objective.rounding_error(point.x)


def _main_part(step: Vector, point: Point, origin: Vector) -> Vector:
    relative = np.abs(step) / scale(point.x, origin)
    return step * (relative > 1e-3 * relative.max())


def _has_false_slope(run: Run, point: Point, origin: Vector) -> bool:
    """At the edge of its domain the slope of acos(x)² is 0·∞, and is computed as 0. Just inside, it is not."""
    free = run.free(point)
    is_leaving = (inward_signs(run, point.x) != 0) & (True if free is None else free)
    return bool(is_leaving.any()) and has_kink(run, point, origin)


def _no_minimum(run: Run, point: Point, history: History, curvature: Curvature, noise: float) -> Finding | None:
    """Why a level point with no definite Hessian is not a minimum after all, if anything shows that."""
    if not run.meets_gtol(point) and (runaway := history.explains_stall(point)):
        return Finding(runaway)
    if (flat := on_a_plateau(run, point, history.first, curvature)) is None:
        flat = strayed(run, point, history.first, curvature, noise)
    if flat is not None:
        heading = heading_over(flat, point, history.first)
        runaway = history.runaway(point, heading)
        return Finding(runaway) if runaway else Finding(_PLATEAU, end_of_plateau(run, point, heading))
    if curvature.kind == "indefinite" and is_too_slight_to_show(point, history.start.x, curvature, noise):
        return Finding(_PLATEAU)
    return None if run.meets_gtol(point) else _along_the_valley(run, point, history, curvature, noise)


def _along_the_valley(run: Run, point: Point, history: History, curvature: Curvature, noise: float) -> Finding | None:
    found = limit_or_lower(run, point, history.first, curvature, noise)
    if isinstance(found, Point):
        return _in_a_valley(point, found)
    runaway = found and history.runaway(point, found.heading, found.value)
    return runaway and Finding(runaway)


def _first_and_second_order(
    run: Run, point: Point, history: History, stop: Stop
) -> tuple[Curvature, str | None, float]:
    """The curvature, why the gradient may be taken for zero (None if it may not), and the rounding error of f."""
    noise = least_noise(point.f)
    if stop.convergence and (curvature := curvature_by(run, point, stop.convergence.factors)):
        return curvature, stop.convergence.evidence, noise
    curvature = stop.curvature or curvature_at(run, point, run.free(point))
    why = evidence(run, point, history, curvature, stop.tolerance, noise)
    if why is None or curvature.doubtful:
        noise = measured_noise(run, point, curvature.step, curvature.weights)
        if noise > _MUCH_NOISE * abs(point.f):
            noise = min(noise, most_noise(run, point, curvature.weights))
        why = evidence(run, point, history, curvature, stop.tolerance, noise)
    return curvature, why, noise


def _lower_point(run: Run, point: Point, history: History, curvature: Curvature, noise: float) -> Point | None:
    if run.meets_gtol(point) and run.slope(point) and curvature.kind != "indefinite":
        return None  # of course there are lower points: the user has asked to stop short
    if curvature.doubtful:
        margin = _margin(point, curvature, noise)
        if lower := by_orthogonal_factors(run, point, margin) or way_down(run, point, curvature, margin):
            return lower
    origin = history.start.x
    return off_the_bounds(run, point, origin) or (around_kinks(run, point, origin) if run.structure.kinks else None)


def _at_kink(run: Run, point: Point, history: History, stop: Stop) -> Finding:
    holds, lower = (True, None) if stop.ends_smoothing else is_stationary_kink(run, point, history.start)
    if not holds:
        stalled = Verdict(Status.STALLED, f"Stalled at a kink: {stop.reason}.")
        return Finding(history.explains_stall(point) or stalled, lower)
    if lower := around_kinks(run, point, history.start.x):
        return _saddle(point, lower)
    return Finding(history.explains_stall(point) or _ON_A_KINK)


def _converged(run: Run, point: Point, why: str, kind: str) -> Verdict:
    """The verdict where the first-order conditions hold, and `kind` is that of the curvature."""
    if run.gtol is not None:
        slope = run.slope(point)
        if slope > run.gtol:
            limit = f"the projected gradient is {slope:.2g}, above gtol = {run.gtol:.2g}"
            return Verdict(Status.STALLED, f"Stalled: rounding error allows no more progress, but {limit}.")
        why = f"the projected gradient is {slope:.2g}, within gtol = {run.gtol:.2g}"
    return converged(why, kind)


def converged(why: str, kind: str) -> Verdict:
    status = Status.OPTIMAL if kind == "definite" else Status.STATIONARY
    return Verdict(status, f"Converged: {why}. {_SECOND_ORDER[kind]}")


def _is_beyond_slope(point: Point, lower: Point) -> bool:
    """Whether the way down comes from higher derivatives, and not from a slope that the method failed to follow."""
    return -point.g.dot(lower.x - point.x) < 0.1 * (point.f - lower.f)


def _saddle(point: Point, lower: Point) -> Finding:
    message = (
        f"The slope shows no way to go, but this is no optimum: a point nearby is better by {point.f - lower.f:.2g}."
    )
    return Finding(Verdict(Status.SADDLE, message), lower)


def _in_a_valley(point: Point, lower: Point) -> Finding:
    message = f"Stalled in a nearly flat valley: a point along it is better by {point.f - lower.f:.2g}."
    return Finding(Verdict(Status.STALLED, message), lower)


def _margin(point: Point, curvature: Curvature, noise: float) -> float:
    """By how much a probe must be lower to count: more than the noise, and than finishing the solve would give."""
    return 4 * noise + granularity(point, curvature.weights) + 4 * max(curvature.decrease(point), 0)
