"""The results of `--by`, as one table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from symopt.batch.each import NOT_RUN
from symopt.cli.files import write_text, write_whole
from symopt.cli.streams import Exit, emit, show
from symopt.errors import counted
from symopt.report import records
from symopt.report.document import Block, Paragraph, Table
from symopt.report.exports import elements_of, labels, write_rows
from symopt.report.findings import Figure, Findings, further_figures
from symopt.report.fits import dates_lines
from symopt.report.numbers import interval, number, percent, with_error
from symopt.result import Result, unknowns_of

_MAX_SHOWN = 6
_BARE = ("statistic", "prediction")  # kinds of figure that have no standard error


class Group(NamedTuple):
    key: float | str
    result: Result | None
    findings: Findings
    notes: Sequence[str]  # its warnings, or why it has no result

    @property
    def label(self) -> str:
        return self.key if isinstance(self.key, str) else number(self.key, 16 if self.key.is_integer() else 15)

    @property
    def cell(self) -> float | str:
        """A whole number has no decimal point, as in the table that it came from."""
        is_whole = isinstance(self.key, float) and self.key.is_integer() and abs(self.key) <= 2**53
        return int(self.key) if is_whole else self.key

    @property
    def status(self) -> str:
        return self.result.status.value if self.result else "error"

    def figures(self) -> dict[tuple[str, bool], Figure]:
        """By name, and by whether it is bare: a variable may be called `aic`."""
        if self.result is None:
            return {}
        unknowns = unknowns_of(self.result)
        elements = elements_of(self.result, unknowns)._replace(ends=self.findings.ends())
        own = (elements.figure(name, at) for at, name in enumerate(labels(unknowns.variables)))
        return {(f.name, f.kind in _BARE): f for f in (*own, *further_figures(self.result, self.findings))}

    def record(self) -> dict[str, Any]:
        if self.result is None:
            return {"group": self.key, "status": "error", "success": False, "message": self.notes[0]}
        return {"group": self.key, **records.result_record(self.result, self.findings), "warnings": self.notes}


class Groups:
    def __init__(self, column: str, groups: Sequence[Group], warnings: Sequence[str], whole: Findings) -> None:
        """The `warnings` about the table stand once, in place of those that each result has from the `whole`."""
        self._column, self._groups, self._warnings, self._whole = column, groups, warnings, whole
        self._solved = sum(bool(group.result and group.result.success) for group in groups)

    @property
    def status(self) -> Exit:
        if any(NOT_RUN in group.notes or group.status == "interrupted" for group in self._groups):
            return Exit.INTERRUPTED
        return Exit.SUCCESS if self._solved == len(self._groups) else Exit.UNSOLVED

    def labelled_results(self) -> dict[str, Result]:
        return {f"{self._column} = {group.label}": group.result for group in self._groups if group.result}

    def deliver(self, output: Path | None, as_json: bool) -> None:
        try:
            emit(self._json()) if as_json else show(self._report())
        finally:
            if output and output.suffix.lower() == ".json":
                write_text(output, self._json())
            elif output:
                write_whole(output, lambda file: write_rows(file, self._csv_rows()))

    def _json(self) -> str:
        listed, success = [group.record() for group in self._groups], self._solved == len(self._groups)
        return records.as_json(
            {"success": success, "by": self._column, "groups": listed, "warnings": list(self._warnings)}
        )

    @cached_property
    def _figures(self) -> list[dict[tuple[str, bool], Figure]]:
        return [group.figures() for group in self._groups]

    @cached_property
    def _columns(self) -> dict[tuple[str, bool], Figure]:
        """One of each figure. They may differ between groups."""
        return {key: figure for own in self._figures for key, figure in own.items()}

    @property
    def _has_intervals(self) -> bool:
        return any(group.findings.intervals for group in self._groups)

    def _csv_rows(self) -> Iterator[Sequence[Any]]:
        def fields(figure: Figure) -> list[str]:
            has_ends = figure.kind == "prediction" or (self._has_intervals and figure.kind != "statistic")
            return ["value", *["error"] * (figure.kind not in _BARE), *["low", "high"] * has_ends]

        cells = [(key, field) for key, figure in self._columns.items() for field in fields(figure)]
        suffixes = {"value": "", "error": " stderr", "low": " low", "high": " high"}
        yield [self._column, "status", "objective", *(name + suffixes[field] for (name, _), field in cells)]
        for group, own in zip(self._groups, self._figures):
            ending = group.status, group.result and group.result.fun
            yield [group.cell, *ending, *(getattr(own.get(key), field, None) for key, field in cells)]

    def _report(self) -> list[Block]:
        verdict = f"Solved {self._solved:,} of {counted(len(self._groups), 'group')}."
        keys = [key for key in self._columns if not key[1]]
        blocks: list[Block] = [Paragraph([verdict], "good" if self._solved == len(self._groups) else "bad")]
        blocks.append(self._table([*keys, ("aic", True)], _with_error, with_status=True))
        level = percent(max(group.findings.level for group in self._groups if group.result)) if self._solved else ""
        if self._has_intervals:
            blocks += [Paragraph([f"{level} intervals:"]), self._table(keys, lambda f: interval(f.low, f.high))]
        if predicted := [key for key, figure in self._columns.items() if figure.kind == "prediction"]:
            blocks += [Paragraph([f"Predictions, with {level} bands:"]), self._table(predicted, _with_band)]
        blocks += [Paragraph(lines) for lines in [dates_lines(self._whole)] if lines]
        return [*blocks, *(Paragraph(lines, "warning") for lines in [self._all_warnings()] if lines)]

    def _table(self, keys: list[tuple[str, bool]], cell: Callable[[Figure], str], with_status: bool = False) -> Table:
        keys = [key for key in keys if key in self._columns]
        shown, rows = keys[:_MAX_SHOWN], []
        for group, own in zip(self._groups, self._figures):
            ending = [group.status, number(group.result.fun, 6) if group.result else ""] * with_status
            rows.append([group.label, *ending, *(cell(own[key]) if key in own else "" for key in shown)])
        if len(keys) > len(shown):
            rows.append([f"... and {counted(len(keys) - len(shown), 'more value')} a group, which --output saves"])
        header = [self._column, *["status", "objective"] * with_status, *(name for name, _ in shown)]
        return Table(header, rows, "l" * len(header))

    def _all_warnings(self) -> list[str]:
        warnings, repeated = list(self._warnings), self._whole.model.inputs.warnings if self._whole.model else ()
        for group in self._groups:
            has_rivals = bool(group.findings.search and group.findings.search.others)
            notes = [*group.notes, *["Another fit, with a different curve, is nearly as good."] * has_rivals]
            warnings += [
                f"{self._column} = {group.label}: {note}" for note in notes if note not in (NOT_RUN, *repeated)
            ]
        return warnings


def _with_error(figure: Figure) -> str:
    return f"{figure.value:.2f}" if figure.kind == "statistic" else with_error(figure.value, figure.error)


def _with_band(figure: Figure) -> str:
    return f"{number(figure.value, 6)} {interval(figure.low, figure.high)}"
