"""The fast path: a block of plain rows through numpy.loadtxt, with the same outcome as reading it by cell."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from symopt.data.cells import GAPS
from symopt.data.dates import are_moments
from symopt.data.layout import Layout
from symopt.data.rows import COMMENT, ONE_COLUMN, WHITESPACE, Row, split_line, split_rows

_GAP = f"(?:{'|'.join(GAPS)})"


class Block(NamedTuple):
    columns: list[np.ndarray]  # of numbers, of text, and the rows' own numbers
    barren_rows: list[Row]  # they give no numbers, but may call for a warning or an error
    line_count: int


def load_block(text: str, number: int, layout: Layout, marks: set[str]) -> Block | None:
    """The block of lines that starts with the line `number`, or None if it must be read by cell."""
    delimiter = layout.delimiter or ONE_COLUMN
    if len(marks) > 1 or _needs_care(text, layout):
        return None
    if layout.texts and (marks == {","} or "#" in text or not set(layout.texts).isdisjoint(layout.positions)):
        return None  # a label would be respelled, keep a comment, or be read as a number
    lines = (_with_points(text, delimiter) if marks == {","} else text).split("\n")
    if (columns := _load_plain(lines, delimiter, layout)) is not None:
        return Block([*columns, np.arange(number, number + len(lines))], [], len(lines))
    if '"' in text:
        return None
    is_barren, originals = _barren_pattern(delimiter, layout).match, text.split("\n")
    barren = {index for index, line in enumerate(originals) if is_barren(line)}
    columns = _load_plain([line for index, line in enumerate(lines) if index not in barren], delimiter, layout)
    rows = [row for index in sorted(barren) for row in split_rows(originals[index], delimiter, 0, number + index)]
    kept = number + np.delete(np.arange(len(lines)), sorted(barren))
    return None if columns is None else Block([*columns, kept], rows, len(lines))


def _barren_pattern(delimiter: str, layout: Layout) -> re.Pattern[str]:
    """Matches an empty line, or one with a gap in a requested column."""
    if delimiter in (WHITESPACE, ONE_COLUMN):
        skipped, end = r"\s*+(?:\S++\s++)", r"(?!\S)"
    else:
        escaped = re.escape(delimiter)
        skipped, end = f"(?:[^{escaped}]*+{escaped})", f"(?![^{escaped}])"
    return re.compile("|".join(["$", *(f"{skipped}{{{position}}}{_GAP}{end}" for position in layout.positions)]))


def _load_plain(lines: list[str], delimiter: str, layout: Layout) -> list[np.ndarray] | None:
    """The requested columns, if every line is a full row with plain finite numbers in them."""
    if not lines or not lines[0].strip():
        return None
    # A field for every column makes loadtxt count the cells of each row, which it does not do with `usecols`.
    count = layout.width + _trailing_delimiters(lines[0], delimiter, layout.width)
    kinds = dict.fromkeys(layout.texts, "O") | dict.fromkeys(layout.positions, "f8")
    fields = [(str(at), kinds.get(at, "U1")) for at in range(count)]
    separator = None if delimiter in (WHITESPACE, ONE_COLUMN) else delimiter
    try:
        table = np.loadtxt(lines, np.dtype(fields), comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    columns = [table[str(position)] for position in layout.positions]
    complete = len(table) == len(lines) and all((table[str(at)] == "").all() for at in range(layout.width, count))
    if not (complete and all(np.isfinite(column).all() for column in columns)):
        return None
    for position in layout.texts:
        cells = [cell.strip() for cell in table[str(position)]]
        is_plain = not any(cell in GAPS or '"' in cell for cell in set(cells))
        if not is_plain or (position in layout.dates and not are_moments(cells)):
            return None
        columns.append(np.array(cells, object))
    return columns


def _needs_care(text: str, layout: Layout) -> bool:
    """Whether loadtxt might accept `text` wrongly: it has an open quote, or a comment in place of an unused cell."""
    if '"' in text and text.count('"') % 2:
        return True
    may_hide_comment = 0 not in layout.positions and any(sign in text for sign in ("#", "%", "//", "`"))
    return may_hide_comment and any(map(COMMENT.match, text.split("\n")))


def _with_points(text: str, delimiter: str) -> str:
    """`text` with decimal points for decimal commas. Points are spoiled, as they may group thousands."""
    text = text.replace(".", "_")
    if delimiter != ",":
        return text.replace(",", ".")
    parts = text.split('"')
    parts[1::2] = [quoted.replace(",", ".") for quoted in parts[1::2]]
    return '"'.join(parts)


def _trailing_delimiters(line: str, delimiter: str, width: int) -> int:
    if delimiter == WHITESPACE or not line.endswith(delimiter):
        return 0
    return max(0, len(split_line(line, delimiter)) - width)
