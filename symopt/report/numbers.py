"""Numbers as a reader wants them."""

from __future__ import annotations

import math

DIGITS, _MAX_DIGITS = 10, 17


def number(value: float, digits: int = DIGITS) -> str:
    return f"{value + 0.0:.{digits}g}"  # the addition turns -0 into 0


def with_error(value: float, error: float, digits: int = DIGITS) -> str:
    """The error to two digits, and the value to the same decimal place. With no error, it has `digits`."""
    if not 0 < error < math.inf:
        return number(value, digits)
    last = _exponent(error, 2) - 1
    first = _exponent(max(abs(value), error), _MAX_DIGITS)
    last = max(last, first - _MAX_DIGITS + 1)
    if -4 <= first < 7 and last <= 2:
        return f"{_to_place(value, last)} ± {_to_place(error, last)}"
    unit = 10.0**first
    return f"({_to_place(value / unit, last - first)} ± {_to_place(error / unit, last - first)})e{first:+03d}"


def interval(low: float, high: float) -> str:
    """Each end to a thousandth of the width or so, and with at least three digits of its own."""

    def end(value: float) -> str:
        if not math.isfinite(value) or not value or (float(low).is_integer() and float(high).is_integer()):
            return number(value)
        first = _exponent(value, 4)
        digits = max(3, first - _exponent(high - low, 3) + 3) if 0 < high - low < math.inf else 5
        return (
            _to_place(value, first - digits + 1) if -5 < first < 7 and digits < 12 else number(value, min(digits, 17))
        )

    return "" if math.isnan(low) and math.isnan(high) else f"[{end(low)}, {end(high)}]"


def percent(level: float) -> str:
    return f"{number(100 * level)}%"


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the first digit, after rounding."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _to_place(value: float, place: int) -> str:
    return f"{round(value, -place) + 0.0:.{max(0, -place)}f}"


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"
