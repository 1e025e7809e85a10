"""The default method under constraints: the interior-point method, and others in turn where it is slow or fails."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from symopt.engines.auto import Auto
from symopt.engines.constrained.attempts import Attempt, better, from_multipliers, if_lower, is_final, shaken
from symopt.engines.constrained.kinks import can_round, rounded_off
from symopt.engines.constrained.methods import AugmentedLagrangianMethod, ConstrainedMethod, InteriorPointMethod
from symopt.engines.constrained.nlp import Nlp, Sample
from symopt.engines.constrained.verdict import Finding
from symopt.engines.scaling import scale
from symopt.engines.start import usable_start
from symopt.engines.state import Run, Status, Step
from symopt.protocol import has_stored_hessian
from symopt.runtime.limits import OutOfTime
from symopt.vectors import Vector

Named = tuple[str, Attempt]
_FIRST, _SECOND = InteriorPointMethod(), AugmentedLagrangianMethod()
_FIRST_TURN, _FACTORISATIONS = 80, 3  # iterations, and the factorisations that count as one
_EXTENSION, _RECENT = 2, 10
_SHAKES = (0.1, 1.0)  # of the variables' sizes


class ConstrainedAuto(ConstrainedMethod):
    name = "auto"

    def attempt(self, nlp: Nlp, x: Vector) -> Attempt:
        run = nlp.run
        if not (nlp.kept.any() or run.is_system):
            return (yield from _with_bounds_alone(nlp, x))
        if run.multipliers is not None and nlp.is_stored:
            run.method = "active-set"
            finding = yield from from_multipliers(nlp, nlp.evaluate(x), run.multipliers)
            if finding.verdict.status.success:
                return finding
        finding = yield from _in_turns(nlp, list(_first_attempts(nlp, x)), _further_attempts(nlp, x))
        return _with_second_opinion(nlp, x, finding) if may_have_lower_minimum(nlp, finding) else finding


def _first_attempts(nlp: Nlp, x: Vector) -> Iterator[Named]:
    """Without a stored Hessian there is nothing to factor."""
    if nlp.is_stored:
        yield _FIRST.name, _FIRST.attempt(nlp, x)
    if nlp.has_kinks and can_round(nlp.run):  # a filter wanders around sharp corners, where a penalty descends
        size = min(1.0, nlp.start_sizes.max() or 1.0)
        yield f"smoothing + {_SECOND.name}", rounded_off(nlp.run, x, size, _SECOND.solver)
    yield _SECOND.name, _SECOND.attempt(nlp, x)


def _further_attempts(nlp: Nlp, x: Vector) -> Iterator[Named]:
    """In the units that the start suggests, and from beside it: a symmetric start may hold a method in its plane."""
    if not (nlp.is_small and nlp.is_stored):
        return
    method = InteriorPointMethod("monotone")
    yield method.name, method.attempt(nlp.rescaled(x, scale(x)), x)
    for shake in _SHAKES:
        if (beside := shaken(nlp, x, shake)) is not None:
            yield method.name, method.attempt(nlp.rescaled(beside, nlp.units), beside)


def _in_turns(nlp: Nlp, attempts: list[Named], reserves: Iterator[Named]) -> Attempt:
    """Each goes on for a turn, and the turns double, until one ends for good or all have ended.

    No test can tell a slow method from a stuck one, and so this costs at most a few times what the best of them does.
    """
    best: Finding | None = None
    run, turn, best_name = nlp.run, _FIRST_TURN, nlp.run.method
    try:
        while attempts and not (best and is_final(best)):
            for name, steps in list(attempts):
                run.method = name
                if finding := (yield from _for_a_turn(nlp, steps, turn)):
                    attempts.remove((name, steps))
                    if best is None or better(best, finding) is finding:
                        best, best_name = finding, name
                    if is_final(best):
                        break
            if not (best and is_final(best)):
                attempts += itertools.islice(reserves, 1 if turn > _FIRST_TURN or not attempts else 0)
            turn *= 2
    except OutOfTime:  # a further attempt must not cost an earlier one its verdict
        if best is None or best.verdict.status is not Status.INFEASIBLE:
            raise
    assert best is not None
    run.method = best_name
    return best


def _for_a_turn(nlp: Nlp, steps: Attempt, turn: int) -> Generator[Step, None, Finding | None]:
    """Measured in work and not in time, so that a solve can be repeated."""
    most, lengths = nlp.assembler.penalty_factorisations + _FACTORISATIONS * turn, list[float]()
    while nlp.assembler.penalty_factorisations <= most and (len(lengths) < turn or _is_under_way(lengths, turn)):
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        lengths.append(step.length)
        yield step
    return None


def _is_under_way(lengths: list[float], turn: int) -> bool:
    """A line search that takes most of each step is not stuck, so its turn may last longer. Steps that have no length,
    such as those of the finish, leave that as it was."""
    searched = itertools.filterfalse(math.isnan, reversed(lengths))
    return len(lengths) < _EXTENSION * turn and sum(itertools.islice(searched, _RECENT)) >= 0.5 * _RECENT


def may_have_lower_minimum(nlp: Nlp, finding: Finding) -> bool:
    """The barrier draws the path to the middle of the region, which in a nonconvex one may be another basin."""
    is_solved = finding.verdict.status.success and not nlp.run.is_system
    return is_solved and finding.met_negative_curvature and nlp.is_small


def _with_second_opinion(nlp: Nlp, x: Vector, first: Finding) -> Finding:
    if (second := if_lower(nlp, _SECOND.attempt(nlp, x), first)) is None:
        return first
    nlp.run.method = _SECOND.name
    return second


def _with_bounds_alone(nlp: Nlp, x: Vector) -> Attempt:
    """Every row was a bound in disguise."""
    with nlp.run.nested(nlp.run.objective, nlp.bounds) as inner:
        inner.gtol = nlp.run.gtol
        point = inner.first = usable_start(inner, x)
        steps, step = Auto().iterate(inner, point), Step(point)
        while True:
            try:
                step = next(steps)
                yield _with_duals(nlp, step)
            except StopIteration as end:
                return Finding(_with_duals(nlp, step), end.value, True)
            finally:
                nlp.run.method = inner.method


def _with_duals(nlp: Nlp, step: Step) -> Step:
    (x, f, g), factor = step.point, nlp.objective_scale
    sample = Sample(x, factor * f, factor * g, nlp.rows(x), nlp.jacobian(x))
    return nlp.step(sample, np.zeros(nlp.m), -sample.g * ~nlp.bounds.free(step.point), step.length)


def describe_choice(run: Run) -> str:
    """In words, what `auto` will run."""
    assert run.constraints is not None
    structures = run.structure, run.constraints.structure
    if not has_stored_hessian(*structures):
        return "an augmented Lagrangian, from Hessian-vector products"
    words = "an interior-point method with a finish on the active set, and an augmented Lagrangian if that is slow"
    return words + "; kinks are given a smooth form" * any(structure.kinks for structure in structures)
