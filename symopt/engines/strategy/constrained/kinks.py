"""Kinks under constraints: an exact smooth form where there is one, and ever narrower rounding for the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from symopt.engines.constraints.nlp import Nlp
from symopt.engines.outcome import Attempt, Stop
from symopt.engines.state import Duals, Run, Status, Step
from symopt.engines.strategy.schedule import relayed
from symopt.engines.verdict.judge import judge
from symopt.engines.verdict.row_face import RowFace
from symopt.protocol import Bounds, Constraints, Objective, excesses
from symopt.vectors import Vector

Solver = Callable[[Run, Vector], Attempt]
_WIDTHS = 10.0 ** -np.arange(1, 11)  # against the size of x
_NARROW = 1e-7


def in_smooth_form(run: Run, x: Vector, solver: Solver) -> Attempt:
    assert run.constraints is not None
    has_kinks = run.structure.kinks or run.constraints.structure.kinks
    if not has_kinks or (form := run.constraints.epigraph(x)) is None:
        return (yield from solver(run, x))
    return (yield from _standing_in(run, form.objective, form.constraints, form.x, solver))


def can_round(run: Run) -> bool:
    assert run.constraints is not None
    return bool(run.objective.smoothed(1.0) or run.constraints.smoothed(1.0))


def rounded_off(nlp: Nlp, x: Vector, solver: Solver) -> Attempt:
    """Each width starts from the solution of the last. The path ends where rounding error hides the kink's slope."""
    run, size, found, reached = nlp.run, min(1.0, nlp.start_sizes.max() or 1.0), None, math.inf
    for width in _WIDTHS:
        objective, constraints = run.objective.smoothed(width * size), nlp.constraints.smoothed(width * size)
        outcome = yield from _standing_in(run, objective or run.objective, constraints or nlp.constraints, x, solver)
        if outcome.status.success:
            error = abs(outcome.point.f - found.point.f) if found else 0.0
            found, reached, x = outcome, width, outcome.point.x
        elif found is not None or outcome.is_feasible:  # wide corners may leave no room
            break
    if found is None or found.duals is None or reached > _NARROW:
        message = "Stalled at a kink: the problem was not solved with its kinks rounded off."
        return outcome._replace(status=Status.STALLED, message=message, is_global=False)
    estimate = nlp.with_multipliers(nlp.evaluate(x), found.duals.rows * nlp.kept * nlp.objective_scale / nlp.row_scale)
    stop = Stop("the kinks cannot be rounded off more narrowly", ends_smoothing=True, smoothing_error=error)
    outcome = judge(RowFace(nlp, estimate), stop)
    return outcome._replace(duals=found.duals) if outcome.status.success else outcome


def _standing_in(run: Run, objective: Objective, constraints: Constraints, x: Vector, solver: Solver) -> Attempt:
    """Solve another problem, whose first variables and rows are those of `run`, and report in the terms of `run`."""
    assert run.constraints is not None
    n, m, bounds = run.objective.n, len(run.constraints.lower), run.bounds
    if bounds is not None:
        more = np.full(len(x) - n, math.inf)
        bounds = Bounds(np.append(bounds.lower, -more), np.append(bounds.upper, more))
    with run.nested(objective, bounds) as inner:
        inner.constraints, inner.is_system, inner.gtol = constraints, run.is_system, run.gtol
        inner.auxiliary = run.auxiliary + len(x) - n
        inner.label = lambda number: run.label(number) if number < n else ""
        inner.row_label = lambda row: run.row_label(row) if row < m else ""
        return (yield from relayed(run, inner, solver(inner, x), partial(_restated, run)))


def _restated(run: Run, step: Step) -> Step:
    constraints, duals, n = run.constraints, step.duals, run.objective.n
    assert constraints is not None and duals is not None
    x = step.point.x[:n].copy()
    values = constraints.values(x)
    m, violation = len(values), float(excesses(constraints, values).max())
    own = duals.rows[:m], duals.bounds[:n], duals.residual[:n]
    return Step(run.evaluate(x), step.length, Duals(values, *own, violation, duals.infeasibility, duals.active[:m]))
