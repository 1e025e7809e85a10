"""One model for many sets of parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

from symopt.batch.starts import Found, search
from symopt.batch.workers import OnRun, answers, jobs_for
from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.fitting.starts.solve import first_start, solve_from
from symopt.pipeline.compiled import CompiledModel, earlier_multipliers, with_values
from symopt.pipeline.options import KEYWORDS

NOT_RUN = "interrupted before this set of parameters was solved"


def solve_each(
    model: CompiledModel, param_sets: Iterable[Any], x0: Any, given: Mapping[str, Any], on_run: OnRun | None = None
) -> list[tuple[CompiledModel, Found] | ModelError]:
    """Each variant of the model with what was found for it, or else the error that it met."""
    settings = _checked(model, given)
    model = model.with_tolerance(settings.get("ode_tol"))
    variants = [_Variant(_values(model, params)) for params in param_sets]
    task = partial(_with_params, getattr(x0, "variables", x0), earlier_multipliers(model, x0), {**settings, "jobs": 1})
    results: list[tuple[CompiledModel, Found] | ModelError] = []
    with suppress(KeyboardInterrupt), closing(answers(task, model, variants, jobs_for(settings))) as arriving:
        for variant, found in zip(variants, arriving):
            results.append(found if isinstance(found, ModelError) else (variant.of(model), found))
            if on_run:
                on_run(len(results), len(variants))
            if isinstance(found, Found) and found.solution.outcome.verdict.status is Status.INTERRUPTED:
                break
    return results + [ModelError(NOT_RUN) for _ in variants[len(results) :]]


class _Variant:
    """A set of values, and the model that has them, which is made once in each process that needs it."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values
        self._model: CompiledModel | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Variant, (self.values,)

    def of(self, model: CompiledModel) -> CompiledModel:
        if self._model is None:
            self._model = with_values(model, self.values)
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


def _values(model: CompiledModel, params: Any) -> dict[str, Any]:
    if not hasattr(params, "keys"):
        raise ModelError(f"each set of parameters must map names to values, and one is {type(params).__name__}")
    values = {str(name): params[name] for name in list(params.keys())}
    if not isinstance(params, Mapping):  # a table may have columns to spare
        values = {name: column for name, column in values.items() if name in model.settable} or values
    model.check_settable(values)
    return values


def _with_params(x0: Any, multipliers: Any, settings: dict[str, Any], model: CompiledModel, variant: _Variant) -> Found:
    model = variant.of(model)
    if "starts" in settings:
        return search(model, first_start(model, x0, settings), settings)
    return Found(solve_from(model, x0, settings, multipliers))
