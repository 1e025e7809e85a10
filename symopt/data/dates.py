"""Dates and times, as numbers in some unit since an origin."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from symopt.data.request import shown
from symopt.errors import ModelError, did_you_mean

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SECONDS = {"milliseconds": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}
_SECONDS["years"] = 365.25 * 86400
_MONTHS = ["jan", "feb", "m[aä]r", "apr", "ma[yi]", "jun", "jul", "aug", "sep", "o[ck]t", "nov", "de[cz]"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DAY = (
    rf"\d{{1,4}}(?P<mark>[-/.])\d\d?(?P=mark)\d{{1,4}}|\d{{4}}[-/]\d\d|{_MONTH}[- ]+\d{{4}}"
    rf"|(?:\d\d?[-./ ]*{_MONTH}|{_MONTH}[- ]+\d\d?),?[-/ ]*(?:\d\d|\d{{4}})|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
)
_CLOCK = (
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>(?:[0-5]\d|60)(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_CELL = re.compile(rf"(?P<day>{_DAY})?(?:(?(day)(?:T|,? +)){_CLOCK})?", re.I | re.A)
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+", re.A)
_SETTING = re.compile(r"(?P<unit>[a-z]+)(?: since (?P<origin>.+))?", re.I)
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MICROSECONDS = 1_000_000
_PIVOT = 69  # as in POSIX: a two-digit year from here on is in the 1900s


class Calendar(NamedTuple):
    """How a column's dates become numbers. What is None is still to be decided from the column."""

    order: str | None = None
    unit: str | None = None
    origin: Any = None  # a datetime64, or a timedelta64 for times with no date

    @property
    def since(self) -> str:
        if isinstance(self.origin, np.datetime64):
            return str(np.datetime_as_string(self.origin, "auto")).replace("T", " ")
        return str(self.origin.item())

    def __str__(self) -> str:
        return f"{self.unit} since {self.since}"


def calendar_from(setting: str) -> Calendar:
    """From text such as "dmy", "hours" or "dmy, days since 2020-01-01"."""
    calendar = Calendar()
    for part in map(str.strip, setting.split(",")):
        if part.lower() in _ORDERS:
            calendar = calendar._replace(order=part.lower())
            continue
        found = _SETTING.fullmatch(part)
        if found is None or (unit := found["unit"].lower().removesuffix("s") + "s") not in _SECONDS:
            wanted = f'an order ({", ".join(_ORDERS)}), or a unit with any origin, as in "days since 2020-01-01"'
            raise ModelError(f"`dates` takes {wanted}, not {shown(part)}{did_you_mean(part, [*_ORDERS, *_SECONDS])}")
        origin = found["origin"] and _moments([found["origin"]], calendar.order, "the origin")[0][0]
        calendar = calendar._replace(unit=unit, origin=origin)
    return calendar


def is_moment(cell: str) -> bool:
    """Whether `cell` is a time, or a date in some order of day and month."""
    return _reading(cell) is not None


def are_moments(cells: Sequence[str]) -> bool:
    return _as_iso(cells) is not None or all(map(is_moment, set(cells)))


def _as_iso(cells: Sequence[str]) -> Any:
    """The quick way, for the usual spelling."""
    with contextlib.suppress(ValueError):
        if _ISO.fullmatch("\n".join(cells) + "\n"):
            return np.array(cells, "datetime64[us]")
    return None


def _reading(cell: str) -> tuple[Mapping[str, int] | None, int] | None:
    """The day under each order that can read it, or None with no date; and the microseconds into that day."""
    if not (found := _CELL.fullmatch(cell) if 0 < len(cell) <= 50 else None):
        return None
    days, hours = _days(found["day"]) if found["day"] else None, int(found["hours"] or 0)
    if days == {} or hours > (12 if found["half"] else 24 if days else hours):
        return None
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"] in "pP")
    minutes = 60 * hours + int(found["minutes"] or 0)
    if found["zone"]:
        minutes -= 60 * int(found["zone"]) + int(found["zone"][0] + (found["zone_minutes"] or "0"))
    return days, 60 * minutes * _MICROSECONDS + round(float((found["seconds"] or "0").replace(",", ".")) * 1e6)


@lru_cache(maxsize=4096)
def _days(text: str) -> Mapping[str, int]:
    fields = re.findall(r"\d+", text)
    month = next((k for k, name in enumerate(_MONTHS, 1) if re.search(name, text, re.I)), None)
    if month is None and len(fields) == 3 and len(fields[0]) < 3:
        orders = ("dmy", "mdy", *["ymd"] * (len(fields[2]) < 3))
        readings = {order: [fields[order.index(part)] for part in "ymd"] for order in orders}
    elif month is None:
        readings = {order: [*fields, "1"][:3] for order in _ORDERS}
    else:
        year, day = [*fields, "1"][:2] if len(fields[0]) == 4 else fields[::-1]
        readings = {order: [year, str(month), day] for order in _ORDERS}
    days = {}
    for order, (year, number, day) in readings.items():
        century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
        with contextlib.suppress(ValueError):
            if len(year) in (2, 4):
                days[order] = datetime.date(century + int(year), int(number), int(day)).toordinal() - _EPOCH
    return days


def _moments(cells: Sequence[str], order: str | None, name: str) -> tuple[Any, str | None]:
    """As datetime64, or as timedelta64 if there are no dates; and the order of day and month, if that mattered."""
    if (quick := _as_iso(cells)) is not None:
        return quick, order
    days, clocks = dict[str, Mapping[str, int]](), dict[str, int]()
    for cell in dict.fromkeys(cells):
        if (reading := _reading(cell)) is None:
            raise ModelError(f"{name} has {shown(cell)}, which is no date or time")
        clocks[cell] = reading[1]
        if reading[0] is not None:
            days[cell] = reading[0]
    within = np.array([clocks[cell] for cell in cells], "timedelta64[us]")
    if not days:
        return within, order
    if len(days) < len(clocks):
        raise ModelError(f"{name} has dates, and the time {shown(min(clocks.keys() - days.keys()))} with no date")
    chosen, matters = _order(days, order, name)
    return np.array([days[cell][chosen] for cell in cells], "datetime64[D]") + within, chosen if matters else order


def _order(days: Mapping[str, Mapping[str, int]], stated: str | None, name: str) -> tuple[str, bool]:
    against = {order: next((cell for cell, read in days.items() if order not in read), None) for order in _ORDERS}
    possible = [order for order in ([stated] if stated else _ORDERS) if against[order] is None]
    if not possible:
        facts = (
            f"{shown(against[order] or '')} is no date with the {_ORDERS[order]}"
            for order in ([stated] if stated else ["dmy", "mdy"])
        )
        raise ModelError(f"{name} cannot be read in one order: {', and '.join(facts)}")
    if len(possible) > 1 and "-" not in next(iter(days)):  # few write 21/03/04 with the year first
        possible = [order for order in possible if order != "ymd"]
    for cell, read in days.items():
        if len(meanings := {read[order]: order for order in reversed(possible)}) > 1:
            dates = " or ".join(str(np.datetime64(day, "D")) for day in reversed(meanings))
            ways = " or ".join(f'`dates "{order}"` ({_ORDERS[order]})' for order in reversed(meanings.values()))
            hint = f"write {ways} after the file name, or give that to --dates or dates= of a fit"
            raise ModelError(f"the dates of {name} are ambiguous: {shown(cell)} may be {dates}; {hint}")
    return possible[0], len(possible) == 1


def elapsed_at(text: str, calendars: Collection[Calendar]) -> float | None:
    """A date or a time on the scale of the columns that hold such. None if it is neither, or there are none."""
    if (reading := _reading(text)) is None:
        return None
    fitting = {
        (own.unit, own.origin): own for own in calendars if (own.origin.dtype.kind == "m") == (reading[0] is None)
    }
    if len(fitting) > 1:
        scales = " or in ".join(map(str, fitting.values()))
        raise ModelError(f"{shown(text)} could be counted in {scales}; give the tables the same `dates`")
    return next(
        (float(as_elapsed({text: np.array([text], object)}, own)[text][0][0]) for own in fitting.values()), None
    )


def as_elapsed(columns: Mapping[str, Any], wished: Calendar) -> dict[str, tuple[Any, Calendar]]:
    """Columns of text, datetime64 or timedelta64 as numbers, with one unit and origin so that they can be subtracted.

    By default that is days since the first date; or seconds, if any has a time of day.
    """
    read = {
        name: _moments(values.ravel().tolist(), wished.order, f"'{name}'")
        if values.dtype.kind == "O"
        else (values.astype(f"{values.dtype.kind}8[us]").ravel(), wished.order)
        for name, values in columns.items()
    }
    dates = np.concatenate([np.empty(0, "M8[us]"), *(at for at, _ in read.values() if at.dtype.kind == "M")])
    are_days = all(at.dtype.kind == "M" for at, _ in read.values()) and (dates == dates.astype("M8[D]")).all()
    unit, elapsed = wished.unit or ("days" if are_days else "seconds"), {}
    for name, (at, order) in read.items():
        origin = wished.origin
        if origin is None:
            origin = dates.min() if at.dtype.kind == "M" and len(dates) else np.zeros((), at.dtype)[()]
        if origin.dtype.kind != at.dtype.kind:
            held = "dates" if at.dtype.kind == "M" else "times with no date"
            raise ModelError(f"'{name}' holds {held}, which cannot be counted from {wished.since}")
        numbers = (at - origin).astype(np.int64) / (_SECONDS[unit] * _MICROSECONDS)
        elapsed[name] = numbers.reshape(columns[name].shape), Calendar(order, unit, origin)
    return elapsed
