"""Cutting text into rows of cells."""

from __future__ import annotations

import functools
import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from symopt.data.cells import SPREADSHEET_ERROR

WHITESPACE = " "
ONE_COLUMN = "\n"  # a delimiter that no line holds

COMMENT = re.compile(rf"[ \t]*(?!{SPREADSHEET_ERROR})(?:#+|%+|//|```)")
_TRAILING_COMMENT = re.compile(r"(?<=[\d.])[ \t]+#\s.*")
_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 5_000
_FEWEST_SAMPLE_ROWS = 20
COMMENTS_SAMPLED = 1_000  # at each end of a run of comments


class Row(NamedTuple):
    number: int  # of its first line, as an editor or a spreadsheet counts
    cells: list[str]  # stripped, and without empty ones at the end
    comment: bool = False
    text: str = ""
    start: int = 0

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def split_rows(text: str, delimiter: str, start: int = 0, number: int = 1) -> Iterator[Row]:
    """The rows that are not empty, from the line `number`, which begins at `text[start]`.

    The csv module will not do: it rejects padding after a quote, and an unclosed quote swallows the rest of the file.
    """
    while start < len(text):
        end = found if (found := text.find("\n", start)) >= 0 else len(text)
        line = text[start:end]
        comment = COMMENT.match(line) is not None
        if line == '""' and delimiter == ONE_COLUMN:
            cells = ["NA"]  # how CSV writers tell a gap in a single column from an empty line
        elif '"' in line and not comment:
            cells, end = _split_quoted(text, start, delimiter)
            line = text[start:end]
        else:
            cells = split_line(line, delimiter)
        if trimmed(cells):
            yield Row(number, cells, comment, line, start)
        start, number = end + 1, number + 1 + line.count("\n")


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return _split_quoted(line, 0, delimiter)[0]
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    return line.split() if delimiter == WHITESPACE else [cell.strip() for cell in line.split(delimiter)]


def trimmed(cells: list[str]) -> list[str]:
    """`cells`, after removing in place the empty ones at its end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def take_sample(rows: Iterable[Row]) -> list[Row]:
    """Enough of the first rows to reach past an instrument's preamble and show the shape of the table."""
    sample: list[Row] = []
    row_count = cell_count = 0
    for row in _with_comments_cut_short(rows):
        sample.append(row)
        if not row.comment:
            row_count, cell_count = row_count + 1, cell_count + len(row.cells)
        if row_count >= _SAMPLE_ROWS or (cell_count >= _SAMPLE_CELLS and row_count >= _FEWEST_SAMPLE_ROWS):
            break
    return sample


def _with_comments_cut_short(rows: Iterable[Row]) -> Iterator[Row]:
    for are_comments, run in itertools.groupby(rows, lambda row: row.comment):
        yield from _sampled(run, are_comments)


def _sampled(run: Iterator[Row], are_comments: bool) -> Iterable[Row]:
    return [*itertools.islice(run, COMMENTS_SAMPLED), *deque(run, COMMENTS_SAMPLED)] if are_comments else run


def _split_quoted(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row at `text[start]`, and where it ends: a quoted cell may hold line ends."""
    cells = []
    while True:
        found = _cell_pattern(delimiter).match(text, start)
        assert found is not None  # an empty bare cell matches anywhere
        cells.append((found["bare"] if found["quoted"] is None else found["quoted"].replace('""', '"')).strip())
        start = found.end()
        if start == len(text) or text[start] == "\n":
            return cells, start
        start += 1


@functools.cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    quoted = '"(?P<quoted>(?:[^"]++|"")*+)"'
    if delimiter == WHITESPACE:
        return re.compile(rf"[^\S\n]*+(?:{quoted}(?!\S)|(?P<bare>\S*))")
    end = re.escape(delimiter) + r"\n"
    return re.compile(rf"[^\S{end}]*+(?:{quoted}[^\S{end}]*+(?![^{end}])|(?P<bare>[^{end}]*))")
