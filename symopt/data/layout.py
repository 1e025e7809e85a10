"""Where a table's data begin, and which cells of a row the model reads.

Whatever might be a damaged row of data counts as data, so that it is reported and not passed over as a title.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from symopt.data.cells import is_missing, is_number, is_unit, resembles_data
from symopt.data.dates import is_moment
from symopt.data.headings import (
    Header,
    could_be_header,
    find_header,
    holds_numbers,
    matches,
    position_of,
    readings,
    usual_width,
    wanted_name,
)
from symopt.data.request import Request, shown
from symopt.data.rows import COMMENTS_SAMPLED, WHITESPACE, Row
from symopt.errors import counted

_ROWS_TO_CLASSIFY = 100
_NO_UNIT = re.compile("[-–—−]{1,2}")
_RULE = re.compile(r"[-=_+:|─ ]{3,}")


@dataclass(frozen=True)
class Layout:
    delimiter: str | None  # None in a workbook
    names: list[str]  # empty without a header
    width: int
    positions: list[int]  # of the requested columns of numbers, from 0
    texts: list[int]  # of the requested columns of labels or dates
    dates: set[int]
    is_text: list[bool]  # for each requested column
    rows: list[Row]  # the first rows of data
    ends_in_text: bool  # the last column holds remarks, which may be absent or hold the delimiter

    def place(self, row: Row, position: int) -> str:
        heading = f" ({shown(self.names[position])})" if self.names and self.names[position] else ""
        return f"row {row.number}, column {position + 1}{heading}"


def wanted_names(request: Request) -> list[str]:
    return [name for name in map(wanted_name, request.columns) if name is not None]


def find_layout(sample: list[Row], delimiter: str | None, request: Request) -> Layout:
    """The layout of the table whose first rows are `sample`."""
    if not sample:
        raise request.error("the file is empty")
    header = find_header(sample, delimiter, wanted_names(request))
    if header is None:
        header, first = _find_start(sample, delimiter, request)
    if header is not None:
        first = _first_below(header, sample, request)
    _report_skipped(sample[: header.row if header else first], header, request)
    rows = [row for row in sample[first:] if not row.comment]
    if not rows:
        cause = " (a row that begins with #, % or // is a comment)" * sample[-1].comment
        raise request.error(f"there are no rows of data below the header{cause}")
    names = header.names if header else []
    width = len(names) or _width_without_header(rows, delimiter)
    if header is None:
        _check_headless(sample[:first], rows, delimiter, request)
        if first and delimiter == ",":
            _check_split_numbers(sample[first - 1], rows, request)
    positions = _positions(names, width, rows, request)
    last_cells = [row.cell(width - 1) for row in rows if len(row.cells) <= width] or [rows[0].cell(width - 1)]
    ends_in_text = width - 1 not in positions and not any(map(is_number, last_cells))
    kinds = [_kind(rows, at, column.name in request.may_be_labels) for at, column in zip(positions, request.columns)]
    kinds[-1:] = ["labels"] if request.labelled else kinds[-1:]
    numbers, dates = ([at for at, own in zip(positions, kinds) if own == kind] for kind in ("numbers", "dates"))
    is_text = [kind != "numbers" for kind in kinds]
    texts = list(itertools.compress(positions, is_text))
    return Layout(delimiter, names, width, numbers, texts, set(dates), is_text, rows, ends_in_text)


def _kind(rows: list[Row], position: int, may_be_labels: bool) -> Literal["numbers", "dates", "labels"]:
    """What most of the column's first cells are."""
    cells = [cell for row in rows[:_ROWS_TO_CLASSIFY] if not is_missing(cell := row.cell(position))]
    if 2 * sum(map(is_number, cells)) > len(cells) or not cells:
        return "numbers"
    return "labels" if may_be_labels else "dates" if 2 * sum(map(is_moment, cells)) > len(cells) else "numbers"


def headings(sample: list[Row], delimiter: str | None, request: Request) -> list[str]:
    """Those of the table that has the requested ones, or else of the first table. Empty without a header."""
    if not sample:
        raise request.error("the file is empty")
    header = find_header(sample, delimiter, wanted_names(request)) or _find_start(sample, delimiter, request)[0]
    return header.names if header else []


def _width_without_header(rows: list[Row], delimiter: str | None) -> int:
    """Cells keep their place between semicolons or tabs; with commas and spaces an extra cell may be half a number."""
    numeric = [row for row in rows if holds_numbers(row)] or rows
    return usual_width(numeric) if delimiter in (",", WHITESPACE) else max(len(row.cells) for row in numeric)


def _find_start(sample: list[Row], delimiter: str | None, request: Request) -> tuple[Header | None, int]:
    """With no names to go by: climb from the first sound row of numbers to a header, or to the top of the data."""
    numeric = [row for row in sample if holds_numbers(row)]
    if not numeric:
        raise request.error(f"no row holds a number; row {sample[-1].number} is {_quoted(sample[-1])}")
    width = usual_width(numeric)
    full = [row for row in numeric if len(row.cells) == width]
    columns = [at for at in range(width) if 2 * sum(is_number(row.cells[at]) for row in full) > len(full)]
    sound = next((row for row in full if all(is_number(row.cells[at]) for at in columns)), full[0])
    first, header = sample.index(sound), None
    for index in reversed(range(first)):
        row = sample[index]
        if row.comment or _is_rule(row):
            continue
        names = _as_header(row, delimiter, width)
        if names and (header is None or all(map(_may_be_unit, header.names))):
            header = Header(index, names)
        elif header is not None:
            if names and not wanted_names(request) and row.number + 1 == sample[header.row].number:
                doubtful = sample[header.row]
                request.warn(f"{_quoted(doubtful)} was taken for a second header", f"row {doubtful.number}")
            break
        elif _may_be_damaged(row, width, columns):
            first = index
    return header, first


def _as_header(row: Row, delimiter: str | None, width: int) -> list[str] | None:
    fitting = (names for names in readings(row, delimiter) if delimiter != WHITESPACE or len(names) == width)
    return next((names for names in fitting if could_be_header(names, width)), None)


def _may_be_damaged(row: Row, width: int, numeric_columns: list[int]) -> bool:
    if len(row.cells) == width and any(resembles_data(row.cells[at]) for at in numeric_columns):
        return True
    return 2 * sum(map(resembles_data, row.filled)) >= len(row.filled)


def _first_below(header: Header, sample: list[Row], request: Request) -> int:
    """The first row of data: past comments, ruled lines and one row of units."""
    units_seen = False
    for index in range(header.row + 1, len(sample)):
        row = sample[index]
        if row.comment or _is_rule(row):
            continue
        if units_seen or not _is_units(row):
            return index
        units_seen = True
        if not (all(map(_may_be_unit, row.cells)) and any(map(is_unit, row.cells))):
            request.warn(f"{_quoted(row)} was taken for the units of the columns", f"row {row.number}")
    return len(sample)


def _is_rule(row: Row) -> bool:
    return all(map(_RULE.fullmatch, row.filled))


def _may_be_unit(cell: str) -> bool:
    return not cell or bool(_NO_UNIT.fullmatch(cell)) or is_unit(cell)


def _is_units(row: Row) -> bool:
    others = (cell for cell in row.cells if not _may_be_unit(cell))
    has_unit = any(cell and _may_be_unit(cell) for cell in row.cells)
    return has_unit and not any(resembles_data(cell) or is_missing(cell) for cell in others)


def _report_skipped(above: Sequence[Row], header: Header | None, request: Request) -> None:
    """Above a header only rows that begin with a number are suspect; without a header, any text is."""
    suspects = [row for row in above if not row.comment and (header is None or is_number(row.filled[0]))]
    if suspects:
        reason = "stands above the header" if header else "was taken for a title"
        request.warn(f"{_quoted(suspects[-1])} {reason}, and is not read as data", f"row {suspects[-1].number}")


def _check_headless(above: Sequence[Row], rows: list[Row], delimiter: str | None, request: Request) -> None:
    """Speak up where a header may have gone unrecognised."""
    width, wanted = usual_width(rows), wanted_names(request)
    if wanted and sum(row.comment for row in above) >= 2 * COMMENTS_SAMPLED:
        searched = f"the first and last {COMMENTS_SAMPLED:,} lines of comments"
        request.warn(f"{searched} do not name the columns, so they are taken in order")
    for row in above[-1:] if wanted else ():
        for names in readings(row, delimiter):
            if len(names) != width or not could_be_header(names, width):
                continue
            if any(matches(name, names) for name in wanted):
                _positions(names, width, rows, request)  # raises, naming the heading that is not there
            request.warn(f"{_quoted(row)} does not name the columns, so they are taken in order", f"row {row.number}")
            return
    counting = [str(position) for position in range(len(rows[0].filled))]
    if len(counting) > 1 and rows[0].filled == counting and any("." in cell for cell in rows[-1].cells[:2]):
        request.warn(f"{_quoted(rows[0])} is read as data, but may be column numbers", f"row {rows[0].number}")


def _check_split_numbers(title: Row, rows: list[Row], request: Request) -> None:
    """One word over every two columns of integers is no title: it is a header, and the commas are decimal."""
    is_header = not title.comment and (len(title.cells) > 1 or " " not in title.cells[0])
    if is_header and usual_width(rows) == 2 * len(title.cells) and not any("." in row.text for row in rows):
        fix = 'write `decimal ","` after the file name' if len(title.cells) == 1 else "put the numbers in quotes"
        message = f"{_quoted(rows[0])} has twice the cells of {_quoted(title)}; if it has decimal commas, {fix}"
        raise request.error(f"{message}, and if the line above is a title, begin it with #", f"row {rows[0].number}")


def _positions(names: list[str], width: int, rows: list[Row], request: Request) -> list[int]:
    positions = []
    for order, column in enumerate(request.columns):
        if isinstance(column.selector, int):
            if not 1 <= column.selector <= width:
                message = f"there is no column {column.selector}: the table has {counted(width, 'column')}"
                raise request.error(f"{message}, numbered from 1", span=column.span)
            positions.append(column.selector - 1)
        elif names:
            positions.append(position_of(column, names, request))
        else:
            positions.append(_position_in_order(order, width, rows, request))
    return positions


def _position_in_order(order: int, width: int, rows: list[Row], request: Request) -> int:
    column = request.columns[order]
    used = [position for position in range(width) if any(row.cell(position) for row in rows)]
    all_bare = all(other.selector is None for other in request.columns)
    if all_bare and len(used) == len(request.columns):
        return used[order]
    message = (
        f"the table has {counted(len(used), 'column')} and no header that names {shown(wanted_name(column) or '')} "
        f"(row {rows[0].number} is {_quoted(rows[0])}); choose by position, as in `{order + 1} as {column.name}`"
    )
    if len(used) > len(request.columns) and re.fullmatch(r"[-+]?\d+,\d+", rows[0].text.strip()):
        message += ', or write `decimal ","` after the file name if that is one number'
    raise request.error(message, span=column.span)


def _quoted(row: Row) -> str:
    return shown(row.text.strip() or ", ".join(row.cells))
