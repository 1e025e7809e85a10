"""The default method: a choice made from the model's structure, and changed when it does not work out."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

from symopt.engines.line_search.directions import LBFGS
from symopt.engines.line_search.loop import LineSearchMethod
from symopt.engines.nonsmooth.solve import through_kinks
from symopt.engines.state import Iterations, Point, Run, Status, Step, Verdict
from symopt.engines.termination.history import History
from symopt.engines.termination.judge import Finding
from symopt.engines.termination.lower_points import by_orthogonal_factors
from symopt.engines.trust_region.ending import INDEFINITE, Ending
from symopt.engines.trust_region.full_steps import full_newton_steps
from symopt.engines.trust_region.iteration import Policy
from symopt.engines.trust_region.poles import has_changed_sides, on_one_side
from symopt.engines.trust_region.restarts import Attempt, with_restarts
from symopt.engines.trust_region.retries import is_better, retry_policies, run_to_its_end
from symopt.engines.trust_region.sampled_steps import can_use_samples, sampled_newton_steps
from symopt.engines.trust_region.solve import recorded, solve
from symopt.engines.trust_region.units import in_units, new_units
from symopt.linalg.dense import dense_cost
from symopt.protocol import Objective, Structure

_COSTLY_HESSIAN = 6  # gradients for one Newton iteration
_LBFGS_FALL = 1e-5  # of the gradient, at which L-BFGS hands over to Newton's method
_LBFGS_ROUNDS, _LBFGS_ROUND = 4, 25  # and the cost of one, in Newton iterations
_MAX_KINKS = 10
_ILL_CONDITIONED = 1e-10  # an eigenvalue of JᵀJ, against its diagonal


@dataclass(frozen=True)
class Auto:
    """Trust-region Newton with exact derivatives, helped by Levenberg-Marquardt, L-BFGS or smoothing as needed."""

    name: ClassVar[str] = "auto"

    def iterate(self, run: Run, start: Point) -> Iterations:
        policy = first_policy(run.objective)
        run.method = name_of(run.objective, policy)
        if quick := full_newton_steps(run, start, policy.matrix == "hybrid"):
            yield from quick[0]
            return quick[1]
        point = start
        if fitted := linear_fit_by_qr(run, start):
            yield Step(point := fitted)
        if can_use_samples(run):
            point = yield from sampled_newton_steps(run, point)
        point, finding = yield from with_restarts(run, point, lambda origin: _attempt(run, origin, policy))
        if (units := new_units(run, point, finding)) is not None:
            point, finding = yield from in_units(run, point, units, lambda inner, at: _attempt(inner, at, policy))
        for other in retry_policies(run, policy, start, point, finding):
            steps, second = run_to_its_end(_attempt(run, start, other))
            if second is not None and is_better(*second, point, finding):
                yield from _lower_steps(steps, point, second[0])
                (point, finding), run.method = second, name_of(run.objective, other)
                if other.relative and finding.verdict.status is Status.STALLED:  # such steps hold back values near 0
                    point, finding = yield from _attempt(run, point, policy)
            if finding.is_clean:
                break
        if has_changed_sides(run, start, point):
            steps, second = run_to_its_end(on_one_side(run, start, lambda inner, at: _attempt(inner, at, policy)))
            if second is not None and second[1].is_clean and is_better(*second, point, finding):
                yield from _lower_steps(steps, point, second[0])
                finding = second[1]
        return finding.verdict


def _lower_steps(steps: list[Step], first_end: Point, end: Point) -> list[Step]:
    """What the trace shows of a second attempt."""
    return [*(step for step in steps[:-1] if step.point.f < first_end.f), Step(end)]


def _attempt(run: Run, start: Point, policy: Policy) -> Attempt:
    history = History(run, start)
    point, outcome = yield from solve(run, start, history, policy)
    for rounds_left in reversed(range(_LBFGS_ROUNDS)):
        if outcome is not INDEFINITE:
            break
        run.method = f"lbfgs + {name_of(run.objective, policy)}"
        point, ending = yield from recorded(_lbfgs_steps(run, point, start), point, history)
        if isinstance(ending, Verdict):
            return point, Finding(ending)
        policy = policy._replace(leave_if_indefinite=may_return_to_lbfgs(ending, rounds_left))
        point, outcome = yield from solve(run, point, history, policy)
    if isinstance(outcome, Ending) or (run.structure.kinks and outcome.verdict.status is Status.STALLED):
        return (yield from through_kinks(run, point, history, policy))
    return point, outcome


def _lbfgs_steps(run: Run, point: Point, start: Point) -> Generator[Step, None, Ending]:
    """Until the gradient is small, or until it is time to see whether the Hessian has become definite."""
    steepest, budget = run.slope(start), int(_LBFGS_ROUND * _newton_in_gradients(run.objective))
    for count, step in enumerate(LineSearchMethod(LBFGS()).steps(run, point), 1):
        yield step
        steepest = max(steepest, slope := run.slope(step.point))
        if slope <= _LBFGS_FALL * steepest or run.meets_gtol(step.point):
            break
        if count >= budget:
            return Ending("its round is over", early=True)
    return Ending("L-BFGS has done its part")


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
    return not objective.structure.quadratic and _newton_in_gradients(objective) > _COSTLY_HESSIAN


def may_return_to_lbfgs(ending: Ending, rounds_left: int) -> bool:
    """If its round merely ran out and the Hessian is still indefinite, L-BFGS is still the quicker."""
    return ending.early and rounds_left > 0


def linear_fit_by_qr(run: Run, start: Point) -> Point | None:
    """A nearly singular linear fit is solved from J itself, since steps by JᵀJ would only creep towards it."""
    structure = run.structure
    if not (structure.quadratic and structure.least_squares and run.bounds is None and run.is_cheap):
        return None
    hessian = run.curvature(start.x)
    is_well_conditioned = hessian.factor(-_ILL_CONDITIONED * hessian.diagonal()) is not None
    return None if is_well_conditioned else by_orthogonal_factors(run, start, 0.0)


def _newton_in_gradients(objective: Objective) -> float:
    structure, n = objective.structure, objective.n
    factoring = dense_cost(n) if structure.hessian == "dense" else 0
    return (structure.hessian_cost + factoring) / (structure.gradient_cost + 60 * n + 1e5)


def name_of(objective: Objective, policy: Policy) -> str:
    if policy.matrix == "hybrid":
        return "lm + trust-newton"
    return "trust-newton-cg" if objective.structure.hessian == "matrix-free" else "trust-newton"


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
