"""`symopt solve --by`: one solve for each group of a table's rows."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from symopt.batch.each import NOT_RUN
from symopt.cli.files import write_text, write_whole
from symopt.cli.progress import Progress
from symopt.cli.streams import Exit, emit, show
from symopt.data.cells import is_ambiguous, read_number
from symopt.data.reader import read_data
from symopt.errors import ModelError, counted
from symopt.language import syntax
from symopt.pipeline.compiled import CompiledModel
from symopt.report import records
from symopt.report.document import Block, Paragraph, Table
from symopt.report.exports import elements_of, labels, write_rows
from symopt.report.numbers import number, with_error
from symopt.result import Result, results_for_each, unknowns_of

Key = float | str
Groups = dict[Key, Result | ModelError]
_KEY = "the group"  # no column of the model can have this name
_MAX_SHOWN = 6


def solve_groups(
    model: CompiledModel,
    column: str,
    overridden: Collection[str],
    x0: Any,
    settings: dict[str, Any],
    output: Path | None,
    as_json: bool,
) -> Exit:
    rows, warnings = _grouped(model, column, overridden)
    with Progress() as progress:
        groups = dict(zip(rows, results_for_each(model, rows.values(), x0, settings, progress.runs)))
    try:
        emit(_json(column, groups, warnings)) if as_json else show(
            _report(column, groups, warnings, model.inputs.warnings)
        )
    finally:
        if output and output.suffix.lower() == ".json":
            write_text(output, _json(column, groups, warnings))
        elif output:
            write_whole(output, lambda file: write_rows(file, _csv_rows(column, groups)))
    if any(r.message == NOT_RUN if isinstance(r, ModelError) else r.status == "interrupted" for r in groups.values()):
        return Exit.INTERRUPTED
    return Exit.SUCCESS if all(map(_is_solved, groups.values())) else Exit.UNSOLVED


def _grouped(
    model: CompiledModel, column: str, overridden: Collection[str]
) -> tuple[dict[Key, dict[str, Any]], Sequence[str]]:
    """The columns of each group, and the warnings about the table."""
    tables = [s for s in model.inputs.statements() if isinstance(s, syntax.Data)]
    if len(tables) != 1:
        raise ModelError(f"--by needs a model with one `data` statement, and this has {len(tables)}")
    (table,) = tables
    if replaced := [known.name for known in table.columns if known.name in overridden]:
        raise ModelError(f"--by parts the rows of the table, so --set cannot replace its column '{replaced[0]}'")
    declared = any(known.name == column for known in table.columns)
    extra = None if declared else syntax.Column(table.span, _KEY, int(column) if column.isdecimal() else column)
    arrays, warnings = read_data(
        model.inputs.path_of(table),
        table.columns,
        span=table.span,
        drop_missing=table.drop_missing,
        decimal=table.decimal,
        labels=extra,
    )
    if declared and arrays[column].ndim != 1:
        raise ModelError(f"--by needs a column, and '{column}' is not one")
    members: dict[Key, list[int]] = {}
    for row, key in enumerate(arrays[column].tolist() if declared else _keys(arrays.pop(_KEY), table.decimal)):
        members.setdefault(key, []).append(row)
    return {key: {name: values[members[key]] for name, values in arrays.items()} for key in sorted(members)}, warnings


def _keys(cells: Sequence[str], decimal: str | None) -> Iterable[Key]:
    """Numbers if every label surely is one, so that 9 comes before 10 and 1.0 goes with 1."""
    distinct = set(cells)
    for mark in decimal or ".,":
        if decimal is None and any("," in cell and is_ambiguous(cell) for cell in distinct):
            break
        found = {cell: value for cell in distinct if (value := read_number(cell, mark)) is not None}
        # Integers beyond 2^53, such as serial numbers, would run together as doubles.
        if len(found) == len(distinct) and all(abs(value) < 2**53 for value in found.values()):
            return map(found.__getitem__, cells)
    return cells


def _is_solved(result: Result | ModelError) -> bool:
    return isinstance(result, Result) and result.success


def _json(column: str, groups: Groups, warnings: Sequence[str]) -> str:
    def record(result: Result | ModelError) -> dict[str, Any]:
        failed = {"status": "error", "success": False}
        return records.result_record(result) if isinstance(result, Result) else {**failed, "message": result.message}

    listed = [{"group": key, **record(result)} for key, result in groups.items()]
    success = all(map(_is_solved, groups.values()))
    return records.as_json({"success": success, "by": column, "groups": listed, "warnings": list(warnings)})


def _estimates(result: Result | ModelError) -> dict[str, tuple[float, float]]:
    if isinstance(result, ModelError):
        return {}
    values, errors, _ = elements_of(result, unknowns_of(result))
    errors = np.full(len(values), math.nan) if errors is None else errors
    return dict(zip(labels(unknowns_of(result).variables), zip(values.tolist(), errors.tolist())))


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


def _report(column: str, groups: Groups, of_table: Sequence[str], of_model: Sequence[str]) -> list[Block]:
    """The warnings `of_table` stand once, in place of those `of_model`, which every result repeats."""
    names, estimates = _columns(groups)
    rows, warnings, shown = [], list(of_table), names[:_MAX_SHOWN]
    for (key, result), found in zip(groups.items(), estimates):
        ending = (result.status.value, number(result.fun, 6)) if isinstance(result, Result) else ("error", "")
        label = key if isinstance(key, str) else number(key, 16 if key.is_integer() else 15)
        rows.append([label, *ending, *(with_error(*found[name]) if name in found else "" for name in shown)])
        notes = result.warnings if isinstance(result, Result) else [result.message]
        warnings += [f"{column} = {label}: {note}" for note in notes if note not in (NOT_RUN, *of_model)]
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
