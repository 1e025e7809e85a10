"""All that is needed to build a model again: its text and its numbers. This is what a pickle holds."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from symopt.data.dates import Calendar
from symopt.errors import ModelError, Source
from symopt.language import syntax
from symopt.language.opt.expression_model import statements_around
from symopt.language.opt.formula_model import statements_around_formulas
from symopt.language.opt.parser import parse_constraints, parse_formulas, parse_model
from symopt.runtime.limits import collector_paused

Language = Literal["opt", "ampl", "fit", "minimize", "maximize"]  # the last three declare nothing
ConstraintTexts = tuple[tuple[str | None, Source], ...]  # texts of constraints, each with its name if it has one


class ModelInputs(NamedTuple):
    source: Source
    language: Language = "opt"
    supplied: Mapping[str, Any] = {}  # arrays of floats, labels or dates, for params and data columns
    backend: str = "auto"
    folder: Path = Path()  # against which data paths are read
    table: Path | None = None  # to read in place of the file that the model names
    ampl_data: Source | None = None
    x0: Mapping[str, Any] | None = None  # for a bare expression: its variables, as float arrays
    bounds: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()
    constraints: ConstraintTexts = ()  # beside those of the text
    calendars: Mapping[str, Calendar] = {}  # of the columns that were dates
    formula_table: syntax.Data | None = None  # the columns of a "fit"
    ode_tol: float | None = None  # in place of the model's own

    def path_of(self, statement: syntax.Data) -> Path:
        """A model written on Windows may part its folders with backslashes."""
        return self.table or self.folder / statement.path.replace("\\", "/")

    def statements(self) -> Sequence[syntax.Statement]:
        if self.language in ("opt", "ampl"):
            statements = _parsed(self.source, self.language, self.ampl_data)
            return [*statements, *constraint_statements(self.constraints)] if self.constraints else statements
        if self.formula_table is not None:
            written = [*_parsed(self.source, "fit", None), *constraint_statements(self.constraints)]
            return statements_around_formulas(written, self.formula_table, self.supplied)
        shapes = None if self.x0 is None else {name: start.shape for name, start in self.x0.items()}
        constraints = constraint_statements(self.constraints)
        return statements_around(self.source, self.language == "maximize", shapes, self.supplied, constraints)


def constraint_statements(given: ConstraintTexts) -> list[syntax.Constraint]:
    statements = []
    for name, source in given:
        first, *others = parsed = parse_constraints(source)
        if name is not None and (others or first.name is not None):
            raise ModelError(f"'{name}' must name one constraint, with no other name", parsed[-1].span)
        statements += parsed if name is None else [dataclasses.replace(first, name=name)]
    return statements


@lru_cache(maxsize=2)
@collector_paused()
def _parsed(source: Source, language: Language, data: Source | None) -> Sequence[syntax.Statement]:
    if language == "opt":
        return parse_model(source)
    if language == "fit":
        return parse_formulas(source)
    from symopt.language.ampl import parse_ampl

    return parse_ampl(source, data)
