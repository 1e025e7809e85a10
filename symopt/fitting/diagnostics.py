"""Whether a fit should be believed: against a constant, by the order of its residuals, and by their size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from symopt.fitting.fitted import Fitted, fitted_rows, on_arrays
from symopt.fitting.inputs import Inputs
from symopt.fitting.prediction import cumulative
from symopt.fitting.statistics import Estimate, chi_square_tail
from symopt.ir.distributions import NORMAL
from symopt.ir.evaluate import arrays_used
from symopt.ir.problem import Variable
from symopt.pipeline.solve import StartSearch
from symopt.vectors import Vector

_SIGNIFICANT = 0.05
_SURPRISING = 0.005  # a right model gets each of the other warnings about this often
_ROUNDING = 1e-11  # of the data: residuals below this are no noise, and show no pattern
_AT_AN_EDGE = 1e-8
_LEAST_ROWS, _MAX_BINS, _MAX_INPUTS = 8, 12, 6


def diagnose(estimate: Estimate, search: StartSearch | None) -> list[str]:
    every, warnings = fitted_rows(estimate.model, estimate.x), list[str]()
    with np.errstate(all="ignore"):
        for own in every:
            count = _parameters(estimate, own, len(every))
            warnings += _against_constant(own, count, search is not None)
            if np.abs(own.observed - own.centre).max() > _ROUNDING * np.abs(own.observed).max():
                warnings += _pattern(estimate, own, count)
                warnings += _dispersion(own, count, estimate.fit.chi_square is not None and len(every) > 1)
        return [*warnings, *_joint_error_bars(estimate, every), *_unequal_scatter(every)]


def diagnose_failure(estimate: Estimate, search: StartSearch | None) -> list[str]:
    """Why a fit may have stalled or run away."""
    every, warnings = fitted_rows(estimate.model, estimate.x), list[str]()
    with np.errstate(all="ignore"):
        for own in every:
            warnings += _against_constant(own, _parameters(estimate, own, len(every)), search is not None)
            warnings += _at_an_edge(own)
    return warnings


def _at_an_edge(own: Fitted) -> Iterator[str]:
    law = own.fit.distribution
    for (name, allowed), node, values in zip(law.parameters.items(), own.fit.arguments, own.arguments):
        gaps = np.minimum(values - allowed.ends[0], allowed.ends[1] - values)
        if node.varying and (gaps.min() <= _AT_AN_EDGE * np.median(gaps) < np.inf):
            fact = f"The {name} of {law.name} is at its limit in row {gaps.argmin() + 1:,} of {own.fit.name}"
            yield f"{fact}. If the formula can go beyond that, bound its variables, as in `var background in [0, inf]`."


def _parameters(estimate: Estimate, own: Fitted, statements: int) -> int:
    """Those that the statement's centre spends."""
    used = sum(array.size for array in arrays_used(own.fit.centre) if isinstance(array, Variable))
    spent = sum(fit.size for fit in estimate.model.problem.fits) - estimate.fit.dof
    return min(used, spent, max(1, own.fit.size * spent // (spent + estimate.fit.dof)) + 1 if statements > 1 else spent)


def _against_constant(own: Fitted, count: int, was_searched: bool) -> Iterator[str]:
    """By the F test, or the likelihood ratio. A search finds a peak or wave even in noise, so BIC judges it too."""
    fit, n, extra = own.fit, own.fit.size, max(1, count - 1)
    if not any(argument.varying and argument.free for argument in fit.arguments) or n <= count:
        return
    if not np.ptp(own.observed):
        yield f"{fit.name} is the same in every row, so the formula explains no more of it than a constant would."
        return
    if fit.distribution is NORMAL and not fit.arguments[1].varying:
        weights = (own.arguments[1].min() / own.arguments[1]) ** 2
        constant, fitted = (
            weights @ (own.observed - c) ** 2 for c in (np.average(own.observed, weights=weights), own.centre)
        )
        gain = n * np.log(constant / fitted)
        chance = special.fdtrc(extra, n - count, max(0, constant / fitted - 1) * (n - count) / extra)
    else:
        means = [values.mean() if node.varying else values for node, values in zip(fit.arguments, own.arguments)]
        losses = [
            on_arrays(fit.distribution.loss, own.observed, *arguments).sum() for arguments in (means, own.arguments)
        ]
        gain = 2 * (losses[0] - losses[1])
        chance = chi_square_tail(max(0, gain), extra)
    is_flexible = was_searched and fit.distribution is NORMAL and extra > 1
    if chance > _SIGNIFICANT or (is_flexible and gain < extra * math.log(n)):
        yield f"The formula explains no more of {fit.name} than a constant would, so its parameters mean little."


def quantile_residuals(own: Fitted) -> Vector:
    """Dunn and Smyth's: standard normal if the model is right. Those of counts are spread over their steps."""
    law, observed = own.fit.distribution, own.observed
    if law is NORMAL:
        return (observed - own.arguments[0]) / own.arguments[1]
    shares = cumulative(law, special, observed, *own.arguments)
    if law.is_discrete:
        shares -= np.random.default_rng(0).random(len(shares)) * (
            shares - cumulative(law, special, observed - 1, *own.arguments)
        )
    return special.ndtri(np.clip(shares, 1e-12, 1 - 1e-12))


def _pattern(estimate: Estimate, own: Fitted, count: int) -> Iterator[str]:
    if own.fit.size < max(_LEAST_ROWS, count + 4):
        return
    inputs, residuals = Inputs(estimate.model, own.fit, [own.fit.centre]), quantile_residuals(own)
    groups = [own.column(element) for element in inputs.groups if element.free <= own.fit.indices]
    columns = [e for e in inputs.elements if e.free <= own.fit.indices and e not in inputs.groups][:_MAX_INPUTS]
    residuals = (residuals - residuals.mean()) / np.abs(residuals).max()
    for element in columns:
        values = own.column(element)
        by_value, by_group = _order(values, ()), _order(values, groups) if groups else None
        chances = (
            _serial_chance(residuals[by_value if by_group is None else by_group], count),
            _binned_chance(residuals[by_value], count),
        )
        if min(chances) < _SURPRISING / (2 * len(columns)):
            cause = (
                "the formula misses something, or the errors are not independent; the standard errors may be too small"
            )
            yield f"The residuals of {own.fit.name} show a pattern along {element.value.name}: {cause}."
            return


def _order(values: Vector, groups: Sequence[Vector]) -> np.ndarray:
    """Ties are shuffled, since a table may be sorted by its results."""
    if not groups and (np.diff(values) > 0).all():
        return np.arange(len(values))
    shuffled = np.random.default_rng(0).permutation(len(values))
    return shuffled[np.lexsort([column[shuffled] for column in (values, *groups)])]


def _serial_chance(residuals: Vector, count: int) -> float:
    """Of neighbours this much alike, by Durbin and Watson's statistic. A smooth fit takes some likeness out."""
    n, steps = len(residuals), np.diff(residuals)
    correlation = 1 - steps @ steps / (2 * residuals @ residuals)
    return float(special.ndtr(-(correlation + 0.5 * (count - 1) / (n - count)) * math.sqrt(n + 2)))


def _binned_chance(residuals: Vector, count: int) -> float:
    """Of means over runs of rows this far from 0, which shows a faint trend among many."""
    n = len(residuals)
    bins = min(_MAX_BINS, (n - count) // 3)
    if bins < 3:
        return 1.0
    between = sum(len(run) * run.mean() ** 2 for run in np.array_split(residuals, bins))
    return float(
        special.fdtrc(bins - 1, n - bins, between / (bins - 1) / ((residuals @ residuals - between) / (n - bins)))
    )


def _dispersion(own: Fitted, count: int, is_judged_jointly: bool) -> Iterator[str]:
    fit, dof = own.fit, own.fit.size - count
    if fit.has_known_errors and not is_judged_jointly:
        yield from _error_bars(fit.name, float((quantile_residuals(own) ** 2).sum()), dof)
    elif fit.distribution.variance is not None and dof > 0:
        variances = on_arrays(fit.distribution.variance, *own.arguments)
        if (is_normal := variances >= 1).sum() > count:  # Pearson's statistic is far from χ² for rarer events
            dof = int(is_normal.sum()) - count
            statistic = ((own.observed - own.centre) ** 2 / variances)[is_normal].sum()
            if chi_square_tail(statistic * dof / (dof + count), dof) < _SURPRISING:
                ratio, law = math.sqrt(statistic / dof), fit.distribution.name
                advice = "; try negative_binomial" * (law == "poisson")
                fact = f"{fit.name} scatters {ratio:.2g} times as much as {law} allows"
                yield f"{fact}, so the standard errors are too small{advice}."


def _joint_error_bars(estimate: Estimate, every: Sequence[Fitted]) -> Iterator[str]:
    if estimate.fit.chi_square is not None and len(every) > 1:
        yield from _error_bars("the data", estimate.fit.chi_square, estimate.fit.dof)


def _error_bars(name: str, chi_square: float, dof: int) -> Iterator[str]:
    if dof > 0 and not _SURPRISING / 2 < (chance := chi_square_tail(chi_square, dof)) < 1 - _SURPRISING / 2:
        if chance < 0.5:
            cause = "Either they are too small or the formula is wrong, and the standard errors are too small as well"
        else:
            cause = "They are probably too large, and so then are the standard errors"
        ratio = f"{math.sqrt(chi_square / dof):.2g} times as large as they say"
        yield f"The error bars of {name} disagree with the scatter, which is {ratio}. {cause}."


def _unequal_scatter(every: Sequence[Fitted]) -> Iterator[str]:
    """Plain fits share one error size."""
    plain = [own for own in every if own.fit.is_plain and own.fit.size >= _LEAST_ROWS]
    if len(plain) > 1:
        variances = [np.mean((own.observed - own.centre) ** 2) for own in plain]
        least, most = plain[np.argmin(variances)].fit, plain[np.argmax(variances)].fit
        ratio = max(variances) / min(variances)
        if special.fdtrc(most.size - 2, least.size - 2, ratio) < _SURPRISING / (len(plain) * (len(plain) - 1)):
            advice = "give each its own, as in `normal(formula, sd)` with a variable sd"
            fact = f"{most.name} scatters {math.sqrt(ratio):.2g} times as much as {least.name}"
            yield f"{fact}, but plain fits share one error size; {advice}."
