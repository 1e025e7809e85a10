"""A compiled model as the package's own folders see it. `symopt.Model` is its public face."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symopt.compiler.constants import constant_value
from symopt.compiler.constraints import CompiledConstraints, constraint_program
from symopt.compiler.objective import CompiledObjective
from symopt.compiler.outputs import CompiledOutputs
from symopt.compiler.program import Program
from symopt.compiler.stages.base import Constants
from symopt.data.dates import elapsed_at
from symopt.data.supplied import as_values
from symopt.engines.outcome import Outcome
from symopt.errors import ModelError, Span, did_you_mean
from symopt.ir.domain import start_fault
from symopt.ir.evaluate import computed, inputs_of
from symopt.ir.problem import Array, Codes, Definition, Given, Output, Problem, Variable
from symopt.ir.recurrences import Recurrent
from symopt.ir.support import check_support
from symopt.language import syntax
from symopt.language.check.statements import check
from symopt.pipeline.inputs import ModelInputs
from symopt.pipeline.options import checked_options, checked_settings, written_tolerance
from symopt.pipeline.rows import Rows
from symopt.pipeline.tables import Tables, with_known_dates
from symopt.pipeline.task import Task
from symopt.pipeline.unknowns import Unknowns
from symopt.runtime.limits import collector_paused
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Vector

_MAX_SIZES = 16


class CompiledModel:
    """`objective` is to be minimised, whatever the model's sense. A pickle holds only `inputs`, which by now include
    the data that was read; the other parts are built again when one is first used."""

    def __init__(
        self,
        inputs: ModelInputs,
        problem: Problem,
        unknowns: Unknowns,
        objective: CompiledObjective,
        constraints: CompiledConstraints | None,
        options: dict[str, Any],
    ) -> None:
        self.inputs = inputs
        self.problem, self.unknowns, self.objective, self.options = problem, unknowns, objective, options
        self.constraints = constraints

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
    def constraints(self) -> CompiledConstraints | None:
        """None without any row."""
        return self._rebuilt.constraints

    @cached_property
    def rows(self) -> Rows:
        return Rows(self.problem.constraints, self.objective.constants, self.constraints)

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

    @with_deep_stack
    def outputs(self, outputs: Sequence[Output], constants: Constants | None = None) -> CompiledOutputs:
        """Other functions of the unknowns, which may read further `constants`."""
        every = {**self.objective.constants, **(constants or {})}
        program = self.objective.program.of_outputs(tuple(outputs), every)
        return CompiledOutputs(program.code, every, program.data_for(every))

    def check_settable(self, values: Mapping[str, Any]) -> None:
        if not self.settable.issuperset(values):
            raise unknown_parameter(next(name for name in values if name not in self.settable), sorted(self.settable))

    def sized_for(self, values: Mapping[str, Any]) -> CompiledModel:
        """The model with the first values that it was given of these names and shapes. For many sets of data of one
        size, only that one is built."""
        key = tuple((name, getattr(value, "shape", None)) for name, value in values.items())
        if all(shape in (None, self.problem.arrays[name].shape) for name, shape in key):
            return self
        if key not in self._sized:
            self._sized = dict([*self._sized.items(), (key, with_values(self, values))][-_MAX_SIZES:])
        return self._sized[key]

    @cached_property
    def _sized(self) -> dict[Any, CompiledModel]:
        return {}

    def with_placement(self, **changes: Any) -> CompiledModel:
        """For use in this process: a pickle would not hold the changes."""
        unknowns = Unknowns(self.unknowns.variables, dataclasses.replace(self.unknowns.placement, **changes))
        return CompiledModel(self.inputs, self.problem, unknowns, self.objective, self.constraints, self.options)

    def with_tolerance(self, ode_tol: float | None) -> CompiledModel:
        is_same = ode_tol is None or self.task.tolerance in (0, ode_tol)
        return self if is_same else build(self.inputs._replace(ode_tol=ode_tol))

    def with_dates_counted(self, x0: Any) -> Any:
        """Starts, with any that are dates as numbers."""
        if not (self.inputs.calendars and isinstance(x0, Mapping)):
            return x0
        counted = {name: elapsed_at(str(value), self.inputs.calendars.values()) for name, value in x0.items()}
        return {name: x0[name] if number is None else number for name, number in counted.items()}

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of a solve: those given, over the model's own options."""
        return self.options | checked_settings(given)

    @property
    def task(self) -> Task:
        problem = self.problem
        if self.constraints is None:
            return Task(self.objective, self.unknowns, problem.maximize, self.fault_at)
        parts = self.constraints, self.rows, problem.is_system
        return Task(self.objective, self.unknowns, problem.maximize, self.fault_at, *parts)

    def start_from(self, x0: Any) -> Vector:
        return self.unknowns.start_from(self.with_dates_counted(x0))

    @with_deep_stack
    @np.errstate(all="ignore")
    def is_global(self, outcome: Outcome) -> bool:
        """A minimum of a convex objective, or of a convex Lagrangian whatever the inactive rows are like, is global."""
        x, duals = outcome.point.x, outcome.duals
        if not (outcome.status.success and len(x)) or outcome.stops_short or self.problem.is_system:
            return False
        if self.constraints is not None and duals is not None:
            return self.constraints.is_convex(x, duals.rows) and self.objective.is_convex(x)
        is_definite = self.objective.structure.quadratic and self.unknowns.bounds is None
        return (is_definite and outcome.curvature == "definite") or self.objective.is_convex(x)

    @with_deep_stack
    def fault_at(self, x: Vector) -> ModelError:
        """Why a constraint, or else the objective, is not finite at the start `x`."""
        faulty = np.empty(0) if self.constraints is None else np.flatnonzero(~np.isfinite(self.constraints.values(x)))
        if self.constraints is None or not len(faulty):
            return start_fault(self.problem, self.objective.at_point(x), None)
        return start_fault(self.problem, self.constraints.at_point(x), self.rows.find(int(faulty[0]))[0])


def earlier_multipliers(model: CompiledModel, x0: Any) -> Any:
    """Those of a result that is given as the start, by name."""
    return None if model.constraints is None else getattr(x0, "multipliers", None)


def _is_settable(array: Array) -> bool:
    return isinstance(array, Given) or (isinstance(array, Definition | Recurrent) and array.is_param)


def unknown_parameter(name: str, known: Iterable[str]) -> ModelError:
    return ModelError(f"the model has no parameter '{name}'{did_you_mean(name, known)}")


@collector_paused()
@with_deep_stack
def build(inputs: ModelInputs) -> CompiledModel:
    """Parse, check, lower."""
    statements = inputs.statements()
    paths = {statement.path for statement in statements if isinstance(statement, syntax.Data)}
    if inputs.table is not None and len(paths) != 1:
        raise ModelError(f"other data can only replace a model's one data file, and this model reads {len(paths)}")
    end, tables = len(inputs.source.text.rstrip()), Tables(inputs, statements)
    try:
        place, tolerance = Span(inputs.source, end, end), inputs.ode_tol or written_tolerance(statements)
        problem = check(statements, dict(tables.values), tables.read, tables.calendars, place, tolerance)
        check_support(problem.fits, problem.constants, tables.find_row)
        options = checked_options(problem.options)
        program = Program(problem, problem.constants, inputs.backend)
        has_rows = any(constraint.size for constraint in problem.constraints)
        rows = constraint_program(problem, problem.constants, inputs.backend) if has_rows else None
    except MemoryError:
        raise ModelError(f"{inputs.source.name} needs more memory than there is") from None
    unknowns = Unknowns(problem.variables, problem.placement).overridden(inputs.x0 or {}, inputs.bounds)
    inputs = inputs._replace(supplied=tables.values, warnings=tuple(tables.warnings), calendars=tables.calendars)
    objective = CompiledObjective(program, problem.constants, program.plan.data)
    return CompiledModel(inputs, problem, unknowns, objective, _constraints(rows, problem.constants), options)


def _constraints(program: Program | None, constants: Constants) -> CompiledConstraints | None:
    if program is None:
        return None
    constraints = CompiledConstraints(program, constants)
    Rows(program.problem.constraints, constants, constraints).check_limits()
    return constraints


@with_deep_stack
def with_values(model: CompiledModel, given: Mapping[str, Any]) -> CompiledModel:
    """The model with other values for some of its parameters. Where they do not shape it, only numbers are copied."""
    model.check_settable(given)
    values = with_known_dates({name: as_values(name, value) for name, value in given.items()}, model.inputs.calendars)
    inputs = model.inputs._replace(supplied={**model.inputs.supplied, **values})
    problem, program, constants = model.problem, model.objective.program, dict(model.objective.constants)
    changed: set[Array] = set()
    for name, numbers in values.items():
        array = problem.arrays[name]
        if array.name != name or numbers.shape != array.shape or type(numbers) is not type(constants[array]):
            return build(inputs)
        if isinstance(array, Codes | Recurrent) or numbers.dtype.kind != "f":
            return build(inputs)
        constants[array] = numbers
        changed.add(array)
    if (stale := following(model, changed, inputs.supplied)) is None:
        return build(inputs)
    changed.update(stale)
    for array in stale:
        with np.errstate(all="ignore"):
            constants[array] = constant_value(array, constants)
        if isinstance(array, Definition | Recurrent) and array.is_param and np.isnan(constants[array]).any():
            return build(inputs)  # which says where it comes from
    unknowns = _restarted(model, constants, changed)
    if unknowns is not model.unknowns and not np.isfinite(unknowns.placement.start).all():
        return build(inputs)
    check_support(problem.fits, constants)
    objective = CompiledObjective(program, constants, program.plan.refilled(model.objective.data, constants, changed))
    rows = None if model.constraints is None else model.constraints.program
    return CompiledModel(inputs, problem, unknowns, objective, _constraints(rows, constants), model.options)


def following(model: CompiledModel, given: Collection[Array], supplied: Container[str]) -> list[Array] | None:
    """The computed constants that change with the `given` ones, in order. None if the model must be built again."""
    problem, changed, stale = model.problem, set(given), []
    for array, sources in problem.derived.items():
        if array.name not in supplied and not changed.isdisjoint(sources):
            stale.append(array)
            changed.add(array)
    plans = [part.program.plan for part in (model.objective, model.constraints) if part is not None]
    is_shaped = not all(map(changed.isdisjoint, (problem.shaping, *(plan.shaping for plan in plans))))
    return None if is_shaped or (model.inputs.x0 and moved_starts(problem, changed)) else stale


def moved_starts(problem: Problem, changed: set[Array]) -> list[tuple[Variable, Definition]]:
    formulas = ((variable, problem.starts.get(variable)) for variable in problem.variables if problem.starts)
    return [(variable, own) for variable, own in formulas if own and not changed.isdisjoint(inputs_of(own))]


def _restarted(model: CompiledModel, constants: Constants, changed: set[Array]) -> Unknowns:
    if not (moved := moved_starts(model.problem, changed)):
        return model.unknowns
    start = model.unknowns.placement.start.copy()
    with np.errstate(all="ignore"):
        for variable, formula in moved:
            variable.part_of(start)[...] = computed(formula, constants)
    return model.with_placement(start=start).unknowns
