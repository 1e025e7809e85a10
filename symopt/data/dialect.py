"""Finding the delimiter of a text table."""

from __future__ import annotations

import re

from symopt.data.cells import is_number
from symopt.data.headings import find_header, holds_numbers, usual_width
from symopt.data.layout import wanted_names
from symopt.data.request import Request
from symopt.data.rows import ONE_COLUMN, WHITESPACE, Row, split_rows, take_sample

# Where two fit equally well the earlier wins: commas and spaces also occur inside cells.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_DECLARATION = re.compile(r'"?sep=([^\w\n"])"?[^\w\n]*\n', re.I)
_SEPARATORS = re.compile(r"[\s;|,]+")
_ROWS_SCORED = 50


def sample_table(text: str, request: Request) -> tuple[str, list[Row]]:
    """The delimiter, and the first rows as it cuts them."""
    if declared := _DECLARATION.match(text):  # Excel's sep= line
        return declared[1], take_sample(split_rows(text, declared[1], declared.end(), 2))
    lines = take_sample(split_rows(text, ONE_COLUMN))
    head = text[: lines[-1].start + len(lines[-1].text)] if lines else ""
    samples = {
        delimiter: take_sample(split_rows(text, delimiter))
        for delimiter in _DELIMITERS
        if delimiter in head or (delimiter == WHITESPACE and ("\t" in head or "\u00a0" in head))
    }
    samples[ONE_COLUMN] = lines
    best = max(samples, key=lambda delimiter: _fit(samples[delimiter], delimiter, request))
    return best, samples[best]


def _fit(sample: list[Row], delimiter: str, request: Request) -> tuple[bool, float]:
    """Whether `delimiter` reveals the wanted headings, and how many rows it cuts cleanly into the same columns."""
    header = find_header(sample, delimiter, wanted_names(request))
    if delimiter == ONE_COLUMN:
        return header is not None and len(header.names) == 1, 0.5
    if header is not None and len(header.names) < 2:
        header = None
    rows = [row for row in sample[header.row + 1 if header else 0 :][-_ROWS_SCORED:] if holds_numbers(row)]
    width = len(header.names) if header else usual_width(rows)
    if width < 2 or (delimiter == request.decimal and header is None and not any('"' in row.text for row in rows)):
        return False, 0
    return header is not None, sum(_is_clean(row, width, delimiter) for row in rows)


def _is_clean(row: Row, width: int, delimiter: str) -> bool:
    has_empty_end = delimiter != WHITESPACE and len(row.cells) < width <= row.text.count(delimiter) + 1
    if len(row.cells) != width and not has_empty_end:
        return False
    return '"' in row.text or not any(_is_several_numbers(cell, delimiter) for cell in row.cells)


def _is_several_numbers(cell: str, delimiter: str) -> bool:
    """What the wrong delimiter leaves behind: commas cut `1,5 2,5` into `1`, `5 2` and `5`."""
    parts = _SEPARATORS.split(cell)
    if len(parts) == 1 or (delimiter != "," and all(parts) and is_number(cell)):
        return False
    return all(is_number(part) for part in parts if part)
