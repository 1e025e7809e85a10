"""The default method under constraints: the interior-point method, and others in turn where it is slow or fails."""

from __future__ import annotations

import itertools
from collections.abc import Generator, Iterator

from symopt.engines.constraints.nlp import Nlp
from symopt.engines.outcome import Attempt, Outcome, Resumable
from symopt.engines.state import Run, Status, Step
from symopt.engines.strategy.constrained.attempts import from_multipliers, kept
from symopt.engines.strategy.constrained.engines import (
    AugmentedLagrangianMethod,
    ConstrainedMethod,
    InteriorPointMethod,
)
from symopt.engines.strategy.constrained.idle_rows import may_be_idle, with_bounds_alone
from symopt.engines.strategy.constrained.kinks import can_round, rounded_off
from symopt.engines.strategy.schedule import Next, follow
from symopt.protocol import has_stored_hessian
from symopt.runtime.limits import OutOfTime
from symopt.vectors import Vector

Named = tuple[str, Attempt]
_FIRST, _SECOND = InteriorPointMethod(), AugmentedLagrangianMethod()
_FIRST_TURN, _FACTORISATIONS = 80, 3  # iterations, and the factorisations that count as one


class ConstrainedAuto(ConstrainedMethod):
    name = "auto"

    def attempt(self, nlp: Nlp, x: Vector) -> Attempt:
        run = nlp.run
        if run.multipliers is not None and nlp.is_stored and nlp.kept.any():
            run.method = "active-set"
            if (outcome := (yield from from_multipliers(nlp, nlp.evaluate(x), run.multipliers))).status.success:
                return outcome
        if may_be_idle(nlp, x) and (alone := (yield from with_bounds_alone(nlp, x))):
            return alone
        outcome = yield from _in_turns(nlp, list(_first_attempts(nlp, x)))
        table = [Next(may_have_lower_minimum, lambda nlp, _: _named(nlp, _SECOND, x), "second opinion")]
        return (yield from follow(table, run, nlp, outcome))


def _named(nlp: Nlp, method: ConstrainedMethod, x: Vector) -> Attempt:
    nlp.run.method = method.name
    return method.attempt(nlp, x)


def _first_attempts(nlp: Nlp, x: Vector) -> Iterator[Named]:
    """Without a stored Hessian there is nothing to factor."""
    if nlp.is_stored:
        yield _FIRST.name, _FIRST.attempt(nlp, x)
    if nlp.has_kinks and can_round(nlp.run):  # a filter wanders around sharp corners, where a penalty descends
        yield f"smoothing + {_SECOND.name}", rounded_off(nlp, x, _SECOND.solver)
    yield _SECOND.name, _SECOND.attempt(nlp, x)


def _in_turns(nlp: Nlp, attempts: list[Named]) -> Attempt:
    """Each goes on for a turn, and the turns double, until one ends for good or all have ended.

    No test can tell a slow method from a stuck one, and so this costs at most a few times what the best of them does.
    """
    run, turn, best = nlp.run, _FIRST_TURN, None
    try:
        while attempts:
            for name, steps in list(attempts):
                run.method = name
                if outcome := (yield from _for_a_turn(nlp, steps, turn)):
                    attempts.remove((name, steps))
                    if (best := kept(run, outcome._replace(method=name), best)).is_final:
                        return best
            turn *= 2
    except OutOfTime:  # a further attempt must not cost an earlier one its verdict
        if best is None or best.status is not Status.INFEASIBLE:
            raise
    assert best is not None
    run.method = best.method
    return best


def _for_a_turn(nlp: Nlp, steps: Attempt, turn: int) -> Generator[Step, None, Outcome | None]:
    """Measured in work and not in time, so that a solve can be repeated."""
    most = nlp.assembler.penalty_factorisations + _FACTORISATIONS * turn
    for step in itertools.islice(attempt := Resumable(steps), turn):
        yield step
        if nlp.assembler.penalty_factorisations > most:
            break
    return attempt.end


def may_have_lower_minimum(nlp: Nlp, outcome: Outcome) -> bool:
    """The barrier draws the path to the middle of the region, which in a nonconvex one may be another basin."""
    is_solved = outcome.status.success and not nlp.run.is_system
    return is_solved and outcome.met_negative_curvature and nlp.is_small


def describe_choice(run: Run) -> str:
    """In words, what `auto` will run."""
    assert run.constraints is not None
    structures = run.structure, run.constraints.structure
    if not has_stored_hessian(*structures):
        return "an augmented Lagrangian, from Hessian-vector products"
    words = "an interior-point method with a finish on the active set, and an augmented Lagrangian if that is slow"
    return words + "; kinks are given a smooth form" * any(structure.kinks for structure in structures)
