"""`symopt solve --by`: one solve for each group of a table's rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from symopt.cli.group_results import Group, Groups
from symopt.data.cells import is_ambiguous, read_number
from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.check.labels import label_of
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.tables import Tables
from symopt.report.findings import Findings
from symopt.report.progress import Progress
from symopt.result import Result, findings_of
from symopt.results import results_for_each

Key = float | str
_KEY = "the group"  # no column of the model can have this name


def solve_groups(
    model: CompiledModel,
    column: str,
    overridden: Collection[str],
    x0: Any,
    settings: dict[str, Any],
    answer: Callable[[Result], Findings],
) -> Groups:
    rows, warnings = _grouped(model, column, overridden)
    with Progress() as progress:
        results = results_for_each(model, rows.values(), x0, settings, progress.runs)
        groups = [_group(key, result, answer) for key, result in zip(rows, results)]
    return Groups(column, groups, warnings, Findings(model, None))


def _group(key: Key, result: Result | ModelError, answer: Callable[[Result], Findings]) -> Group:
    """What cannot be answered for one group, such as a prediction at a label that it lacks, costs it only that."""
    if isinstance(result, ModelError):
        return Group(key, None, Findings(None, None), [result.message])
    try:
        return Group(key, result, answer(result), result.warnings)
    except ModelError as error:
        return Group(key, result, findings_of(result), [*result.warnings, error.message])


def _grouped(
    model: CompiledModel, column: str, overridden: Collection[str]
) -> tuple[dict[Key, dict[str, Any]], Sequence[str]]:
    """The columns of each group, and the warnings about the table."""
    statements = model.inputs.statements()
    tables = [s for s in statements if isinstance(s, syntax.Data)]
    if len(tables) != 1:
        raise ModelError(f"--by needs a model with one `data` statement, and this has {len(tables)}")
    (table,) = tables
    if replaced := [known.name for known in table.columns if known.name in overridden]:
        raise ModelError(f"--by parts the rows of the table, so --set cannot replace its column '{replaced[0]}'")
    declared = any(known.name == column for known in table.columns)
    extra = None if declared else syntax.Column(table.span, _KEY, int(column) if column.isdecimal() else column)
    arrays, warnings, _ = Tables(model.inputs, statements).file(table, table.columns, extra)
    if declared and arrays[column].ndim != 1:
        raise ModelError(f"--by needs a column, and '{column}' is not one")
    members: dict[Key, list[int]] = {}
    keys = arrays[column].tolist() if declared else list(_keys(arrays.pop(_KEY), table.decimal))
    spellings: dict[Key, Key] = {key: label_of(key) for key in set(keys) if isinstance(key, str)}
    for row, key in enumerate(keys):
        members.setdefault(spellings.get(key, key), []).append(row)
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
