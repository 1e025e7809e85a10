"""The table of a result's variables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.errors import counted
from symopt.fitting.uncertainty import Fit, standard_errors
from symopt.ir.problem import Array, Variable
from symopt.pipeline.unknowns import Unknowns
from symopt.report.document import Table
from symopt.report.findings import Figure
from symopt.report.numbers import DIGITS, interval, number, percent, with_error
from symopt.vectors import Vector

STATES = ("", "at lower bound", "at upper bound", "fixed")
_LISTED, _LISTED_IN_A_FIT = 12, 40  # elements of an array, above which it is summarised
_ENDS = 3
_MAX_ROWS = 80


class Elements(NamedTuple):
    """Every element of every variable, fixed ones included. `states` index STATES."""

    values: Vector
    errors: Vector | None
    states: NDArray[np.int8]
    ends: Sequence[Vector] | None = None  # of intervals
    digits: int = DIGITS

    def figure(self, name: str, at: int) -> Figure:
        error = math.nan if self.errors is None else float(self.errors[at])
        return Figure(
            name, STATES[self.states[at]], float(self.values[at]), error, *(float(e[at]) for e in self.ends or ())
        )

    @classmethod
    def at(cls, unknowns: Unknowns, x: Vector, fit: Fit | None = None) -> Elements:
        values, placement = unknowns.everything(x), unknowns.placement
        states = np.zeros(len(values), np.int8)
        if placement.lower is not None and placement.upper is not None:
            states[values >= placement.upper] = 2
            states[values <= placement.lower] = 1
        states[~placement.free] = 3
        errors = None if fit is None else standard_errors(fit)
        return cls(values, None if errors is None else unknowns.everything(errors, 0.0), states)


def declared(array: Array) -> str:
    """Such as `u[0..30, 0..30]`."""
    ranges = ", ".join(f"{low}..{low + length - 1}" for low, length in zip(array.lows, array.shape))
    return f"{array.name}[{ranges}]" if array.shape else array.name


def variables_table(
    variables: Sequence[Variable], elements: Elements, derived: Sequence[Figure] = (), level: float = 0.95
) -> Table:
    rows: list[Sequence[str]] = []
    for shown, variable in enumerate(variables):
        if len(rows) >= _MAX_ROWS:
            rows.append([f"... and {counted(len(variables) - shown, 'more variable')}"])
            break
        rows += _rows(variable, elements)
    rows += [_cells(figure, elements) for figure in derived]
    header = ["variable", *(["value"] if elements.errors is None else ["value ± std. error", "unrounded"])]
    header += [f"{percent(level)} interval"] * (elements.ends is not None)
    return Table((*header, ""), rows, "l" * (len(header) + 1))


def _cells(figure: Figure, elements: Elements) -> list[str]:
    rounded = [with_error(figure.value, figure.error, elements.digits)] * (elements.errors is not None)
    ends = [interval(figure.low, figure.high) * (figure.kind != "fixed")] * (elements.ends is not None)
    return [figure.name, *rounded, number(figure.value, elements.digits), *ends, figure.kind]


def _rows(variable: Variable, elements: Elements) -> list[Sequence[str]]:
    def row(position: int) -> Sequence[str]:
        return _cells(elements.figure(variable.label(position), variable.offset + position), elements)

    if variable.size <= (_LISTED if elements.errors is None else _LISTED_IN_A_FIT):
        return [row(position) for position in range(variable.size)]
    first, last = map(row, range(_ENDS)), map(row, range(variable.size - _ENDS, variable.size))
    return [*first, [_summary(variable, elements)], *last]


def _summary(variable: Variable, elements: Elements) -> str:
    values = variable.part_of(elements.values)
    least, most, mean = (number(figure, 6) for figure in (values.min(), values.max(), (values / values.size).sum()))
    counts = np.bincount(variable.part_of(elements.states).ravel(), minlength=len(STATES))
    states = "".join(f"; {count:,} {state}" for state, count in zip(STATES, counts) if state and count)
    return f"... {variable.size:,} values from {least} to {most}, mean {mean}{states}"
