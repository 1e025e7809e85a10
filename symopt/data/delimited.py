"""Text tables. Blocks of plain rows go through numpy.loadtxt; any block that it cannot vouch for is read by cell."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from symopt.data.blocks import load_block
from symopt.data.body import Body, count_footer
from symopt.data.dialect import sample_table
from symopt.data.layout import Layout, find_layout, headings, wanted_names
from symopt.data.marks import DecimalMarks
from symopt.data.request import Request, shown
from symopt.data.rows import Row, split_rows
from symopt.data.text import decode, normalise

BLOCK_LENGTH = 2**16  # characters: small enough to stay in cache, and to make one odd cell cheap
_TAIL_LENGTH = 2**11  # the end of a file, where a footer may stand, is always read by cell
_COMMA = re.compile(",")
_QUOTED_COMMA = re.compile(r'"[^\w",\n]*+\d[^",\n]*+,\d')
_TELLING_POINT = re.compile(r"\.(?:(?!\d{3}[\s;])|(?<=\d{4}\.)|(?<!\d\.)|(?<=\D0\.))")  # not that of 1.234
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
        if (block := load_block(text[start : end - 1], number, layout, set(marks.of.values()))) is not None:
            body.add_columns(block.columns)
            body.add_rows(block.barren_rows)
            start, number = end, number + block.line_count
        else:
            rows = _rows_before(end, split_rows(text, delimiter, start, number))
            body.add_rows(rows)
            end = max(end, rows[-1].start + len(rows[-1].text) + 1) if rows else end  # a quoted cell may run on
            start, number = end, number + text.count("\n", start, end)
    rows = list(split_rows(text, delimiter, start, number))
    body.add_rows(rows[: len(rows) - count_footer(rows, layout, request)])
    return body.finish()


def delimited_headings(raw: bytes, request: Request) -> list[str]:
    delimiter, sample = sample_table(_decode(raw, request), request)
    return headings(sample, delimiter, request)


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
    """The rows of data; or none, where a glance shows that none could settle the decimal mark."""
    first = layout.rows[0]
    has_comma = (_QUOTED_COMMA if delimiter == "," else _COMMA).search(text, first.start)
    if has_comma or (delimiter in ";\t" and _TELLING_POINT.search(text, first.start)):
        yield from split_rows(text, delimiter, first.start, first.number)
