"""Which engine `auto` runs, and what it turns to next."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from symopt.engines.auto import sprint
from symopt.engines.line_search.descent import Descent
from symopt.engines.line_search.directions import LBFGS
from symopt.engines.nonsmooth.continuation import follow_gradients, follow_smoothing
from symopt.engines.state import Iterations, OutOfTime, Point, Run, Status, Step, Verdict
from symopt.engines.termination.course import Course
from symopt.engines.termination.hidden import around_kinks, by_orthogonal_factors
from symopt.engines.termination.judge import ON_A_KINK, Finding, judge
from symopt.engines.termination.kinks import has_kink
from symopt.engines.termination.noise import least_noise
from symopt.engines.trust_region.descend import LAST_TOLERANCE, descend, followed
from symopt.engines.trust_region.ending import INDEFINITE, Ending
from symopt.engines.trust_region.region import Policy
from symopt.engines.trust_region.restarts import Attempt, is_cheap, with_restarts
from symopt.linalg.dense import dense_cost
from symopt.protocol import Objective

_COSTLY_HESSIAN = 6  # gradients for one Newton iteration, above which L-BFGS is the quicker through a nonconvex region
_LBFGS_FALL = 1e-5  # of the gradient, at which L-BFGS hands over to Newton's method
_LBFGS_ROUNDS, _LBFGS_ROUND = 4, 25  # and the cost of one, in Newton iterations
_MAX_RETRY_STEPS = 500
_EXACT_FIT = 1e-24  # of the first sum of squares
_MAX_KINKS, _LAST_MAX_KINKS = 10, 300


def _first_policy(objective: Objective) -> Policy:
    structure = objective.structure
    squares = structure.least_squares and not structure.quadratic and structure.hessian != "matrix-free"
    return Policy(
        "hybrid" if squares else "newton",
        max_kinks=_MAX_KINKS if structure.kinks else math.inf,
        leave_if_indefinite=not squares
        and not structure.quadratic
        and _newton_in_gradients(objective) > _COSTLY_HESSIAN,
    )


def _newton_in_gradients(objective: Objective) -> float:
    structure, n = objective.structure, objective.n
    factoring = dense_cost(n) if structure.hessian == "dense" else 0
    return (structure.hessian_cost + factoring) / (structure.gradient_cost + 60 * n + 1e5)


def _name(objective: Objective, policy: Policy) -> str:
    if policy.matrix == "hybrid":
        return "lm + trust-newton"
    return "trust-newton-cg" if objective.structure.hessian == "matrix-free" else "trust-newton"


def describe_choice(objective: Objective) -> str:
    """In words, what `auto` will run."""
    policy, form = _first_policy(objective), objective.structure.hessian
    if policy.matrix == "hybrid":
        words = f"Levenberg-Marquardt, then Newton's method on the {form} Hessian"
    elif form == "matrix-free":
        words = "Newton-CG in a trust region, from Hessian-vector products"
    else:
        words = f"Newton's method in a trust region, on the {form} Hessian"
    words += ", with L-BFGS where that is indefinite" * policy.leave_if_indefinite
    return words + ", with the kinks rounded off if the optimum lies on one" * objective.structure.kinks


@dataclass(frozen=True)
class Auto:
    """Trust-region Newton with exact derivatives, helped by Levenberg-Marquardt, L-BFGS or smoothing as needed."""

    name: ClassVar[str] = "auto"

    def iterate(self, run: Run, start: Point) -> Iterations:
        policy = _first_policy(run.objective)
        run.method = _name(run.objective, policy)
        if sprint.suits(run) and (quick := sprint.sprint(run, start, policy.matrix == "hybrid")):
            yield from map(Step, quick[0])
            return quick[1]
        point = start
        if _is_ill_conditioned_linear_fit(run, start) and (fitted := by_orthogonal_factors(run, start, 0.0)):
            yield Step(point := fitted)
        point, finding = yield from with_restarts(run, point, lambda origin: _attempt(run, origin, policy))
        for other in () if finding.is_clean else _other_policies(run, policy, finding, _is_exact_fit(point, start)):
            steps, second = _quietly(_attempt(run, start, other))
            if second is not None and _is_better(*second, point, finding):
                yield from (step for step in steps[:-1] if step.point.f < point.f)
                (point, finding), run.method = second, _name(run.objective, other)
                yield Step(point)
            if finding.is_clean:
                break
        return finding.verdict


def _is_ill_conditioned_linear_fit(run: Run, start: Point) -> bool:
    structure = run.structure
    if not (structure.quadratic and structure.least_squares and run.bounds is None and is_cheap(run)):
        return False
    hessian = run.curvature(start.x)
    return hessian.factor(-1e-10 * hessian.diagonal()) is None


def _is_exact_fit(point: Point, start: Point) -> bool:
    """Whether f is as small as the rounding of x explains; or, at the origin, negligible beside its start."""
    is_origin = np.abs(point.x).max() <= 1e-6 * np.abs(start.x).max()
    return abs(point.f) <= (_EXACT_FIT * start.f if is_origin else 1e-12 * float(np.abs(point.g) @ np.abs(point.x)))


def _quietly(attempt: Attempt) -> tuple[list[Step], tuple[Point, Finding] | None]:
    """Run a second attempt to its end, unless that takes long. It must not cost the first one its verdict."""
    steps = []
    try:
        for _ in range(_MAX_RETRY_STEPS):
            steps.append(next(attempt))
    except StopIteration as end:
        return steps, end.value
    except OutOfTime:
        pass
    return steps, None


def _other_policies(run: Run, first: Policy, finding: Finding, is_exact: bool) -> list[Policy]:
    """A bold step can land on a plateau, or in a valley that leads to infinity. Small models are tried again."""
    structure = run.structure
    if structure.quadratic or (structure.kinks and not structure.least_squares) or not is_cheap(run):
        return []
    if finding.verdict.status is not Status.STALLED and not structure.least_squares:
        return []
    if finding.verdict.status.success and is_exact:
        return []
    cautious = first._replace(first_radius=0.1, relative=True, bold=False, leave_if_indefinite=False)
    return [
        cautious,
        cautious._replace(matrix="newton" if first.matrix == "hybrid" else first.matrix, relative=False),
    ]


def _is_better(point: Point, finding: Finding, best: Point, best_finding: Finding) -> bool:
    margin = 1e-9 * abs(best.f) + least_noise(best.f)
    if abs(point.f - best.f) > margin:
        return point.f < best.f
    return finding.is_clean or (finding.verdict.status.success and best_finding.verdict.status is Status.STALLED)


def _attempt(run: Run, start: Point, policy: Policy) -> Attempt:
    course = Course(run, start)
    point, outcome = yield from descend(run, start, course, policy)
    for rounds_left in reversed(range(_LBFGS_ROUNDS)):
        if not (isinstance(outcome, Ending) and outcome.reason == INDEFINITE.reason):
            break
        run.method = f"lbfgs + {_name(run.objective, policy)}"
        point, ending = yield from followed(_lbfgs_steps(run, point, course.start), point, course)
        if isinstance(ending, Verdict):
            return point, Finding(ending)
        policy = policy._replace(leave_if_indefinite=ending.early and rounds_left > 0)
        point, outcome = yield from descend(run, point, course, policy)
    if isinstance(outcome, Ending) or (run.structure.kinks and outcome.verdict.status is Status.STALLED):
        return (yield from _through_kinks(run, point, course, policy))
    return point, outcome


def _lbfgs_steps(run: Run, point: Point, start: Point) -> Generator[Step, None, Ending]:
    """Until the gradient is small, or until it is time to see whether the Hessian has become definite."""
    steepest, budget = run.slope(start), int(_LBFGS_ROUND * _newton_in_gradients(run.objective))
    for count, step in enumerate(Descent(LBFGS()).steps(run, point), 1):
        yield step
        steepest = max(steepest, slope := run.slope(step.point))
        if slope <= _LBFGS_FALL * steepest or run.meets_gtol(step.point):
            break
        if count >= budget:
            return Ending("its round is over", early=True)
    return Ending("L-BFGS has done its part")


def _through_kinks(run: Run, point: Point, course: Course, policy: Policy) -> Attempt:
    policy, finished = policy._replace(leave_if_indefinite=False), False
    if run.objective.smoothed(1.0) is not None:
        run.method += " + smoothing"
        point, finished = yield from follow_smoothing(run, point, course.start)
        if runaway := course.record(point):
            return point, Finding(runaway)
    if finished and has_kink(run, point, course.start.x):
        if (lower := around_kinks(run, point, course.start.x)) is None:
            return point, Finding(course.explains_stall(point) or ON_A_KINK)
        yield Step(point := lower)
    policy = policy._replace(max_kinks=_LAST_MAX_KINKS)
    point, outcome = yield from _judged(run, point, course, policy)
    if outcome.verdict.status is Status.STALLED and run.objective.n <= 100:
        point = yield from follow_gradients(run, point, course.start)
        point, outcome = yield from _judged(run, point, course, policy)
    return point, outcome


def _judged(run: Run, point: Point, course: Course, policy: Policy) -> Attempt:
    point, outcome = yield from descend(run, point, course, policy)
    return point, outcome if isinstance(outcome, Finding) else judge(run, point, course, outcome.reason, LAST_TOLERANCE)
