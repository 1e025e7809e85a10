"""One attempt without constraints: trust-region steps, with other methods for where those are slow."""

from __future__ import annotations

from typing import NamedTuple

from symopt.engines.history import History
from symopt.engines.methods.line_search.directions.limited_memory import LBFGS
from symopt.engines.methods.line_search.loop import Stepper
from symopt.engines.methods.line_search.steps.wolfe import Wolfe
from symopt.engines.methods.trust_region.iteration import INDEFINITE, Policy
from symopt.engines.outcome import DIVERGED, Attempt, Steps, Stop
from symopt.engines.state import Point, Run, Status
from symopt.engines.strategy.descent import descent, judged
from symopt.engines.strategy.kinks import through_kinks
from symopt.linalg.dense import dense_cost
from symopt.protocol import Objective

_LBFGS_FALL = 1e-5  # of the gradient, at which L-BFGS hands over to Newton's method
_LBFGS_ROUNDS, _LBFGS_ROUND = 4, 25  # and the cost of one, in Newton iterations


class Setting(NamedTuple):
    """Of the first attempt."""

    run: Run
    start: Point
    policy: Policy


def attempt(run: Run, start: Point, policy: Policy) -> Attempt:
    history = History(run, start)
    end = yield from descent(history, policy)
    for rounds_left in reversed(range(_LBFGS_ROUNDS)):
        if end is not INDEFINITE:
            break
        run.method = f"lbfgs + {name_of(run.objective, policy)}"
        if (stop := (yield from history.recorded(_lbfgs_steps(run, history.latest, start)))) is DIVERGED:
            return judged(history, stop)
        policy = policy._replace(leave_if_indefinite=may_return_to_lbfgs(stop, rounds_left))
        end = yield from descent(history, policy)
    if isinstance(end, Stop) or (policy.escapes and run.structure.kinks and end.status is Status.STALLED):
        return (yield from through_kinks(history, policy))
    return end


def _lbfgs_steps(run: Run, point: Point, start: Point) -> Steps:
    """Until the gradient is small, or until it is time to see whether the Hessian has become definite."""
    steepest, budget = run.slope(start), int(_LBFGS_ROUND * newton_in_gradients(run.objective))
    for count, step in enumerate(Stepper(run, LBFGS(), Wolfe()).steps(point), 1):
        yield step
        steepest = max(steepest, slope := run.slope(step.point))
        if slope <= _LBFGS_FALL * steepest or run.meets_gtol(step.point):
            break
        if count >= budget:
            return Stop("its round is over", early=True)
    return Stop("L-BFGS has done its part")


def may_return_to_lbfgs(stop: Stop, rounds_left: int) -> bool:
    """If its round merely ran out and the Hessian is still indefinite, L-BFGS is still the quicker."""
    return stop.early and rounds_left > 0


def newton_in_gradients(objective: Objective) -> float:
    structure, n = objective.structure, objective.n
    factoring = dense_cost(n) if structure.hessian == "dense" else 0
    return (structure.hessian_cost + factoring) / (structure.gradient_cost + 60 * n + 1e5)


def name_of(objective: Objective, policy: Policy) -> str:
    if policy.matrix == "hybrid":
        return "lm + trust-newton"
    return "trust-newton-cg" if objective.structure.hessian == "matrix-free" else "trust-newton"
