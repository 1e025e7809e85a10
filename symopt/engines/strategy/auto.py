"""The default method without constraints: a first attempt that suits the model's structure, and what follows it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from symopt.engines.history import History
from symopt.engines.methods.trust_region.full_steps import full_newton_steps
from symopt.engines.methods.trust_region.iteration import Policy
from symopt.engines.methods.trust_region.sampled_steps import can_use_samples, sampled_newton_steps
from symopt.engines.outcome import Attempt
from symopt.engines.state import Point, Run, Status, Step
from symopt.engines.strategy import restarts, retries
from symopt.engines.strategy.attempts import Setting, attempt, name_of, newton_in_gradients
from symopt.engines.strategy.schedule import Next, follow
from symopt.engines.verdict.face import Face
from symopt.engines.verdict.judge import judge
from symopt.engines.verdict.lower_points import by_orthogonal_factors
from symopt.protocol import Objective, Structure

_COSTLY_HESSIAN = 6  # gradients for one Newton iteration
_MAX_KINKS = 10
_ILL_CONDITIONED = 1e-10  # an eigenvalue of JᵀJ, against its diagonal


@dataclass(frozen=True)
class Auto:
    """Trust-region Newton with exact derivatives, helped by Levenberg-Marquardt, L-BFGS or smoothing as needed."""

    name: ClassVar[str] = "auto"

    def iterate(self, run: Run, start: Point) -> Attempt:
        policy, point = first_policy(run.objective), start
        run.method = name_of(run.objective, policy)
        if quick := full_newton_steps(run, start, policy.matrix == "hybrid"):
            steps, stop = quick
            if (outcome := judge(Face(run, steps[-1].point, History(run, start)), stop)).status is Status.OPTIMAL:
                yield from steps
                return outcome
        if fitted := linear_fit_by_qr(run, start):
            yield Step(point := fitted)
        if can_use_samples(run):
            point = yield from sampled_newton_steps(run, point)
        outcome = yield from attempt(run, point, policy)
        table = (
            Next(restarts.is_doubtful, restarts.restarted),
            Next(restarts.needs_other_units, restarts.in_other_units),
            Next(retries.may_have_overstepped, retries.with_relative_steps, "rival"),
            Next(retries.may_need_exact_hessian, retries.with_exact_hessian, "rival"),
            Next(retries.has_changed_sides, retries.on_one_side, "second opinion"),
        )
        return (yield from follow(table, run, Setting(run, start, policy), outcome))


def first_policy(objective: Objective) -> Policy:
    structure = objective.structure
    max_kinks = _MAX_KINKS if structure.kinks else math.inf
    if prefers_gauss_newton(structure):
        return Policy("hybrid", max_kinks=max_kinks)
    return Policy("newton", max_kinks=max_kinks, leave_if_indefinite=prefers_lbfgs_if_indefinite(objective))


def prefers_gauss_newton(structure: Structure) -> bool:
    """JᵀJ is never indefinite, and is the better model on the way to a good fit."""
    return structure.least_squares and not structure.quadratic and structure.hessian != "matrix-free"


def prefers_lbfgs_if_indefinite(objective: Objective) -> bool:
    """Through a nonconvex region Newton's method takes many steps too, so costly ones lose to L-BFGS."""
    return not objective.structure.quadratic and newton_in_gradients(objective) > _COSTLY_HESSIAN


def linear_fit_by_qr(run: Run, start: Point) -> Point | None:
    """A nearly singular linear fit is solved from J itself, since steps by JᵀJ would only creep towards it."""
    structure = run.structure
    if not (structure.quadratic and structure.least_squares and run.bounds is None and run.is_cheap):
        return None
    hessian = run.curvature(start.x)
    is_well_conditioned = hessian.factor(-_ILL_CONDITIONED * hessian.diagonal()) is not None
    return None if is_well_conditioned else by_orthogonal_factors(Face(run, start, History(run, start)), 0.0)


def describe_choice(objective: Objective) -> str:
    """In words, what `auto` will run."""
    policy, form = first_policy(objective), objective.structure.hessian
    if policy.matrix == "hybrid":
        words = f"Levenberg-Marquardt, then Newton's method on the {form} Hessian"
    elif form == "matrix-free":
        words = "Newton-CG in a trust region, from Hessian-vector products"
    else:
        words = f"Newton's method in a trust region, on the {form} Hessian"
    words += ", with L-BFGS where that is indefinite" * policy.leave_if_indefinite
    return words + ", with the kinks rounded off if the optimum lies on one" * objective.structure.kinks
