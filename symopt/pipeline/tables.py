"""The columns of a model, from its files and from the caller, as numbers or labels."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from symopt.data.columns import Column
from symopt.data.dates import Calendar, as_elapsed, calendar_from, is_moment
from symopt.data.request import shown
from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.check.labels import label_uses
from symopt.pipeline.inputs import ModelInputs

if TYPE_CHECKING:
    from symopt.data.reader import DataFile

_LABELS = "labels can only be subscripts"


class Tables:
    """Gathers what one build of a model reads. Dates become numbers once, and `calendars` says how."""

    def __init__(self, inputs: ModelInputs, statements: Sequence[syntax.Statement]) -> None:
        self._inputs, self._statements = inputs, statements
        self.calendars, self.warnings = dict(inputs.calendars), list(inputs.warnings)
        self._rows: dict[str, tuple[str, Any]] = {}
        self.values = with_known_dates(inputs.supplied, self.calendars)
        for table in (statement for statement in statements if isinstance(statement, syntax.Data)):
            self._interpret([column.name for column in table.columns if column.name in self.values], table.dates)
        self._interpret(list(self.values), None)

    @cached_property
    def _may_be_labels(self) -> Collection[str]:
        return label_uses(self._statements).keys()

    def file(self, table: syntax.Data, columns: Sequence[Column], labels: Column | None = None) -> DataFile:
        from symopt.data.reader import read_data

        settings: dict[str, Any] = {"drop_missing": table.drop_missing, "decimal": table.decimal, "labels": labels}
        path = self._inputs.path_of(table)
        return read_data(path, columns, span=table.span, may_be_labels=self._may_be_labels, **settings)

    def read(self, table: syntax.Data, columns: Sequence[Column]) -> Mapping[str, Any]:
        arrays, warnings, rows = self.file(table, columns)
        self.values |= arrays
        self.warnings += warnings
        self._rows |= dict.fromkeys(arrays if rows is not None else (), (str(self._inputs.path_of(table)), rows))
        self._interpret(list(arrays), table.dates)
        return self.values

    def find_row(self, column: str, position: int) -> str | None:
        file, rows = self._rows.get(column, ("", ()))
        return f"{file}, row {rows[position]}" if position < len(rows) else None

    def _interpret(self, names: list[str], setting: str | None) -> None:
        dates = {}
        for name in names:
            kind, values = self.values[name].dtype.kind, self.values[name]
            if kind in "mM" or (kind == "O" and name not in self._may_be_labels):
                if kind == "O" and not is_moment(first := values.flat[0]):
                    raise ModelError(f"'{name}' must be numbers or dates, not text such as {shown(first)}; {_LABELS}")
                dates[name] = values
        for name, (numbers, calendar) in as_elapsed(dates, calendar_from(setting) if setting else Calendar()).items():
            self.values[name], self.calendars[name] = numbers, calendar


def with_known_dates(values: Mapping[str, Any], calendars: Mapping[str, Calendar]) -> dict[str, Any]:
    """New values for columns of dates are counted as the first ones were."""
    dated = (name for name in calendars if name in values and values[name].dtype.kind in "OmM")
    return {**values, **{name: as_elapsed({name: values[name]}, calendars[name])[name][0] for name in dated}}
