"""Turning the rows of data into columns, one cell at a time, with an account of every row that is left out."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from symopt.data.cells import GAPS, is_missing, is_number, other_notation, resembles_data
from symopt.data.dates import is_moment
from symopt.data.layout import Layout
from symopt.data.marks import DecimalMarks
from symopt.data.request import Request, shown
from symopt.data.rows import COMMENT, ONE_COLUMN, WHITESPACE, Row, split_line
from symopt.errors import counted

_HOW_TO_DROP = "to leave out such rows, write `drop missing` after the file name"
_NO_NUMBERS = "nor are the cells below it, so check that this is the right column (labels can only be subscripts)"
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|mean|average|median|std|stdev):?", re.I)


class Body:
    """Collects the requested columns from successive runs of rows."""

    def __init__(self, layout: Layout, marks: DecimalMarks, request: Request) -> None:
        self._layout, self._marks, self._request = layout, marks, request
        self._blocks: list[Sequence[np.ndarray]] = []
        self._remarks: dict[str, tuple[int, int]] = {}  # by message: how many rows, and the first

    def add_columns(self, columns: Sequence[np.ndarray]) -> None:
        """Those of numbers, then those of text, then the rows' own numbers."""
        self._blocks.append(columns)

    def add_rows(self, rows: Iterable[Row]) -> None:
        kept = [(row, numbers) for row in rows if (numbers := self._read(row)) is not None]
        if not kept:
            return
        columns = list(np.array([numbers for _, numbers in kept], dtype=np.float64).T)
        columns += [np.array([row.cell(position) for row, _ in kept], object) for position in self._layout.texts]
        self._blocks.append([*columns, np.array([row.number for row, _ in kept])])

    def finish(self) -> list[np.ndarray]:
        """The columns in the order of the request, and then the number of each row in the file."""
        if not self._blocks:
            raise self._request.error("no row has a number in every column that the model reads")
        for message, (count, first) in self._remarks.items():
            self._request.warn(f"{message}: {counted(count, 'row')} ({'first ' * (count > 1)}row {first})")
        *columns, rows = (np.concatenate(parts) for parts in zip(*self._blocks))
        kinds = iter(columns), iter(columns[len(self._layout.positions) :])
        return [*(next(kinds[is_text]) for is_text in self._layout.is_text), rows]

    def _remark(self, message: str, row: Row) -> None:
        count, first = self._remarks.get(message, (0, row.number))
        self._remarks[message] = count + 1, first

    def _read(self, row: Row) -> list[float] | None:
        if row.comment:
            if len(row.cells) >= self._layout.width and is_number(COMMENT.sub("", row.cells[-1]).strip()):
                self._remark("left out as a comment, though it holds numbers", row)
            return None
        if len(row.cells) != self._layout.width and not self._accept_width(row):
            return None
        if "\n" in row.text and self._may_hide_rows(row):
            self._remark("a quoted cell runs over several lines, and may hide rows", row)
        numbers = []
        for position in self._layout.positions:
            value = self._marks.read(row, position)
            if value is None:
                self._reject_cell(row, position)
                return None
            if math.isinf(value):
                self._remark(f"column {position + 1} is infinite", row)
            numbers.append(value)
        for position in self._layout.texts:
            if row.cell(position) in GAPS or (position in self._layout.dates and not is_moment(row.cell(position))):
                self._reject_cell(row, position)
                return None
        return numbers

    def _may_hide_rows(self, row: Row) -> bool:
        """Two ditto marks in a column of remarks make one quoted cell of all that lies between them."""
        lines = (split_line(line, self._layout.delimiter or ONE_COLUMN) for line in row.text.split("\n")[1:])
        return any(len(cells) >= self._layout.width and any(map(is_number, cells)) for cells in lines)

    def _reject_cell(self, row: Row, position: int) -> None:
        cell, names = row.cell(position), self._layout.names
        if cell and cell in names and cell != names[position]:
            message = f"a second table begins here, with {shown(cell)} in another column; give each table its own file"
            raise self._request.error(message, self._layout.place(row, position))
        place = self._layout.place(row, position)
        if position in self._layout.dates and not is_missing(cell):
            self._drop_or_raise(f"{shown(cell)} is no date or time", place, row)
        elif notation := other_notation(cell):
            if not self._request.drop_missing:
                raise self._request.error(f"{shown(cell)} looks like {notation[0]}; {notation[1]}", place)
            self._remark(f"dropped for a cell that looks like {notation[0]}, and is not read as a number", row)
        elif cell == "":
            self._drop_or_raise("the cell is empty", place, row)
        elif is_missing(cell):
            self._drop_or_raise(f"the value is missing ({shown(cell)})", place, row)
        else:
            self._drop_or_raise(f"{shown(cell)} is not a number", place, row, self._holds_only_text(position))

    def _holds_only_text(self, position: int) -> bool:
        return len(self._layout.rows) > 1 and not any(is_number(row.cell(position)) for row in self._layout.rows)

    def _drop_or_raise(self, fault: str, place: str, row: Row, would_drop_all: bool = False) -> None:
        if not self._request.drop_missing:
            raise self._request.error(f"{fault}; {_NO_NUMBERS if would_drop_all else _HOW_TO_DROP}", place)
        self._remark("dropped for a missing or non-numeric cell", row)

    def _accept_width(self, row: Row) -> bool:
        """Whether a row with too few or too many cells still has the model's cells in their places."""
        layout, count = self._layout, len(row.cells)
        if layout.delimiter is None or not any(map(is_number, row.cells)):
            return True  # a workbook's cells cannot shift, and a line of prose fails at its first cell
        if layout.ends_in_text and count >= layout.width - 1 and not is_number(row.cell(layout.width - 1)):
            return True
        fault = f"the row has {counted(count, 'cell')} where the table has {counted(layout.width, 'column')}"
        if count > layout.width:
            if layout.delimiter not in (",", WHITESPACE) and not any(map(is_number, row.cells[layout.width :])):
                return True  # a remark in the margin
            cause = {",": "a comma", WHITESPACE: "a space"}.get(layout.delimiter, "the delimiter")
            raise self._request.error(
                f"{fault}; a number or a text that holds {cause} needs quotes", f"row {row.number}"
            )
        if layout.delimiter == WHITESPACE:
            self._drop_or_raise(f"{fault}, so a value is missing", f"row {row.number}", row)
            return False
        if count > max(layout.positions + layout.texts) and row.text.count(layout.delimiter) < layout.width - 1:
            self._remark("shorter than the table, and read as if the last cells were empty", row)
        return True


def count_footer(last_rows: Sequence[Row], layout: Layout, request: Request) -> int:
    """How many of `last_rows` are totals or notes below the data. Each is reported."""
    footer: list[Row] = []
    for row in reversed(last_rows):
        is_data = not (row.comment or _is_note(row, layout) or _is_summary(row, layout))
        if is_data or row.number <= layout.rows[0].number:
            break
        footer.insert(0, row)
    while footer and footer[0].comment:
        del footer[0]
    for row in footer:
        if not row.comment:
            request.warn(f"{shown(' '.join(row.filled))} was taken for a footer, and is not read", f"row {row.number}")
    return len(footer)


def _is_note(row: Row, layout: Layout) -> bool:
    """Words that fill no row of the table."""
    if layout.delimiter == WHITESPACE:
        return len(row.cells) > 1 and not any(map(resembles_data, row.cells))
    is_prose = len(row.cells) == 1 and " " in row.cells[0] and not resembles_data(row.cells[0])
    # In a first column of labels, a lone label is a row whose numbers are missing.
    stands_apart = is_number(layout.rows[0].cell(0)) or row.cells[0].endswith(".") or ":" in row.cells[0]
    return is_prose and stands_apart and (layout.delimiter == ONE_COLUMN or layout.width > 1)


def _is_summary(row: Row, layout: Layout) -> bool:
    label = row.filled[0]
    others = (other for other in layout.rows if other.number != row.number)
    return _SUMMARY.fullmatch(label) is not None and not any(label in other.cells for other in others)
