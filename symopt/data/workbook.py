"""Excel workbooks (.xlsx), through openpyxl."""

from __future__ import annotations

import dataclasses
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from symopt.data.body import Body, count_footer
from symopt.data.cells import StoredNumber, UncomputedFormula
from symopt.data.headings import find_header, holds_numbers
from symopt.data.layout import find_layout, headings, wanted_names
from symopt.data.marks import DecimalMarks
from symopt.data.request import Request, shown
from symopt.data.rows import COMMENT, Row, take_sample, trimmed
from symopt.errors import ModelError
from symopt.runtime import limits

_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_STALE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def read_workbook(raw: bytes, request: Request) -> list[np.ndarray]:
    title, rows = _choose_sheet(_load_sheets(raw, request), request)
    request = dataclasses.replace(request, file=f"{request.file}, sheet {shown(title)}")
    layout = find_layout(take_sample(rows), None, request)
    rows = rows[rows.index(layout.rows[0]) :]
    body = Body(layout, DecimalMarks(layout, rows, request), request)
    body.add_rows(rows[: len(rows) - count_footer(rows, layout, request)])
    return body.finish()


def workbook_headings(raw: bytes, request: Request) -> list[str]:
    return headings(take_sample(_choose_sheet(_load_sheets(raw, request), request)[1]), None, request)


def _choose_sheet(sheets: dict[str, list[Row]], request: Request) -> tuple[str, list[Row]]:
    """The first sheet with the wanted headings, or else the first with numbers."""
    samples = {title: take_sample(rows) for title, rows in sheets.items()}
    numeric = [title for title, sample in samples.items() if any(map(holds_numbers, sample))]
    suitable = [title for title in numeric if find_header(samples[title], None, wanted_names(request))] or numeric
    if not suitable:
        raise request.error("no sheet holds a number (a formula has one only once a spreadsheet has saved the file)")
    if len(suitable) > 1:
        request.warn(f"the sheet {shown(suitable[0])} is read, and {', '.join(map(shown, suitable[1:]))} left out")
    return suitable[0], sheets[suitable[0]]


def _load_sheets(raw: bytes, request: Request) -> dict[str, list[Row]]:
    import openpyxl

    try:
        _check_archive(raw, request)
        has_formulas, is_stale = _find_formulas(raw)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles and extensions that openpyxl does not keep
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True) if has_formulas else None
            sheets = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            return {
                s.title: _rows(_with_formulas(s, formulas[s.title], is_stale) if formulas else _values(s))
                for s in sheets
            }
    except ModelError:
        raise
    except Exception as error:  # a damaged archive surfaces as a dozen types, from zipfile, zlib and the XML parser
        raise request.error(f"the workbook is damaged ({error})") from None


def _check_archive(raw: bytes, request: Request) -> None:
    members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    if not any(member.filename.startswith("xl/") and member.filename.endswith(".xml") for member in members):
        raise request.error("this archive is not an Excel workbook; save the table as .xlsx or .csv")
    if sum(member.file_size for member in members) > limits.MAX_TABLE_BYTES:
        raise request.error(f"the workbook unpacks to more than the limit of {limits.MAX_TABLE_BYTES / 2**20:,.0f} MiB")


def _find_formulas(raw: bytes) -> tuple[bool, bool]:
    """Whether there are any, and whether their writer asks for them to be calculated when the file is opened."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/") and name.endswith(".xml"))
    found = [(_FORMULA.search(part) is not None, _STALE.search(part) is not None) for part in parts]
    return any(formulas for formulas, _ in found), any(stale for _, stale in found)


def _values(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    return ([_cell(value) for value in values] for values in sheet.iter_rows(values_only=True))


def _with_formulas(saved: Any, written: Any, is_stale: bool) -> Iterator[list[str]]:
    """A writer that cannot calculate saves no value for a formula, or saves 0 and marks the workbook as stale."""

    def cell(value: Any, formula: Any) -> str:
        is_uncomputed = (value.value is None and value.data_type != "str") or (is_stale and value.value == 0)
        if formula.data_type == "f" and is_uncomputed:
            return UncomputedFormula(getattr(formula.value, "text", None) or formula.value)
        return _cell(value.value)

    saved.reset_dimensions(), written.reset_dimensions()
    return (list(map(cell, *pair)) for pair in zip(saved.iter_rows(), written.iter_rows()))


def _rows(table: Iterable[list[str]]) -> list[Row]:
    numbered = enumerate(map(trimmed, table), 1)
    return [Row(number, cells, COMMENT.match(cells[0]) is not None) for number, cells in numbered if cells]


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value))
    if isinstance(value, datetime.timedelta):  # as Excel shows a duration, with no days
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
