"""A compiled model as the package's own folders see it. `symopt.Model` is its public face."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symopt.compiler.objective import CompiledObjective
from symopt.compiler.program import Program
from symopt.data.columns import Column
from symopt.data.supplied import as_numbers
from symopt.errors import ModelError, Span, did_you_mean
from symopt.ir.domain import objective_fault
from symopt.ir.evaluate import computed
from symopt.ir.problem import Array, Definition, Given, Problem
from symopt.language import syntax
from symopt.language.check.statements import check
from symopt.limits import collector_paused
from symopt.pipeline.inputs import ModelInputs
from symopt.pipeline.options import checked_options, checked_settings
from symopt.pipeline.solve import Solution, solve_once
from symopt.pipeline.unknowns import Unknowns
from symopt.recursion import deeply
from symopt.vectors import Vector


class CompiledModel:
    """`objective` is to be minimised, whatever the model's sense. A pickle holds only `inputs`, which by now include
    the data that was read; the other parts are built again when one is first used."""

    def __init__(
        self,
        inputs: ModelInputs,
        problem: Problem,
        unknowns: Unknowns,
        objective: CompiledObjective,
        options: dict[str, Any],
    ) -> None:
        self.inputs = inputs
        self.problem, self.unknowns, self.objective, self.options = problem, unknowns, objective, options

    def __getstate__(self) -> dict[str, ModelInputs]:
        return {"inputs": self.inputs}

    @cached_property
    def _rebuilt(self) -> CompiledModel:
        return build(self.inputs)

    @cached_property
    def problem(self) -> Problem:
        return self._rebuilt.problem

    @cached_property
    def unknowns(self) -> Unknowns:
        return self._rebuilt.unknowns

    @cached_property
    def objective(self) -> CompiledObjective:
        return self._rebuilt.objective

    @cached_property
    def options(self) -> dict[str, Any]:
        return self._rebuilt.options

    @property
    def name(self) -> str:
        return self.inputs.source.name

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.inputs.warnings + self.problem.warnings

    @cached_property
    def settable(self) -> set[str]:
        """The names of the parameters and the data columns."""
        return {name for name, array in self.problem.arrays.items() if _is_settable(array)}

    def check_settable(self, values: Mapping[str, Any]) -> None:
        if not self.settable.issuperset(values):
            raise unknown_parameter(next(name for name in values if name not in self.settable), sorted(self.settable))

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of a solve: those given, over the model's own options."""
        return self.options | checked_settings(given)

    def solve(self, start: Vector, settings: Mapping[str, Any]) -> Solution:
        return solve_once(self.objective, self.unknowns, start, self.problem.maximize, settings, self.fault_at)

    @deeply
    def fault_at(self, x: Vector) -> ModelError:
        """Why the objective is not finite at the start `x`."""
        return objective_fault(self.problem, self.objective.constants, self.unknowns.everything(x))


def _is_settable(array: Array) -> bool:
    return isinstance(array, Given) or (isinstance(array, Definition) and array.is_param)


def unknown_parameter(name: str, known: Iterable[str]) -> ModelError:
    return ModelError(f"the model has no parameter '{name}'{did_you_mean(name, known)}")


@collector_paused()
@deeply
def build(inputs: ModelInputs) -> CompiledModel:
    """Parse, check, lower."""
    statements, loaded, warnings = inputs.statements(), dict[str, Any](), list(inputs.warnings)
    paths = {statement.path for statement in statements if isinstance(statement, syntax.Data)}
    if inputs.table is not None and len(paths) != 1:
        raise ModelError(f"other data can only replace a model's one data file, and this model reads {len(paths)}")

    def read(statement: syntax.Data, columns: Sequence[Column]) -> Mapping[str, Any]:
        from symopt.data.reader import read_data

        path, span = inputs.path_of(statement), statement.span
        found = read_data(path, columns, span=span, drop_missing=statement.drop_missing, decimal=statement.decimal)
        loaded.update(found.arrays)
        warnings.extend(found.warnings)
        return found.arrays

    end = len(inputs.source.text.rstrip())
    try:
        problem = check(statements, inputs.supplied, read, Span(inputs.source, end, end))
        options = checked_options(problem.options)
        program = Program(problem, problem.constants, inputs.backend)
    except MemoryError:
        raise ModelError(f"{inputs.source.name} needs more memory than there is") from None
    unknowns = Unknowns(problem.variables, problem.placement).overridden(inputs.x0 or {}, inputs.bounds)
    inputs = inputs._replace(supplied={**inputs.supplied, **loaded}, warnings=tuple(warnings))
    objective = CompiledObjective(program, problem.constants, program.plan.data)
    return CompiledModel(inputs, problem, unknowns, objective, options)


@deeply
def with_values(model: CompiledModel, given: Mapping[str, Any]) -> CompiledModel:
    """The model with other values for some of its parameters. Where they do not shape it, only numbers are copied."""
    model.check_settable(given)
    values = {name: as_numbers(name, value) for name, value in given.items()}
    inputs = model.inputs._replace(supplied={**model.inputs.supplied, **values})
    problem, program, constants = model.problem, model.objective.program, dict(model.objective.constants)
    changed: set[Array] = set()
    for name, numbers in values.items():
        array = problem.arrays[name]
        if array.name != name or numbers.shape != array.shape or type(numbers) is not type(constants[array]):
            return build(inputs)
        constants[array] = numbers
        changed.add(array)
    stale = []
    for array, sources in problem.derived.items():
        if array.name not in inputs.supplied and not changed.isdisjoint(sources):
            stale.append(array)
            changed.add(array)
    if not (changed.isdisjoint(problem.shaping) and changed.isdisjoint(program.plan.shaping)):
        return build(inputs)
    for array in stale:
        with np.errstate(all="ignore"):
            constants[array] = computed(array, constants)
        if isinstance(array, Definition) and array.is_param and np.isnan(constants[array]).any():
            return build(inputs)  # which says where it comes from
    data = program.plan.refilled(model.objective.data, constants, changed)
    return CompiledModel(inputs, problem, model.unknowns, CompiledObjective(program, constants, data), model.options)
