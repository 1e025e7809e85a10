"""Text tables. Blocks of plain rows go through numpy.loadtxt; any block that it cannot vouch for is read by cell."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Iterator

import numpy as np

from symopt.language.tables.body import Body, count_footer
from symopt.language.tables.dialect import sample_table
from symopt.language.tables.layout import Layout, find_layout, wanted_names
from symopt.language.tables.marks import DecimalMarks
from symopt.language.tables.request import Request, shown
from symopt.language.tables.rows import COMMENT, ONE_COLUMN, WHITESPACE, Row, split_line, split_rows
from symopt.language.text import decode, normalise

BLOCK_LENGTH = 2**16  # characters: small enough to stay in cache, and to make one odd cell cheap
_TAIL_LENGTH = 2**11  # the end of a file, where a footer may stand, is always read by cell
_WESTERN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257", "iso8859_2", "mac_roman", "cp850", "cp437")
_OTHER_PAGES = ("cp1251", "cp1253", "koi8_r", "cp932", "gbk", "cp949", "cp950")


def read_delimited(raw: bytes, request: Request) -> list[np.ndarray]:
    text = _decode(raw, request)
    delimiter, sample = sample_table(text, request)
    layout = find_layout(sample, delimiter, request)
    marks = DecimalMarks(layout, _rows_that_may_prove_mark(text, delimiter, layout), request)
    body = Body(layout, marks, request)
    start, number = layout.rows[0].start, layout.rows[0].number
    tail = text.rfind("\n", 0, max(0, len(text.rstrip()) - _TAIL_LENGTH)) + 1
    while start < tail:
        end = text.find("\n", start + BLOCK_LENGTH, tail) + 1 or tail
        if (columns := _load_plain(text[start : end - 1], layout, set(marks.of.values()))) is not None:
            body.add_columns(columns)
            start, number = end, number + len(columns[0])
        else:
            rows = _rows_before(end, split_rows(text, delimiter, start, number))
            body.add_rows(rows)
            end = max(end, rows[-1].start + len(rows[-1].text) + 1) if rows else end  # a quoted cell may run on
            start, number = end, number + text.count("\n", start, end)
    rows = list(split_rows(text, delimiter, start, number))
    body.add_rows(rows[: len(rows) - count_footer(rows, layout, request)])
    return body.finish()


def _rows_before(end: int, rows: Iterator[Row]) -> list[Row]:
    return list(itertools.takewhile(lambda row: row.start < end, rows))


def _decode(raw: bytes, request: Request) -> str:
    """A legacy code page matters only for headings, so take the one that spells those that the model asks for."""
    text, guessed = decode(raw, request.file, request.span)
    accented = [name for name in wanted_names(request) if not name.isascii()]
    for code_page in _WESTERN_PAGES + _OTHER_PAGES if guessed and accented else ():
        head = _fold(raw[:BLOCK_LENGTH].decode(code_page, "replace"))
        if all(_fold(name) in head for name in accented):
            request.warn(f"the file is not Unicode; it is read as {code_page}, which gives {shown(accented[0])}")
            return normalise(raw.decode(code_page, "replace"))
    return text


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _rows_that_may_prove_mark(text: str, delimiter: str, layout: Layout) -> Iterator[Row]:
    """The rows of data; or none, where a glance shows that no decimal comma can be in question."""
    first = layout.rows[0]
    if text.find('"' if delimiter == "," else ",", first.start) >= 0 or (
        delimiter in ";\t" and text.find(".", first.start) >= 0
    ):
        yield from split_rows(text, delimiter, first.start, first.number)


def _load_plain(block: str, layout: Layout, marks: set[str]) -> list[np.ndarray] | None:
    """The requested columns, if every line of `block` is a full row with plain finite numbers in them."""
    if len(marks) > 1 or not block.strip() or _needs_care(block, layout):
        return None
    delimiter = layout.delimiter
    if marks == {","}:
        block = _with_points(block, delimiter)
    lines = block.split("\n")
    # A field for every column makes loadtxt count the cells of each row, which it does not do with `usecols`.
    count = layout.width + _trailing_delimiters(lines[0], delimiter, layout.width)
    fields = [(str(at), "f8" if at in layout.positions else "U1") for at in range(count)]
    separator = None if delimiter in (WHITESPACE, ONE_COLUMN) else delimiter
    try:
        table = np.loadtxt(lines, np.dtype(fields), comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None
    columns = [table[str(position)] for position in layout.positions]
    complete = len(table) == len(lines) and all((table[str(at)] == "").all() for at in range(layout.width, count))
    return columns if complete and all(np.isfinite(column).all() for column in columns) else None


def _needs_care(block: str, layout: Layout) -> bool:
    """Whether loadtxt might accept `block` wrongly: it has an open quote, or a comment in place of an unused cell."""
    if '"' in block and block.count('"') % 2:
        return True
    may_hide_comment = 0 not in layout.positions and any(sign in block for sign in ("#", "%", "//"))
    return may_hide_comment and any(map(COMMENT.match, block.split("\n")))


def _with_points(block: str, delimiter: str | None) -> str:
    """`block` with decimal points for decimal commas. Points are spoiled, as they may group thousands."""
    block = block.replace(".", "_")
    if delimiter != ",":
        return block.replace(",", ".")
    parts = block.split('"')
    parts[1::2] = [quoted.replace(",", ".") for quoted in parts[1::2]]
    return '"'.join(parts)


def _trailing_delimiters(line: str, delimiter: str | None, width: int) -> int:
    if delimiter is None or delimiter == WHITESPACE or not line.endswith(delimiter):
        return 0
    return max(0, len(split_line(line, delimiter)) - width)
