"""`symopt solve --by`: one solve for each group of a table's rows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symopt.cli.files import write_text, write_whole
from symopt.cli.loading import table_path
from symopt.cli.progress import Progress
from symopt.cli.streams import Exit, emit, show
from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.tables import read_data
from symopt.many.each import NOT_RUN, solve_each
from symopt.model import Model
from symopt.report import records
from symopt.report.document import Block, Paragraph, Table
from symopt.report.exports import elements_of, labels, write_rows
from symopt.report.numbers import counted, number, with_error
from symopt.result import Result

Groups = dict[float, Result | ModelError]
_KEY = "the group"  # no column of the model can have this name
_MAX_SHOWN = 6


def solve_groups(
    model: Model, column: str, x0: Any, settings: dict[str, Any], output: Path | None, as_json: bool
) -> Exit:
    rows = _grouped(model, column)
    with Progress() as progress:
        groups = dict(zip(rows, solve_each(model, rows.values(), x0, settings, progress.runs)))
    try:
        emit(_json(column, groups)) if as_json else show(_report(column, groups))
    finally:
        if output and output.suffix.lower() == ".json":
            write_text(output, _json(column, groups))
        elif output:
            write_whole(output, lambda file: write_rows(file, _csv_rows(column, groups)))
    if any(r.message == NOT_RUN if isinstance(r, ModelError) else r.status == "interrupted" for r in groups.values()):
        return Exit.INTERRUPTED
    return Exit.SUCCESS if all(map(_is_solved, groups.values())) else Exit.UNSOLVED


def _grouped(model: Model, column: str) -> dict[float, dict[str, Any]]:
    tables = [s for s in model._recipe.statements() if isinstance(s, syntax.Data)]
    if len(tables) != 1:
        raise ModelError(f"--by needs a model with one `data` statement, and this has {len(tables)}")
    (table,) = tables
    declared = any(known.name == column for known in table.columns)
    extra = [] if declared else [syntax.Column(table.span, _KEY, int(column) if column.isdecimal() else column)]
    path, columns = table_path(model, table), [*table.columns, *extra]
    arrays = read_data(path, columns, span=table.span, drop_missing=table.drop_missing, decimal=table.decimal).arrays
    keys = arrays[column] if declared else arrays.pop(_KEY)
    if keys.ndim != 1:
        raise ModelError(f"--by needs a column, and '{column}' is not one")
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    parts = zip(distinct.tolist(), np.split(order, firsts[1:]))
    return {key: {name: values[rows] for name, values in arrays.items()} for key, rows in parts}


def _is_solved(result: Result | ModelError) -> bool:
    return isinstance(result, Result) and result.success


def _json(column: str, groups: Groups) -> str:
    def record(result: Result | ModelError) -> dict[str, Any]:
        failed = {"status": "error", "success": False}
        return records.result_record(result) if isinstance(result, Result) else {**failed, "message": result.message}

    listed = [{"group": key, **record(result)} for key, result in groups.items()]
    return records.as_json({"success": all(map(_is_solved, groups.values())), "by": column, "groups": listed})


def _estimates(result: Result | ModelError) -> dict[str, tuple[float, float]]:
    if isinstance(result, ModelError):
        return {}
    values, errors, _ = elements_of(result)
    errors = np.full(len(values), math.nan) if errors is None else errors
    return dict(zip(labels(result._unknowns.variables), zip(values.tolist(), errors.tolist())))


def _columns(groups: Groups) -> tuple[list[str], list[dict[str, tuple[float, float]]]]:
    """The names of the elements, which may differ between groups, and each group's values and errors."""
    estimates = [_estimates(result) for result in groups.values()]
    return list(dict.fromkeys(name for found in estimates for name in found)), estimates


def _csv_rows(column: str, groups: Groups) -> Iterator[Sequence[Any]]:
    names, estimates = _columns(groups)
    yield [column, "status", "objective", *(heading for name in names for heading in (name, f"{name} stderr"))]
    for (key, result), found in zip(groups.items(), estimates):
        ending = (result.status.value, result.fun) if isinstance(result, Result) else ("error", None)
        yield [key, *ending, *(cell for name in names for cell in found.get(name, (None, None)))]


def _report(column: str, groups: Groups) -> list[Block]:
    names, estimates = _columns(groups)
    rows, warnings, shown = [], [], names[:_MAX_SHOWN]
    for (key, result), found in zip(groups.items(), estimates):
        ending = (result.status.value, number(result.fun, 6)) if isinstance(result, Result) else ("error", "")
        rows.append([number(key, 15), *ending, *(with_error(*found[name]) if name in found else "" for name in shown)])
        notes = result.warnings if isinstance(result, Result) else [result.message]
        warnings += [f"{column} = {number(key, 15)}: {note}" for note in notes if note != NOT_RUN]
    if len(names) > len(shown):
        rows.append([f"... and {counted(len(names) - len(shown), 'more value')} a group, which --output saves"])
    solved = sum(map(_is_solved, groups.values()))
    verdict = f"Solved {solved:,} of {counted(len(groups), 'group')}."
    header = [column, "status", "objective", *shown]
    blocks: list[Block] = [
        Paragraph([verdict], "good" if solved == len(groups) else "bad"),
        Table(header, rows, "l" * len(header)),
    ]
    return [*blocks, Paragraph(warnings, "warning")] if warnings else blocks
