"""The parts of a report that only a fit has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from symopt.errors import counted, listed
from symopt.fitting.deviance import criterion
from symopt.fitting.uncertainty import Fit, standard_errors
from symopt.pipeline.unknowns import Unknowns
from symopt.report.document import Block, Paragraph, Table
from symopt.report.findings import Findings, Predicted
from symopt.report.numbers import interval, number, percent
from symopt.report.solved import Solved

if TYPE_CHECKING:
    from symopt.batch.minima import Minimum

_ROUNDING = 1e-14  # a standard error this far below its value measures only rounding
_STRONG, _MAX_CORRELATIONS = 0.9, 5
_MAX_NAMED, _MAX_PREDICTIONS = 8, 40
_OBJECTIVES = {"squares": "sum of squares", "chi-square": "chi-square", "likelihood": "minus log-likelihood"}


def is_exact(fit: Fit, result: Solved) -> bool:
    if fit.chi_square is not None or fit.residual_std is None:
        return False
    if (errors := standard_errors(fit)) is None or fit.residual_std == 0:
        return fit.residual_std == 0
    return bool(((errors > 0) & (errors < _ROUNDING * np.abs(result.x))).any())


def strong_correlations(fit: Fit) -> list[tuple[int, int, float]]:
    """Pairs of unknowns, the most strongly correlated first."""
    if fit.correlation is None:
        return []
    pairs = np.argwhere(np.triu(np.abs(fit.correlation) >= _STRONG, 1))
    return sorted(((int(a), int(b), float(fit.correlation[a, b])) for a, b in pairs), key=lambda pair: -abs(pair[2]))


def statistics_lines(fit: Fit, unknowns: Unknowns, with_likelihood: bool) -> Iterator[str]:
    freedom = counted(fit.dof, "degree of freedom", "degrees of freedom")
    if fit.chi_square is not None:
        test = (
            ""
            if fit.p_value is None
            else f": {number(fit.chi_square / fit.dof, 3)} for each, p = {number(fit.p_value, 2)}"
        )
        yield f"Chi-square {number(fit.chi_square, 5)}, with {freedom}{test}. The error bars are taken as they are."
    elif fit.residual_std is not None:
        yield f"Residual standard deviation {number(fit.residual_std, 5)}, with {freedom}."
    if with_likelihood:
        yield f"Log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}."
    if pairs := strong_correlations(fit):
        label = unknowns.label
        named = [f"{label(a)} and {label(b)} ({value:.4f})" for a, b, value in pairs[:_MAX_CORRELATIONS]]
        named += [counted(len(pairs) - _MAX_CORRELATIONS, "more pair")] * (len(pairs) > _MAX_CORRELATIONS)
        yield f"Strongly correlated: {', '.join(named)}."


def objective_name(findings: Findings) -> str:
    return _OBJECTIVES[criterion(findings.model)] if findings.model and findings.is_fit else "objective"


def dates_lines(findings: Findings) -> list[str]:
    return [f"{name} is counted in {scale}." for name, scale in findings.dates.items()]


def search_lines(findings: Findings) -> list[str]:
    if findings.search is None:
        return []
    names = listed(findings.searched[:_MAX_NAMED], len(findings.searched))
    return [f"No start was given for {names}, so a search tried {counted(findings.search.trials, 'point')}."]


def rivals_report(minima: Sequence[Minimum], unknowns: Unknowns) -> list[Block]:
    """A column for each fit, and a row for each of the unknowns that differ the most."""
    points = np.array([minimum.x for minimum in minima])
    differences = np.ptp(points, axis=0) / (np.abs(points).max(axis=0) + 1e-300)
    shown = np.sort(np.argsort(-differences, kind="stable")[: 2 * _MAX_NAMED])
    rows = [["objective", *(number(minimum.fun, 6) for minimum in minima)]]
    rows += [[unknowns.label(int(k)), *(number(value, 6) for value in points[:, k])] for k in shown]
    header = ["", "this fit", *["another"] * (len(minima) - 1)]
    count = "Another fit is" if len(minima) == 2 else f"{len(minima) - 1} other fits are"
    message = f"{count} nearly as good, with a different curve. The standard errors do not allow for that."
    if minima[1].fun < minima[0].fun:
        message = "This is the fit that the given starts lead to. The search also met a better one."
    return [Paragraph([message], "warning"), Table(header, rows, "l" * len(header))]


def prediction_table(predicted: Predicted, level: float) -> Table:
    bands = {"confidence": predicted.mean, "prediction": predicted.observation}
    bands, count = {kind: band for kind, band in bands.items() if band}, len(predicted.mean.value)
    rows = [
        [
            *predicted.cells(k),
            number(predicted.mean.value[k], 6),
            *(interval(b.lower[k], b.upper[k]) for b in bands.values() if b),
        ]
        for k in range(min(count, _MAX_PREDICTIONS))
    ]
    rows += [[f"... and {count - _MAX_PREDICTIONS:,} more, which --output saves"]] * (count > _MAX_PREDICTIONS)
    header = [*predicted.at, predicted.name, *(f"{percent(level)} {kind}" for kind in bands)]
    return Table(header, rows, "l" * len(header))
