"""All that is needed to build a model again: its text and its numbers. This is what a pickle holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from symopt.compiler.objective import CompiledObjective
from symopt.compiler.program import Program
from symopt.errors import ModelError, Source, Span
from symopt.language import syntax
from symopt.language.check import check
from symopt.language.evaluate import computed
from symopt.language.expression_model import statements_around
from symopt.language.parser import parse_model
from symopt.language.problem import Array, Definition, Problem
from symopt.limits import collector_paused
from symopt.options import checked_options
from symopt.unknowns import Unknowns

Language = Literal["opt", "ampl", "minimize", "maximize"]  # the last two are a bare expression


class Recipe(NamedTuple):
    source: Source
    language: Language = "opt"
    supplied: Mapping[str, Any] = {}  # float arrays, for params and data columns
    backend: str = "auto"
    folder: Path = Path()  # against which data paths are read
    table: Path | None = None  # to read in place of the file that the model names
    ampl_data: Source | None = None
    x0: Mapping[str, Any] | None = None  # for a bare expression: its variables, as float arrays
    bounds: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()

    def path_of(self, statement: syntax.Data) -> Path:
        """A model written on Windows may part its folders with backslashes."""
        return self.table or self.folder / statement.path.replace("\\", "/")

    def statements(self) -> Sequence[syntax.Statement]:
        if self.language in ("opt", "ampl"):
            return _parsed(self.source, self.language, self.ampl_data)
        shapes = None if self.x0 is None else {name: start.shape for name, start in self.x0.items()}
        return statements_around(self.source, self.language == "maximize", shapes, self.supplied)


@lru_cache(maxsize=2)
@collector_paused()
def _parsed(source: Source, language: Language, data: Source | None) -> Sequence[syntax.Statement]:
    if language == "opt":
        return parse_model(source)
    from symopt.language.ampl import parse_ampl

    return parse_ampl(source, data)


class Built(NamedTuple):
    recipe: Recipe  # with the data that was read, so that the files are not needed again
    problem: Problem
    unknowns: Unknowns
    objective: CompiledObjective
    options: dict[str, Any]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.recipe.warnings + self.problem.warnings


@collector_paused()
def build(recipe: Recipe) -> Built:
    """The pipeline: parse, check, lower."""
    statements, loaded, warnings = recipe.statements(), dict[str, Any](), list(recipe.warnings)
    paths = {statement.path for statement in statements if isinstance(statement, syntax.Data)}
    if recipe.table is not None and len(paths) != 1:
        raise ModelError(f"other data can only replace a model's one data file, and this model reads {len(paths)}")

    def read(statement: syntax.Data, columns: Sequence[syntax.Column]) -> Mapping[str, Any]:
        from symopt.language.tables import read_data

        path, span = recipe.path_of(statement), statement.span
        found = read_data(path, columns, span=span, drop_missing=statement.drop_missing, decimal=statement.decimal)
        loaded.update(found.arrays)
        warnings.extend(found.warnings)
        return found.arrays

    end = len(recipe.source.text.rstrip())
    try:
        problem = check(statements, recipe.supplied, read, Span(recipe.source, end, end))
        options = checked_options(problem.options)
        program = Program(problem, problem.constants, recipe.backend)
    except MemoryError:
        raise ModelError(f"{recipe.source.name} needs more memory than there is") from None
    unknowns = Unknowns(problem.variables, problem.placement).overridden(recipe.x0 or {}, recipe.bounds)
    recipe = recipe._replace(supplied={**recipe.supplied, **loaded}, warnings=tuple(warnings))
    return Built(recipe, problem, unknowns, CompiledObjective(program, problem.constants, program.plan.data), options)


def with_values(built: Built, values: Mapping[str, Any]) -> Built:
    """The model with other values for some of its parameters. Where they do not shape it, only numbers are copied."""
    recipe = built.recipe._replace(supplied={**built.recipe.supplied, **values})
    program, constants = built.objective.program, dict(built.objective.constants)
    changed: set[Array] = set()
    for name, numbers in values.items():
        array = built.problem.arrays[name]
        if array.name != name or numbers.shape != array.shape or type(numbers) is not type(constants[array]):
            return build(recipe)
        constants[array] = numbers
        changed.add(array)
    stale = []
    for array, inputs in built.problem.derived.items():
        if array.name not in recipe.supplied and not changed.isdisjoint(inputs):
            stale.append(array)
            changed.add(array)
    if not (changed.isdisjoint(built.problem.shaping) and changed.isdisjoint(program.plan.shaping)):
        return build(recipe)
    for array in stale:
        with np.errstate(all="ignore"):
            constants[array] = computed(array, constants)
        if isinstance(array, Definition) and array.is_param and np.isnan(constants[array]).any():
            return build(recipe)  # which says where it comes from
    data = program.plan.refilled(built.objective.data, constants, changed)
    return Built(recipe, built.problem, built.unknowns, CompiledObjective(program, constants, data), built.options)
