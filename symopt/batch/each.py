"""One model for many sets of parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from symopt.batch.minima import Basin
from symopt.batch.sets import read_sets
from symopt.batch.stacked import LEAST_SETS, Solved, allows_stacking, solved_in_stacks
from symopt.batch.workers import OnRun, answers, jobs_for
from symopt.engines.outcome import Outcome
from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.pipeline.compiled import CompiledModel, earlier_multipliers, with_values
from symopt.pipeline.options import KEYWORDS

Found = tuple[Outcome, list[Basin] | None]
Solver = Callable[[CompiledModel, Any, dict[str, Any], Any], Found]  # of a model, a start, settings and multipliers
NOT_RUN = "interrupted before this set of parameters was solved"


class Each(NamedTuple):
    """By the numbers of the sets: those solved together, and the variant of the model with what was found for each of
    the others, or else the error that it met. A set in neither was not reached."""

    shape: tuple[int, ...]
    stacked: list[tuple[Any, Solved]]
    alone: dict[int, tuple[CompiledModel, Found] | ModelError]


def solve_each(
    solve: Solver, model: CompiledModel, param_sets: Any, x0: Any, given: Mapping[str, Any], on_run: OnRun | None
) -> Each:
    settings = _checked(model, given)
    model = model.with_tolerance(settings.get("ode_tol"))
    sets, start = read_sets(model, param_sets), getattr(x0, "variables", x0)
    _check_start(model, start)
    found, is_left = Each(sets.shape, [], {}), np.ones(math.prod(sets.shape), bool)
    jobs, report = jobs_for(settings), on_run or (lambda done, total: None)
    with suppress(KeyboardInterrupt):
        for alike in sets.alike(LEAST_SETS) if allows_stacking(model, settings) else ():
            for solved in solved_in_stacks(model, alike, start, settings):
                found.stacked.append((numbers := alike.numbers[solved.rows], solved))
                is_left[numbers] = False
                report(int(np.count_nonzero(~is_left)), len(is_left))
        left = np.flatnonzero(is_left).tolist()
        task = partial(_with_params, solve, start, earlier_multipliers(model, x0), {**settings, "jobs": 1})
        variants = [_Variant(sets[number]) for number in left]
        with closing(answers(task, model, variants, jobs)) as arriving:
            for done, (number, variant, own) in enumerate(zip(left, variants, arriving), len(is_left) - len(left) + 1):
                found.alone[number] = own if isinstance(own, ModelError) else (variant.of(model), own)
                report(done, len(is_left))
                if not isinstance(own, ModelError) and own[0].status is Status.INTERRUPTED:
                    break
    return found


class _Variant:
    """A set of values, and the model that has them, which is made once in each process that needs it."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values
        self._model: CompiledModel | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Variant, (self.values,)

    def of(self, model: CompiledModel) -> CompiledModel:
        if self._model is None:
            self._model = with_values(model.sized_for(self.values), self.values)
        return self._model


def _checked(model: CompiledModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """A mistake that every run would share is raised at once."""
    if unknown := sorted(given.keys() - KEYWORDS):
        raise TypeError(f"solve_each() got an unexpected keyword argument '{unknown[0]}'")
    settings = model.settings(given)
    choices = settings.get("method"), settings.get("linesearch"), settings.get("preconditioner")
    if not hasattr(choices[2], "shape"):  # a matrix may be meant for another size than this model's
        model.task.engine(*choices)
    return settings


def _check_start(model: CompiledModel, x0: Any) -> None:
    """Its sizes may be meant for those of the sets, so only its kind and its names are looked at."""
    if isinstance(x0, list) and x0 and not isinstance(x0[0], Real):
        raise ModelError("x0 holds for all the sets; for a start of its own in each, write `param k0; var k = k0`")
    for name in x0.keys() if hasattr(x0, "keys") else ():
        model.unknowns.find(str(name).partition("[")[0].strip())


def _with_params(
    solve: Solver, x0: Any, multipliers: Any, settings: dict[str, Any], model: CompiledModel, variant: _Variant
) -> Found:
    return solve(variant.of(model), x0, settings, multipliers)
