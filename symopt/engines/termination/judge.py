"""The verdict on a point at which a method has stopped. Every success comes from `judge`, which moves nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.scaling import scale
from symopt.engines.state import Point, Run, Status, Verdict
from symopt.engines.termination.first_order import evidence
from symopt.engines.termination.history import History
from symopt.engines.termination.kinks import has_kink, is_stationary_kink
from symopt.engines.termination.look_ahead import Turn, has_asymptote, look_ahead
from symopt.engines.termination.lower_points import around_kinks, by_orthogonal_factors, off_the_bounds
from symopt.engines.termination.noise import least_noise, measured_noise
from symopt.engines.termination.probes import way_down
from symopt.engines.termination.second_order import Curvature, Factors, curvature_at, curvature_by
from symopt.linalg.norms import length
from symopt.vectors import EPS

_SECOND_ORDER = {
    "definite": "The Hessian is definite.",
    "singular": "The Hessian is singular, so the optimum may not be unique; no better point was found nearby.",
    "valley": "The valley is almost level, so the variables are poorly determined.",
    "indefinite": "The Hessian is indefinite, but no better point was found along its curvature.",
    "uncertified": "The Hessian is too large to certify; no curvature of the wrong sign was found.",
    "infinite": "The Hessian is not finite here.",
}
_AT_THE_EDGE = "the objective is not finite just beyond this point; add a bound"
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
    if turn is Turn.NEVER or has_asymptote(run, point, origin, curvature, noise):
        return Finding(history.runaway(point))
    if turn is Turn.NEARBY and curvature.kind == "definite":  # x³ is approached as x⁴ is, so look beyond
        onward = point.x - history.previous
        curvature = curvature._replace(kind="singular", doubtful=[onward] if onward.any() else [])
    lower = _lower_point(run, point, history, curvature, noise)
    if why is None or turn is Turn.OUTSIDE_DOMAIN or turn is Turn.FAR_OFF:
        reason = _AT_THE_EDGE if turn is Turn.OUTSIDE_DOMAIN else stop.reason
        gain = f"Newton's step would gain {curvature.decrease(point):.2g}, against a rounding error of {noise:.2g}"
        return Finding(history.explains_stall(point) or Verdict(Status.STALLED, f"Stalled: {reason}. {gain}."), lower)
    if lower is not None and (gain_left := point.f - lower.f) <= stop.negligible_gain:
        return Finding(_converged(run, point, f"moving along the valley gains only {gain_left:.1g}", "valley"))
    if lower is not None:
        return _saddle(point, lower) if _is_beyond_slope(point, lower) else _in_a_valley(point, lower)
    if curvature.kind != "definite" and not run.meets_gtol(point) and (runaway := history.explains_stall(point)):
        return Finding(runaway)
    if curvature.kind != "definite" and (trouble := _underflowed_slope(run, point, history, curvature)):
        return Finding(trouble)
    return Finding(_converged(run, point, why, curvature.kind), is_clean=curvature.kind in ("definite", "uncertified"))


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
    blur = 10 * EPS * length(point.x, curvature.weights)
    return 4 * noise + blur * blur + 4 * max(curvature.decrease(point), 0)


def _underflowed_slope(run: Run, point: Point, history: History, curvature: Curvature) -> Verdict | None:
    """A slope that is zero only because it has underflowed is no sign of a minimum."""
    flat = np.abs(point.g) < 1e-290
    if curvature.free is not None:
        flat &= curvature.free
    # Without a branch, a slope and its curvature never come to a level stretch.
    has_faded = not run.structure.kinks and history.start.g[flat & (curvature.diagonal < 1e-250)].any()
    if not flat.any() or not (has_faded or run.objective.underflows(point.x)):
        return None
    nudged = run.evaluate(run.project(point.x + 1e-3 * scale(point.x, history.start.x)))
    if not (flat := flat & (np.abs(nudged.g) < 1e-250)).any():
        return None
    if (np.abs(point.x) > 2 * np.abs(history.start.x))[flat].any() and point.f < history.start.f:
        return history.runaway(point)
    return Verdict(Status.STALLED, "Stalled on a plateau: the slope is too small for a double. Start somewhere else.")
