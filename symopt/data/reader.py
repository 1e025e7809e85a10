"""The files behind `data` statements: text tables, Excel workbooks and whole arrays."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from symopt import limits
from symopt.data.arrays import read_matrix_market, read_npy
from symopt.data.columns import Column
from symopt.data.delimited import read_delimited
from symopt.data.request import Request
from symopt.data.text import read_bytes
from symopt.data.workbook import read_workbook
from symopt.errors import ModelError, Span


class DataFile(NamedTuple):
    arrays: dict[str, Any]  # by declared name: float64 arrays, a scipy sparse array, or an array of labels
    warnings: tuple[str, ...]


def read_data(
    path: Path,
    columns: Sequence[Column],
    *,
    span: Span,
    drop_missing: bool = False,
    decimal: str | None = None,
    labels: Column | None = None,
) -> DataFile:
    """Read `columns` from the file at `path`. Errors point at `span`, the place where the model names the file.

    `labels` is one more column of a table, which is read as text.
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f'the decimal mark must be "." or ",", not "{decimal}"', span)
    columns = (*columns, labels) if labels else tuple(columns)
    request = Request(str(path), columns, span, drop_missing, decimal, labels is not None)
    raw = read_bytes(path, limits.MAX_TABLE_BYTES, span)
    # Content before suffix: instruments write text to files named .xls, and people rename workbooks to .csv.
    if raw.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        arrays = [read_npy(raw, request)]
    elif b"%%matrixmarket" in raw[:20].lower() or path.suffix.lower() == ".mtx":
        arrays = [read_matrix_market(raw, request)]
    elif raw.startswith(b"PK\x03\x04"):
        arrays = read_workbook(raw, request)
    else:
        arrays = read_delimited(raw, request)
    return DataFile({column.name: array for column, array in zip(columns, arrays)}, tuple(request.warnings))
