"""The table of a result's variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.errors import counted
from symopt.fitting.uncertainty import Fit, standard_errors
from symopt.ir.problem import Array, Variable
from symopt.pipeline.unknowns import Unknowns
from symopt.report.document import Table
from symopt.report.numbers import number, with_error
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


def variables_table(variables: Sequence[Variable], elements: Elements) -> Table:
    rows: list[Sequence[str]] = []
    for shown, variable in enumerate(variables):
        if len(rows) >= _MAX_ROWS:
            rows.append([f"... and {counted(len(variables) - shown, 'more variable')}"])
            break
        rows += _rows(variable, elements)
    if elements.errors is None:
        return Table(("variable", "value", ""), rows, "lll")
    return Table(("variable", "value ± std. error", "unrounded", ""), rows, "llll")


def _rows(variable: Variable, elements: Elements) -> list[Sequence[str]]:
    def row(position: int) -> Sequence[str]:
        at = variable.offset + position
        value = elements.values[at]
        rounded = [] if elements.errors is None else [with_error(float(value), float(elements.errors[at]))]
        return [variable.label(position), *rounded, number(value), STATES[elements.states[at]]]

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
