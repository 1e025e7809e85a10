"""Solving many alike sets at once, in compiled loops over all of them."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from symopt.batch.sets import Alike
from symopt.compiler.stacking import StackedObjective, can_stack, stacked_outputs
from symopt.engines.methods.stacked.iteration import Iterates, converged
from symopt.engines.outcome import Outcome
from symopt.engines.state import Point, Status
from symopt.engines.strategy.attempts import name_of
from symopt.engines.strategy.auto import first_policy
from symopt.engines.verdict.first_order import step_evidence
from symopt.engines.verdict.judge import success_message
from symopt.engines.verdict.stacked import is_optimal
from symopt.errors import ModelError
from symopt.fitting.stacked import StackedErrors
from symopt.fitting.starts.missing import needs_search
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import ZERO
from symopt.ir.problem import Codes, Definition, Output
from symopt.ir.stacks import Stack
from symopt.ir.support import demands
from symopt.pipeline.compiled import CompiledModel, following, moved_starts, with_values
from symopt.runtime.memory import keeping_freed_memory
from symopt.runtime.recursion import with_deep_stack
from symopt.runtime.threads import serial_blas
from symopt.vectors import Mask, Vector

LEAST_SETS = 24
_MAX_VARIABLES = 30
_AT_ONCE = 2**21  # numbers of data and of matrices
_LEAST_TIME_LIMIT = 0.01  # seconds, which no set that is solved here would need
_HARMLESS = {"max_iter", "time_limit", "seed", "jobs", "ode_tol"}


class Solved:
    """The sets that ended at a strict minimum, in `rows` of `alike`. Each array has a row for each."""

    def __init__(self, model: CompiledModel, alike: Alike, first: int, ends: Iterates, errors: StackedErrors) -> None:
        self.model, self.errors, self._alike, self._ends = model, errors, alike, ends
        self.rows, self.seconds = first + ends.sets, 0.0
        self.x, self.f = np.ascontiguousarray(ends.x.T), ends.f

    def model_of(self, k: int) -> CompiledModel:
        return with_values(self.model, self._alike.values(self.rows[k]))

    def outcome_of(self, k: int) -> Outcome:
        ends, objective = self._ends, self.model.objective
        point = Point(self.x[k].copy(), float(self.f[k]), ends.g[:, k].copy())
        return Outcome(
            point,
            Status.OPTIMAL,
            success_message(step_evidence(ends.error[k]), "definite"),
            curvature="definite",
            method=name_of(objective, first_policy(objective)),
            nit=int(ends.nit[k]),
            nfev=int(ends.nfev[k]) + 1,
            njev=int(ends.nfev[k]) + 1,
            nhev=int(ends.nhev[k]) + 1,
            seconds=self.seconds,
        )


def allows_stacking(model: CompiledModel, settings: Mapping[str, Any]) -> bool:
    special = (name for name, value in settings.items() if value is not False and str(value) != "auto")
    has_time = settings.get("time_limit", np.inf) >= _LEAST_TIME_LIMIT
    return model.constraints is None and _HARMLESS.issuperset(special) and has_time


def solved_in_stacks(model: CompiledModel, alike: Alike, x0: Any, settings: Mapping[str, Any]) -> Iterator[Solved]:
    """A part at a time. Whatever is wrong with a set or the model is left for the solve of each set to report."""
    is_finite = np.ones(len(alike.numbers), bool)
    for values in alike.stacked.values():
        is_finite &= np.isfinite(values.reshape(len(values), -1)).all(axis=1)
    try:
        model = _with_one_set(model, alike, np.flatnonzero(is_finite))
        if (stale := _following(model, alike, x0)) is None:
            return
        size = max(LEAST_SETS, _AT_ONCE // (model.objective.data.size + 10 * model.objective.n**2))
        count = -(-len(is_finite) // size)
        for rows in np.array_split(np.arange(len(is_finite)), count):
            with serial_blas(), keeping_freed_memory():
                solved = _solved(model, alike, slice(rows[0], rows[-1] + 1), stale, is_finite[rows], x0, settings)
            yield solved
    except ModelError:
        return


def _with_one_set(model: CompiledModel, alike: Alike, rows: Any) -> CompiledModel:
    """With the values of the first set, or of some other if those are refused."""
    for row in rows[:: 1 + len(rows) // 5]:
        try:
            return with_values(model, alike.values(row))
        except ModelError:
            continue
    raise ModelError("no set could be read")


def _following(model: CompiledModel, alike: Alike, x0: Any) -> list[Definition] | None:
    """The constants that are computed from the stacked ones. None if these sets cannot be solved together."""
    objective, given = model.objective, {name: model.problem.arrays[name] for name in alike.stacked}
    if not (objective.n and objective.code.plan.variables <= _MAX_VARIABLES and can_stack(objective.code)):
        return None
    is_plain = (
        array.name == name and not isinstance(array, Codes) and not array.evolves for name, array in given.items()
    )
    if model.constraints is not None or objective.structure.kinks or needs_search(model, x0) or not all(is_plain):
        return None
    stale: Any = following(model, given.values(), model.inputs.supplied)
    return stale if stale is not None and all(isinstance(array, Definition) for array in stale) else None


@with_deep_stack
@np.errstate(all="ignore")
def _solved(
    model: CompiledModel, alike: Alike, rows: slice, stale: list[Definition], is_sound: Mask, x0: Any, settings: Any
) -> Solved:
    began, stack = time.perf_counter(), Stack(model.objective.constants, len(is_sound))
    for name, values in alike.stacked.items():
        stack.add(model.problem.arrays[name], values[rows])
    for array in stale:
        stack.add(array, values := stack.computed(array))
        is_sound = is_sound & ~np.isnan(values.reshape(stack.count, -1)).any(axis=1)
    objective, starts = StackedObjective(model.objective, stack), _starts(model, stack, x0)
    is_sound = is_sound & _is_supported(model, stack) & _has_all_observations(model, objective)
    sets = np.flatnonzero(is_sound & np.isfinite(starts).all(axis=0))
    is_least_squares = first_policy(model.objective).matrix == "hybrid"
    ends = converged(objective.evaluate, starts[:, sets], sets, model.unknowns.bounds, is_least_squares)
    ends = ends.where(is_optimal(objective.evaluate, ends) & (ends.nit <= settings.get("max_iter", np.inf)))
    ends = ends.where(_has_kept_its_side(model, stack, ends))
    solved = Solved(model, alike, rows.start, ends, StackedErrors(model, objective, stack, ends))
    solved.seconds = (time.perf_counter() - began) / stack.count
    return solved


def _has_kept_its_side(model: CompiledModel, stack: Stack, ends: Iterates) -> Mask:
    """Of every pole. The full solver would give any other set a second attempt."""
    if (count := model.objective.program.negative_divisors) is ZERO:
        return np.ones(len(ends.sets), bool)
    if (counts := stacked_outputs(model.outputs([Output("divisors", count)]), stack)) is None:
        return np.zeros(len(ends.sets), bool)
    return counts.values(ends.origin, ends.sets)[0] == counts.values(ends.x, ends.sets)[0]


def _starts(model: CompiledModel, stack: Stack, x0: Any) -> Vector:
    unknowns = model.unknowns
    whole = np.tile(unknowns.placement.start, (stack.count, 1))
    for variable, formula in moved_starts(model.problem, stack.arrays):
        whole[:, variable.offset : variable.offset + variable.size] = stack.computed(formula).reshape(stack.count, -1)
    whole[~np.isfinite(whole).all(axis=1)] = np.nan
    given = model.start_from(x0)
    return (
        np.where(unknowns.given_in(x0), given + 0 * whole[:, :1], whole[:, unknowns.placement.free])
        .clip(*unknowns.box)
        .T
    )


def _is_supported(model: CompiledModel, stack: Stack) -> Mask:
    holds = np.ones(stack.count, bool)
    for fit in model.problem.fits:
        scope = Evaluator(POINT, model.objective.constants).entered(fit.clauses).scope
        for _, _, own, _ in demands(fit, partial(stack.value, scope=scope)):
            holds &= own.reshape(-1, stack.count).all(axis=0)
    return holds


def _has_all_observations(model: CompiledModel, objective: StackedObjective) -> Mask | bool:
    """As many as the model has: a weight of 0 takes one away."""
    squares, data = model.objective.program.squares, objective.data
    if squares is None or all(weight.op == "const" for pairs in squares.terms.values() for weight, _ in pairs):
        return True
    return (
        np.array([squares.observations(data.of_set(k)) for k in range(len(data.rows))]) == model.objective.observations
    )
