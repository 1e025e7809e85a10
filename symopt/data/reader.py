"""The files behind `data` statements: text tables, Excel workbooks and whole arrays."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from symopt.data.arrays import read_matrix_market, read_npy
from symopt.data.columns import Column
from symopt.data.delimited import delimited_headings, read_delimited
from symopt.data.request import Request
from symopt.data.text import read_bytes
from symopt.data.workbook import read_workbook, workbook_headings
from symopt.errors import ModelError, Span
from symopt.runtime import limits


class DataFile(NamedTuple):
    arrays: dict[str, Any]  # by declared name: float64 arrays, a scipy sparse array, or an array of text
    warnings: tuple[str, ...]
    rows: Any = None  # of a table: the number of each, as an editor shows it


def read_data(
    path: Path,
    columns: Sequence[Column],
    *,
    span: Span,
    drop_missing: bool = False,
    decimal: str | None = None,
    labels: Column | None = None,
    may_be_labels: Collection[str] = (),
) -> DataFile:
    """Read `columns` from the file at `path`. Errors point at `span`, the place where the model names the file.

    `labels` is one more column of a table, which is read as text. So are dates, and those that `may_be_labels` and are
    no numbers.
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f'the decimal mark must be "." or ",", not "{decimal}"', span)
    columns = (*columns, labels) if labels else tuple(columns)
    request = Request(str(path), columns, span, drop_missing, decimal, labels is not None, may_be_labels)
    raw = read_bytes(path, limits.MAX_TABLE_BYTES, span)
    reader = _reader_for(path, raw)
    if reader in (read_npy, read_matrix_market):
        arrays, rows = [reader(raw, request)], None
    else:
        *arrays, rows = reader(raw, request)
    return DataFile({column.name: array for column, array in zip(columns, arrays)}, tuple(request.warnings), rows)


def read_headings(path: Path, known: Sequence[Column], span: Span) -> list[str]:
    """Those of a table, which is thought to have the `known` columns. Empty if it has no header."""
    request, raw = Request(str(path), tuple(known), span), read_bytes(path, limits.MAX_TABLE_BYTES)
    if (reader := _reader_for(path, raw)) in (read_npy, read_matrix_market):
        raise ModelError(f"{path} is one array, and a fit needs a table with named columns")
    return (workbook_headings if reader is read_workbook else delimited_headings)(raw, request)


def _reader_for(path: Path, raw: bytes) -> Callable[[bytes, Request], Any]:
    """Content before suffix: instruments write text to files named .xls, and people rename workbooks to .csv."""
    if raw.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return read_npy
    if b"%%matrixmarket" in raw[:20].lower() or path.suffix.lower() == ".mtx":
        return read_matrix_market
    return read_workbook if raw.startswith(b"PK\x03\x04") else read_delimited
