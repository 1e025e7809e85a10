"""Deciding, for each column, whether the point or the comma is the decimal mark."""

from __future__ import annotations

from collections.abc import Iterable

from symopt.data.cells import OTHER_MARK, is_ambiguous, proven_mark, read_number
from symopt.data.layout import Layout
from symopt.data.request import Request, shown
from symopt.data.rows import Row
from symopt.errors import ModelError

_SETTLE = 'write `decimal "."` or `decimal ","` after the file name'


class DecimalMarks:
    """The decimal mark of each requested column, and the doubts that remain about cells like 1,234."""

    def __init__(self, layout: Layout, rows: Iterable[Row], request: Request) -> None:
        """`rows` are all the rows of data; they are read only until one of them settles the matter."""
        self._layout, self._request = layout, request
        self._own: dict[int, str] = {}  # by position: the mark that a column's own cells prove
        self._grouping_proven = self._warned = False
        if request.decimal is None:
            self._gather(layout.rows)
            if not self._own:
                self._gather_until_proven(rows)
        proven = set(self._own.values())
        self._shared = proven.pop() if len(proven) == 1 else None
        self.of = {at: request.decimal or self._own.get(at) or self._shared or "." for at in layout.positions}
        if request.decimal is None and not self._own:
            self._question_points()

    def _gather(self, rows: Iterable[Row]) -> None:
        for row in rows:
            for position, cell in enumerate(row.cells):
                separators = cell.count(".") + cell.count(",")
                if separators > (position in self._own) and (mark := proven_mark(cell)):
                    self._own.setdefault(position, mark)
                    self._grouping_proven |= separators > 1

    def _gather_until_proven(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if not row.comment:
                self._gather([row])
            if self._own:
                return

    def _question_points(self) -> None:
        """Nothing proves the mark. Semicolons suggest a country where 1.234 is an integer, as does 950 beside it."""
        layout = self._layout
        for position in layout.positions if layout.delimiter in (";", "\t") else ():
            dotted = [row for row in layout.rows if "." in row.cell(position) and is_ambiguous(row.cell(position))]
            beside_integers = any(row.cell(position).isdigit() and int(row.cell(position)[:9]) for row in layout.rows)
            if dotted and layout.delimiter == ";" and beside_integers:
                raise self._ambiguity(dotted[0], position)
            if dotted and (layout.delimiter == ";" or beside_integers):
                self._warn(dotted[0], position)

    def read(self, row: Row, position: int) -> float | None:
        """The number in a cell, or None if it holds none under either mark."""
        cell, mark = row.cell(position), self.of[position]
        value = read_number(cell, mark)
        if OTHER_MARK[mark] in cell:
            if value is None and proven_mark(cell):
                raise self._conflict(row, position)
            if self._request.decimal is None and not self._grouping_proven and is_ambiguous(cell):
                self._question_grouping(row, position)
        return value

    def _question_grouping(self, row: Row, position: int) -> None:
        """Only other columns can vouch for thousands: in one column, 2,5 beside 1.234 may as well be a typo."""
        if position in self._own or self._shared is None or (self._shared == self._layout.delimiter == ","):
            raise self._ambiguity(row, position)
        self._warn(row, position)

    def _warn(self, row: Row, position: int) -> None:
        if not self._warned:
            self._warned = True
            cell, mark = row.cell(position), self.of[position]
            message = f"{shown(cell)} is read as {read_number(cell, mark):g}; to be sure, {_SETTLE}"
            self._request.warn(message, self._layout.place(row, position))

    def _ambiguity(self, row: Row, position: int) -> ModelError:
        cell = row.cell(position)
        point, comma = (read_number(cell, mark) for mark in ".,")
        message = (
            f"{shown(cell)} is ambiguous: it is {point:g} with a decimal point and {comma:g} with a decimal comma "
            f"(the other sign would separate thousands); {_SETTLE}"
        )
        return self._request.error(message, self._layout.place(row, position))

    def _conflict(self, row: Row, position: int) -> ModelError:
        mark = self.of[position]
        reason = f'the model says `decimal "{mark}"`' if self._request.decimal else f'other cells use "{mark}"'
        message = f'{shown(row.cell(position))} has the decimal mark "{OTHER_MARK[mark]}", but {reason}'
        return self._request.error(message, self._layout.place(row, position))
