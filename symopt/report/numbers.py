"""Numbers as a reader wants them."""

from __future__ import annotations

import math

_MAX_DIGITS = 17


def number(value: float, digits: int = 10) -> str:
    return f"{value + 0.0:.{digits}g}"  # the addition turns -0 into 0


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same decimal place."""
    if not 0 < error < math.inf:
        return number(value)
    last = _exponent(error, 2) - 1
    first = _exponent(max(abs(value), error), _MAX_DIGITS)
    last = max(last, first - _MAX_DIGITS + 1)
    if -4 <= first < 7 and last <= 2:
        return f"{_to_place(value, last)} ± {_to_place(error, last)}"
    unit = 10.0**first
    return f"({_to_place(value / unit, last - first)} ± {_to_place(error / unit, last - first)})e{first:+03d}"


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit, after rounding."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _to_place(value: float, place: int) -> str:
    return f"{round(value, -place) + 0.0:.{max(0, -place)}f}"


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
