"""From formulas and a table, as `symopt.fit` takes them, to a compiled model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from symopt.data.columns import Column
from symopt.data.dates import calendar_from
from symopt.data.supplied import gaps_in
from symopt.data.text import clean_source
from symopt.errors import ModelError, Span, counted
from symopt.language import syntax
from symopt.language.check.builtins import CONSTANTS
from symopt.language.opt import formula_model
from symopt.language.opt.parser import parse_formulas
from symopt.pipeline.compiled import CompiledModel, build, unknown_parameter
from symopt.pipeline.inputs import ModelInputs, constraint_statements
from symopt.pipeline.loading import constraint_texts, supplied_values


def from_formulas(
    formulas: str | Iterable[str],
    data: Any,
    params: Any,
    bounds: Any,
    constraints: Any,
    backend: str,
    reading: Mapping[str, Any],
) -> CompiledModel:
    """`reading` has the settings of a `data` statement."""
    texts: list[Any] = list(formulas) if isinstance(formulas, list | tuple) else [formulas]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ModelError('a formula is text, such as "y ~ a*exp(-k*t)"; the data come second')
    if bounds is not None and not hasattr(bounds, "keys"):
        raise ModelError("bounds must map the names of variables to values, such as {'k': (0, None)}")
    if reading.get("dates") is not None:
        calendar_from(str(reading["dates"]))
    source, rows = clean_source("\nfit ".join(texts), "<formula>"), constraint_texts(constraints)
    statements = [*parse_formulas(source), *constraint_statements(rows)]
    free, nowhere = formula_model.undeclared_names(statements), Span(source, 0, 0)
    supplied = _parameters(params, [*free, *(s.name for s in statements if isinstance(s, syntax.Param))])
    names = {name: span for name, span in free.items() if name not in supplied}
    observed = {name: span for name, span in formula_model.observed_names(statements).items() if name in names}
    path = Path(data) if isinstance(data, str | os.PathLike) else None
    keys = _keys(data) if path is None else _headings(path, observed, nowhere)
    headings = list(map(str, keys))
    positions = formula_model.columns_among(names, observed, headings)
    spare = [heading for at, heading in enumerate(headings) if at not in positions.values()]
    warnings = formula_model.misspelt_columns([n for n in names if n not in positions and n not in CONSTANTS], spare)
    if path is None:
        columns = {name: data[keys[at]] for name, at in positions.items()}
        supplied |= supplied_values(
            _complete_rows(columns, warnings) if reading.get("drop_missing") else columns, columns
        )
    wanted = tuple(Column(names[name], name, headings[at]) for name, at in positions.items())
    table = syntax.Data(statements[0].span, wanted, "", **reading)
    inputs = ModelInputs(source, "fit", supplied, backend, table=path, bounds=dict(bounds or {}), constraints=rows)
    return build(inputs._replace(formula_table=table, warnings=tuple(warnings)))


def _parameters(params: Any, known: list[str]) -> dict[str, Any]:
    for name in params if isinstance(params, Mapping) else ():
        if str(name) not in known:
            raise unknown_parameter(str(name), known)
    return supplied_values(params, known)


def _keys(data: Any) -> list[Any]:
    if fields := getattr(getattr(data, "dtype", None), "names", None):
        return list(fields)
    if not hasattr(data, "keys") and not hasattr(data, "columns"):
        raise ModelError(f"the data must be a path, a mapping of columns or a DataFrame, not {type(data).__name__}")
    return list(data.keys() if hasattr(data, "keys") else data.columns)


def _headings(path: Path, observed: Mapping[str, Span], span: Span) -> list[str]:
    from symopt.data.reader import read_headings

    if not (headings := read_headings(path, [Column(at, name) for name, at in observed.items()], span)):
        hint = 'add one, or read its columns by position in a model: data 1 as x, 2 as y from "..."'
        raise ModelError(f"{path} has no header that names its columns; {hint}")
    return headings


def _complete_rows(columns: dict[str, Any], warnings: list[str]) -> dict[str, Any]:
    arrays = {name: np.ma.filled(column, np.nan) for name, column in columns.items()}
    vectors = [array for array in arrays.values() if array.ndim == 1]
    if len({len(vector) for vector in vectors}) != 1:
        return columns
    if (gaps := np.any(list(map(gaps_in, vectors)), axis=0)).any():
        warnings.append(
            f"Dropped for a missing value: {counted(int(gaps.sum()), 'row')} (first row {gaps.argmax() + 1})."
        )
    return {name: array[~gaps] if array.ndim == 1 else array for name, array in arrays.items()}
