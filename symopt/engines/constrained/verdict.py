"""The verdict under constraints. Every success comes from `judge`, which moves nothing: it hands a lower point back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.engines.constrained.curvature import Curvature, curvature_along
from symopt.engines.constrained.nlp import Estimate, Nlp
from symopt.engines.constrained.probes import Prober
from symopt.engines.constrained.residuals import FEASIBLE, STATIONARY, Residuals, Sizes
from symopt.engines.state import Status, Step, Verdict
from symopt.errors import listed
from symopt.linalg.eigen import irregular
from symopt.linalg.norms import largest_few
from symopt.vectors import EPS, Mask, Vector

_SECOND_ORDER = {
    "definite": "The curvature along the active constraints is definite.",
    "singular": "Some direction along the active constraints is flat, so the optimum may not be unique.",
    "indefinite": "The curvature along the active constraints is indefinite, but no better point was found that way.",
    "uncertified": "The Hessian is too large to certify.",
    "infinite": "The Hessian is not finite here.",
}
_WEAK = 1e-9  # a multiplier with no more effect than this does not hold its constraint
_ROUNDING = 1e-13
_NOTABLE, _DOUBTFUL = 1e-9, 1e-3  # errors in the objective: one to mention, and one that is no success
_MAX_CONE_ROUNDS = 3
_MAX_NAMED = 4


class Finding(NamedTuple):
    step: Step  # to the point that was judged
    verdict: Verdict
    is_feasible: bool
    lower: Vector | None = None  # a better feasible point to go on from
    met_negative_curvature: bool = False  # on the way here, so there may be other minima
    is_indefinite: bool = False  # a success all the same, since no better point was found along that curvature


def judge(nlp: Nlp, estimate: Estimate, reason: str) -> Finding:
    """`reason` is why the method stopped."""
    sizes, step = Sizes(nlp, estimate), nlp.step_to(estimate)
    residuals = sizes.residuals(estimate)
    assert step.duals is not None
    if not residuals.is_feasible:
        message = f"Stalled: {reason}. A constraint is violated by {step.duals.violation:.2g}."
        duals = step.duals._replace(infeasibility=max(step.duals.infeasibility, FEASIBLE))
        return Finding(step._replace(duals=duals), Verdict(Status.STALLED, message), False)
    step = _as_reported(nlp, estimate, sizes)
    assert step.duals is not None
    held = nlp.is_equation | ((estimate.sides != 0) & (np.abs(estimate.multipliers) * sizes.influence > _WEAK))
    if nlp.run.auxiliary:  # one that no held row limits is free to float, which says nothing of the user's variables
        is_floating = (held[nlp.n :] @ abs(estimate.sample.jacobian) == 0) & (estimate.sample.g == 0)
        held[nlp.n - nlp.run.auxiliary : nlp.n] |= is_floating[-nlp.run.auxiliary :]
    curvature = curvature_along(nlp, estimate, sizes, held)
    if nlp.run.is_system:
        return Finding(step, _solved_system(residuals, curvature), True)
    slope = float(np.abs(step.duals.residual).max(initial=0))
    meets_gtol = nlp.run.gtol is not None and slope <= nlp.run.gtol
    doubt, stake = _doubt_in_objective(nlp, estimate, sizes)
    is_level = (residuals._replace(dual=0.0) if meets_gtol else residuals).excess <= 1 and doubt <= _DOUBTFUL * stake
    prober, lower = Prober(nlp, estimate, sizes, held), None
    if _may_run_away(nlp, estimate, curvature, is_level) and not meets_gtol:
        lower, is_endless = prober.ray(curvature.step)
        if is_endless and lower is not None:
            return Finding(step, runaway(nlp, estimate.sample.x, lower), True)
    if (lower := _way_down(nlp, estimate, sizes, held, curvature) if lower is None else lower) is not None and is_level:
        message = "The first-order conditions hold, but this is no optimum: a feasible point nearby is better."
        return Finding(step, Verdict(Status.SADDLE, message), True, lower)
    if not is_level:
        message = (
            f"Stalled: {reason}. The constraints hold, but the first-order conditions only to {residuals.largest:.1g}."
        )
        return Finding(step, Verdict(Status.STALLED, message), True, lower)
    if nlp.run.gtol is not None and not meets_gtol:
        limit = f"the Lagrangian's gradient is {slope:.2g}, above gtol = {nlp.run.gtol:.2g}"
        return Finding(
            step, Verdict(Status.STALLED, f"Stalled: rounding error allows no more progress, but {limit}."), True
        )
    message = f"Converged: the constraints and the first-order conditions hold {_accuracy(residuals.largest)}."
    if doubt > _NOTABLE * stake:
        message += f" The multipliers are so large that the objective may be off by {doubt / nlp.objective_scale:.0e}."
    status = Status.OPTIMAL if curvature.kind == "definite" else Status.STATIONARY
    verdict = Verdict(status, f"{message} {_SECOND_ORDER[curvature.kind]}")
    return Finding(step, verdict, True, is_indefinite=curvature.kind == "indefinite")


def _as_reported(nlp: Nlp, estimate: Estimate, sizes: Sizes) -> Step:
    """Of a feasible point. A multiplier that changes nothing is 0, and a row within rounding of a limit is active."""
    multipliers = estimate.multipliers * (np.abs(estimate.multipliers) * sizes.influence > _ROUNDING)
    both, n = estimate.sample.both, nlp.n
    is_touching = np.minimum(both - nlp.lower, nlp.upper - both) <= _ROUNDING * sizes.limits
    # What is left of the barrier's push is no multiplier.
    multipliers *= is_touching | (estimate.sides != 0) | (np.abs(multipliers) * sizes.influence > STATIONARY)
    step = nlp.step(
        estimate.sample, multipliers[n:], multipliers[:n], sides=(is_touching | (estimate.sides != 0)).astype(np.int8)
    )
    assert step.duals is not None
    return step._replace(duals=step.duals._replace(infeasibility=0.0))


def _doubt_in_objective(nlp: Nlp, estimate: Estimate, sizes: Sizes) -> tuple[float, float]:
    """Its error from those in the rows, and its size. Where rows only touch, the multipliers grow without limit."""
    sample = estimate.sample
    errors = np.abs(nlp.violations(sample.c)) + EPS * sizes.limits[nlp.n :]
    stake = abs(sample.f) + sizes.level + np.abs(sample.g).dot(sizes.reach * (estimate.sides[: nlp.n] == 0))
    return 3 * float(np.abs(estimate.y).dot(errors)), float(stake)


def _accuracy(relative: float) -> str:
    return "to rounding error" if relative < _ROUNDING else f"to {relative:.0e} of their terms"


def _solved_system(residuals: Residuals, curvature: Curvature) -> Verdict:
    message = f"All the constraints hold {_accuracy(residuals.primal)}."
    if curvature.kind == "definite":
        return Verdict(Status.OPTIMAL, f"{message} No other solution lies nearby.")
    return Verdict(Status.STATIONARY, f"{message} They may have other solutions nearby.")


def _may_run_away(nlp: Nlp, estimate: Estimate, curvature: Curvature, is_level: bool) -> bool:
    """On the way to a limit, as of exp(−x), the slope is tiny but is not what is left of terms that cancel."""
    sample, step = estimate.sample, curvature.step
    terms = np.abs(sample.g * step).sum()
    is_sloped = -sample.g.dot(step) > 1e-3 * terms > 0
    return is_sloped and (not is_level or (curvature.kind != "definite" and not nlp.is_quadratic))


def _way_down(nlp: Nlp, estimate: Estimate, sizes: Sizes, held: Mask, curvature: Curvature) -> Vector | None:
    if nlp.is_quadratic and curvature.kind != "indefinite":
        return None
    # A kink may fall away on both sides and show nothing of that in the derivatives.
    across_kinks = list(irregular(2 * nlp.n).reshape(2, -1) * sizes.reach * ~held[: nlp.n]) if nlp.has_kinks else []
    for _ in range(_MAX_CONE_ROUNDS):
        prober = Prober(nlp, estimate, sizes, held)
        for direction in curvature.doubtful + across_kinks:
            if (lower := prober.way_down(direction)) is not None:
                return lower
        if curvature.kind != "indefinite" or not (blocking := _blocking(estimate, curvature.doubtful[0]) & ~held).any():
            break
        held, across_kinks = held | blocking, []
        curvature = curvature_along(nlp, estimate, sizes, held)
    return None


def _blocking(estimate: Estimate, direction: Vector) -> Mask:
    """The active limits that the direction would cross, or that its opposite would if those are fewer."""
    outward = estimate.sides * np.concatenate([direction, estimate.sample.jacobian @ direction])
    return min(outward > 0, outward < 0, key=np.count_nonzero)


def runaway(nlp: Nlp, x: Vector, far: Vector) -> Verdict:
    """The verdict that the variables go on for ever from `x` towards `far`."""
    moves = np.abs(far - x)
    numbers = np.flatnonzero(moves >= 1e-3 * moves.max())
    names = [name for k in largest_few(moves, numbers, _MAX_NAMED) if (name := nlp.run.label(int(k)))]
    count = len(names) if len(numbers) <= _MAX_NAMED else len(numbers)
    going = f"{listed(names, count)} {'runs' if count == 1 else 'run'} away"
    return Verdict(Status.UNBOUNDED, f"The objective keeps improving within the constraints as {going}.")
