"""From formulas and a table, as `symopt.fit` takes them, to a compiled model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from symopt.data.columns import Column
from symopt.data.dates import calendar_from
from symopt.data.supplied import as_array, gaps_in
from symopt.data.text import clean_source
from symopt.errors import ModelError, Span, counted, did_you_mean, listed
from symopt.ir.evaluate import arrays_used
from symopt.language import syntax
from symopt.language.check.builtins import CONSTANTS
from symopt.language.opt import formula_model
from symopt.language.opt.parser import parse_formulas
from symopt.pipeline.compiled import CompiledModel, build, unknown_parameter
from symopt.pipeline.inputs import ModelInputs, constraint_statements
from symopt.pipeline.loading import constraint_texts, supplied_values

_MAX_NAMED = 8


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
    source, rows = clean_source("\n".join(texts), "<formula>"), constraint_texts(constraints)
    statements = [*parse_formulas(source), *constraint_statements(rows)]
    if not any(isinstance(statement, syntax.Fit) for statement in statements):
        raise ModelError('there is no formula; write one such as "y ~ a*exp(-k*t)"')
    free = formula_model.undeclared_names(statements)
    supplied = _parameters(params, [*free, *(s.name for s in statements if isinstance(s, syntax.Param))])
    names = {name: span for name, span in free.items() if name not in supplied}
    observed = {name: span for name, span in formula_model.observed_names(statements).items() if name in names}
    path = Path(data) if isinstance(data, str | os.PathLike) else None
    held = {} if path else _columns_in(data)
    headings = _headings(path, observed, statements[0].span) if path else list(held)
    positions = formula_model.columns_among(names, observed, headings)
    spare = [heading for at, heading in enumerate(headings) if at not in positions.values()]
    variables = {name: span for name, span in names.items() if name not in positions and name not in CONSTANTS}
    warnings = formula_model.misspelt_columns(variables, spare)
    inputs_read = {name: at for name, at in positions.items() if name not in observed}
    warnings += formula_model.matched_in_another_case(inputs_read, headings)
    if path is None:
        columns = {name: held[headings[at]] for name, at in positions.items()}
        supplied |= supplied_values(_complete_rows(columns, bool(reading.get("drop_missing")), warnings), columns)
    wanted = tuple(Column(names[name], name, headings[at]) for name, at in positions.items())
    table = syntax.Data(statements[0].span, wanted, "", **reading)
    inputs = ModelInputs(source, "fit", supplied, backend, table=path, bounds=dict(bounds or {}), constraints=rows)
    model = build(inputs._replace(formula_table=table, warnings=tuple(warnings)))
    _check_spelling(model, variables, spare)
    return model


def _check_spelling(model: CompiledModel, variables: Mapping[str, Span], spare: list[str]) -> None:
    """With nothing declared, a misspelt name is a new variable. These are the signs of one."""
    problem = model.problem
    roots = [problem.objective, *(constraint.body for constraint in problem.constraints)]
    used = {array.name for root in roots for array in arrays_used(root)}
    for name in (name for name in variables if name not in used):
        hint = did_you_mean(name, sorted(used))
        raise ModelError(f"'{name}' is no column, and has no part in the fit{hint}", variables[name])
    for fit in problem.fits:
        own = [array.name for array in arrays_used(fit.centre) if array.name in variables]
        if fit.is_plain and fit.clauses and len(own) > 1 and not fit.centre.free and len(problem.fits) == 1:
            hint = max((did_you_mean(name, spare) for name in sorted(own)), key=len)
            others = f"the others are {listed(spare[:_MAX_NAMED], len(spare))}" if spare else "there is no other"
            raise ModelError(f"this formula reads no column ({others}){hint}", fit.argument_spans[0])


def _parameters(params: Any, known: list[str]) -> dict[str, Any]:
    for name in params if isinstance(params, Mapping) else ():
        if str(name) not in known:
            raise unknown_parameter(str(name), known)
    return supplied_values(params, known)


def _columns_in(data: Any) -> dict[str, Any]:
    """A DataFrame's index counts, if it has a name."""
    keys = getattr(getattr(data, "dtype", None), "names", None) or (data.keys() if hasattr(data, "keys") else None)
    if keys is None and (keys := getattr(data, "columns", None)) is None:
        raise ModelError(f"the data must be a path, a mapping of columns or a DataFrame, not {type(data).__name__}")
    levels = (name for name in getattr(getattr(data, "index", None), "names", ()) if name is not None)
    return {str(name): data.index.get_level_values(name) for name in levels} | {str(key): data[key] for key in keys}


def _headings(path: Path, observed: Mapping[str, Span], span: Span) -> list[str]:
    from symopt.data.reader import read_headings

    if not (headings := read_headings(path, [Column(at, name) for name, at in observed.items()], span)):
        hint = 'add one, or read its columns by position in a model: data 1 as x, 2 as y from "..."'
        raise ModelError(f"{path} has no header that names its columns; {hint}")
    return headings


def _complete_rows(columns: dict[str, Any], drop_missing: bool, warnings: list[str]) -> dict[str, Any]:
    vectors = {name: own for name, column in columns.items() if (own := as_array(column)) is not None and own.ndim == 1}
    if len({len(own) for own in vectors.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(own):,}" for name, own in vectors.items())
        raise ModelError(f"the columns differ in their numbers of rows: {sizes}")
    gaps = {name: gaps_in(own) | np.ma.getmask(columns[name]) for name, own in vectors.items()}
    if not (anywhere := np.any([*gaps.values()], axis=0)).any():
        return columns
    first = int(anywhere.argmax())
    if not drop_missing:
        name = next(name for name, own in gaps.items() if own[first])
        raise ModelError(f"'{name}' has no value in row {first + 1:,}; to leave out such rows, give drop_missing=True")
    warnings.append(f"Dropped for a missing value: {counted(int(anywhere.sum()), 'row')} (first row {first + 1:,}).")
    return {
        name: np.asarray(own)[~anywhere] if np.shape(own)[:1] == anywhere.shape else own
        for name, own in columns.items()
    }
