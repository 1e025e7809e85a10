"""Numbers from the caller, as private float64 copies."""

from __future__ import annotations

import datetime
import math
from typing import Any

import numpy as np

from symopt.data.cells import GAPS
from symopt.errors import ModelError
from symopt.ir.problem import check_rank
from symopt.runtime.threads import mapped

_BLOCK = 2**18  # elements
_RAW = str | datetime.date | datetime.time | datetime.timedelta


def as_numbers(name: str, given: Any, allow_infinite: bool = True) -> Any:
    """A C-ordered array, or a CSR array for a sparse matrix."""
    label = name if "'" in name else f"'{name}'"
    if hasattr(given, "tocsr"):
        return _sparse(name, given)
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise ModelError(f"{label} has masked entries; pass only the rows to be used")
    try:
        raw = np.asarray(given)
        if raw.dtype.kind not in "fiubO" or given is None:
            raise TypeError("they are complex" if raw.dtype.kind == "c" else f"not {_kind(given, raw)}")
        numbers, is_finite = _copied(raw)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{label} must be a real number or a rectangular array of them: {error}") from None
    check_rank(numbers.ndim, None)
    if not is_finite:
        bad = np.isnan(numbers) if allow_infinite else ~np.isfinite(numbers)
        if bad.any():
            raise ModelError(f"{label} is {_shown(numbers[bad][0])}{_place(np.argwhere(bad)[0])}")
    return numbers


def _copied(raw: Any) -> tuple[Any, bool]:
    """And whether one quick pass shows all to be finite. A large array goes a block at a time, on all cores."""
    if raw.size < 8 * _BLOCK or raw.dtype.kind != "f":
        numbers = np.array(raw, dtype=float, order="C")
        return numbers, math.isfinite(np.vdot(numbers, numbers))
    numbers, rows = np.empty(raw.shape), max(1, _BLOCK * len(raw) // raw.size)

    def copy(first: int) -> bool:
        block = numbers[first : first + rows]
        block[...] = raw[first : first + rows]
        return math.isfinite(np.vdot(block, block))

    return numbers, all(mapped(copy, range(0, len(raw), rows)))


def as_values(name: str, given: Any) -> Any:
    """As `as_numbers`, but a column of dates stays one, and a column of text becomes an array of `str` objects."""
    if hasattr(given, "tocsr") or (raw := as_array(given)) is None or not is_raw(raw):
        return as_numbers(name, given)
    if (gaps := gaps_in(raw)).any():
        raise ModelError(f"'{name}' has no value{_place(np.argwhere(gaps)[0])}")
    if raw.dtype.kind in "mM":
        return raw.copy()
    if raw.size and isinstance(raw.flat[0], datetime.timedelta):
        return raw.astype("m8[us]")
    return np.array([str(cell) for cell in raw.flat], object).reshape(raw.shape)


def as_array(given: Any) -> Any:
    """None if it is ragged."""
    try:
        return np.asarray(given)
    except (TypeError, ValueError, OverflowError):
        return None


def is_raw(values: Any) -> bool:
    """Whether an array holds text or dates."""
    if values.dtype.kind == "O":
        return any(isinstance(cell, _RAW) or hasattr(cell, "start_time") for cell in values.flat)  # pandas's periods
    return values.dtype.kind in "UmM"


def gaps_in(values: Any) -> Any:
    """Where an array has NaN, None or pandas's marks for them."""
    if values.dtype.kind not in "OU":
        return values != values
    return np.array([cell is None or str(cell) in (*GAPS, "NaT", "<NA>") for cell in values.flat], bool).reshape(
        values.shape
    )


def _sparse(name: str, given: Any) -> Any:
    from scipy import sparse

    if given.ndim != 2 or given.dtype.kind == "c":
        return as_numbers(name, given.toarray())
    try:
        if hasattr(given, "check_format"):  # scipy's own loops trust the indices
            given = given.copy()
            given.check_format(full_check=True)
        matrix = sparse.csr_array(given, dtype=float, copy=True)
    except ValueError as error:
        raise ModelError(f"'{name}' is not a valid sparse matrix: {error}") from None
    if np.isnan(matrix.data).any():
        entries = matrix.tocoo()
        first = np.isnan(entries.data).argmax()
        raise ModelError(f"'{name}' is NaN{_place([entries.row[first], entries.col[first]])}")
    return matrix


def _kind(given: Any, raw: Any) -> str:
    return "None" if given is None else "text" if raw.dtype.kind in "US" else f"values of type {raw.dtype}"


def _shown(value: float) -> str:
    return "NaN" if math.isnan(value) else str(value)


def _place(position: Any) -> str:
    return f" at [{', '.join(str(k + 1) for k in position)}] (counting from 1)" if len(position) else ""
