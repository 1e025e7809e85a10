"""What a report tells of a fit beyond the result itself: how it was started, and what was asked of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.engines.outcome import StartSearch
from symopt.pipeline.compiled import CompiledModel
from symopt.report.numbers import DIGITS, number
from symopt.report.solved import Solved

if TYPE_CHECKING:
    from symopt.fitting.prediction import Prediction

_OBJECTIVE_DIGITS, _LEAST_DIGITS = 12, 3
STATISTICS = ("dof", "residual_std", "log_likelihood", "aic", "bic", "chi_square", "p_value")


class Predicted(NamedTuple):
    """`observation` is None where that needs error bars which were not given."""

    name: str
    at: dict[str, list[Any]]
    mean: Prediction
    observation: Prediction | None

    def cells(self, row: int) -> list[str]:
        return [cell if isinstance(cell := own[row], str) else number(cell) for own in self.at.values()]


class Findings(NamedTuple):
    model: CompiledModel | None
    search: StartSearch | None
    level: float = 0.95
    intervals: Mapping[str, tuple[Any, Any]] | None = None
    predictions: Sequence[Predicted] = ()

    @property
    def is_fit(self) -> bool:
        return self.model is not None and bool(self.model.problem.fits)

    @property
    def tolerance(self) -> float:
        """Of the differential equations, or 0."""
        return 0.0 if self.model is None else self.model.task.tolerance

    def digits(self, result: Solved) -> tuple[int, int]:
        """Those of the objective and of a variable that mean something. An integration leaves fewer than doubles do."""
        if self.model is None or not self.tolerance:
            return _OBJECTIVE_DIGITS, DIGITS
        # After a time limit or Ctrl-C, another integration may take too long.
        error = self.model.objective.rounding_error(result.x) / abs(result.fun or 1) if result.success else 0.0
        shares = min(1.0, max(error, self.tolerance)), 10 * self.tolerance
        own, others = (max(_LEAST_DIGITS, round(-math.log10(share))) for share in shares)
        return min(own, _OBJECTIVE_DIGITS), min(others, DIGITS)

    @property
    def dates(self) -> dict[str, str]:
        """The unit and the origin of each column of dates."""
        return {} if self.model is None else {name: str(own) for name, own in self.model.inputs.calendars.items()}

    @property
    def searched(self) -> list[str]:
        """The variables of which some element had no start."""
        if self.model is None or self.search is None:
            return []
        named = self.model.unknowns.named(self.search.searched.astype(float), fixed=0.0)
        return [name for name, own in named.items() if np.any(own)]

    def ends(self) -> list[Any] | None:
        """The low and the high ends of the intervals, over all the elements of the variables."""
        if self.model is None or self.intervals is None:
            return None
        own = [self.intervals[variable.name] for variable in self.model.problem.variables]
        return [np.concatenate([np.ravel(pair[side]) for pair in own]) for side in range(2)]


class Figure(NamedTuple):
    """A row of a table of results."""

    name: str
    kind: str
    value: float
    error: float = math.nan
    low: float = math.nan
    high: float = math.nan


def derived_figures(result: Solved, findings: Findings) -> list[Figure]:
    errors, intervals = result.stderr or {}, findings.intervals or {}
    return [Figure(k, "derived", v, errors.get(k, math.nan), *intervals.get(k, ())) for k, v in result.derived.items()]


def further_figures(result: Solved, findings: Findings) -> Iterator[Figure]:
    """All but the variables, for CSV."""
    yield from derived_figures(result, findings)
    for name in STATISTICS if findings.is_fit else ():
        if (value := getattr(result.fit, name, None)) is not None:
            yield Figure(name, "statistic", value)
    for own in findings.predictions:
        for row in range(len(own.mean.value)):
            place = ", ".join(f"{name}={cell}" for name, cell in zip(own.at, own.cells(row)))
            for prefix, band in (("", own.mean), ("new ", own.observation)):
                if band is not None:
                    figures = (float(part[row]) for part in (band.value, band.lower, band.upper))
                    yield Figure(f"{prefix}{own.name}({place})", "prediction", next(figures), math.nan, *figures)
