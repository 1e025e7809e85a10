"""Whether a fit should be believed: against a constant, by the order of its residuals, and by their size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import special

from symopt.engines.outcome import StartSearch
from symopt.fitting.deviance import observations
from symopt.fitting.fitted import Fitted, fitted_rows, on_arrays
from symopt.fitting.inputs import Inputs
from symopt.fitting.prediction import cumulative
from symopt.fitting.statistics import Estimate, chi_square_tail
from symopt.ir.distributions import NORMAL
from symopt.ir.evaluate import arrays_used
from symopt.ir.problem import Variable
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
            count = _parameters(estimate, own)
            warnings += _against_constant(own, count, _may_follow_noise(estimate, own, search))
            if np.abs(own.observed - own.centre).max() > _ROUNDING * np.abs(own.observed).max():
                warnings += _pattern(estimate, own, count)
                warnings += _dispersion(own, count, estimate.fit.chi_square is not None and len(every) > 1)
        return [*warnings, *_joint_error_bars(estimate, every), *_unequal_scatter(every)]


def diagnose_failure(estimate: Estimate, search: StartSearch | None, has_stalled: bool) -> list[str]:
    """Why a fit may have stalled or run away."""
    every, warnings = fitted_rows(estimate.model, estimate.x), list[str]()
    with np.errstate(all="ignore"):
        for own in every:
            count = _parameters(estimate, own)
            warnings += _against_constant(own, count, _may_follow_noise(estimate, own, search))
            warnings += _at_an_edge(own) if has_stalled else ()
    return warnings


def _at_an_edge(own: Fitted) -> Iterator[str]:
    law = own.fit.distribution
    for (name, allowed), node, values in zip(law.parameters.items(), own.fit.arguments, own.arguments):
        gaps = np.minimum(values - allowed.ends[0], allowed.ends[1] - values)
        if node.varying and (gaps.min() <= _AT_AN_EDGE * np.median(gaps) < np.inf):
            fact = f"The {name} of {law.name} is at its limit in row {gaps.argmin() + 1:,} of {own.fit.name}"
            yield f"{fact}. If the formula can go beyond that, bound its variables, as in `var background in [0, inf]`."


def _parameters(estimate: Estimate, own: Fitted) -> int:
    """Those that the statement's centre spends. In a joint fit that is its share of all, by its rows."""
    used = sum(array.size for array in arrays_used(own.fit.centre) if isinstance(array, Variable))
    rows = observations(estimate.model)
    return min(used, math.ceil((rows - estimate.fit.dof) * own.fit.size / rows))


def _may_follow_noise(estimate: Estimate, own: Fitted, search: StartSearch | None) -> bool:
    """A search along one input finds some peak or wave in anything."""
    return search is not None and len(Inputs(estimate.model, own.fit, [own.fit.centre]).elements) == 1


def _against_constant(own: Fitted, count: int, may_follow_noise: bool) -> Iterator[str]:
    """By the F test, or the likelihood ratio; and by BIC where the fit `may_follow_noise`."""
    fit, n, extra = own.fit, own.fit.size, max(1, count - 1)
    if not any(argument.varying and argument.free for argument in fit.arguments) or n <= count:
        return
    if not np.ptp(own.observed):
        yield f"{fit.name} is the same in every row, so the formula explains no more of it than a constant would."
        return
    if fit.distribution is NORMAL and not fit.arguments[1].varying:
        weights = (own.arguments[1].min() / own.arguments[1]) ** 2
        mean = np.average(own.observed, weights=weights)
        constant, fitted = (weights @ (own.observed - centre) ** 2 for centre in (mean, own.centre))
        gain = n * np.log(constant / fitted)
        chance = special.fdtrc(extra, n - count, max(0, constant / fitted - 1) * (n - count) / extra)
    else:
        means = [values.mean() if node.varying else values for node, values in zip(fit.arguments, own.arguments)]
        loss = partial(on_arrays, fit.distribution.loss, own.observed)
        gain = 2 * (loss(*means) - loss(*own.arguments)).sum()
        chance = chi_square_tail(max(0, gain), extra)
    if chance > _SIGNIFICANT or (may_follow_noise and extra > 1 and gain < extra * math.log(n)):
        yield f"The formula explains no more of {fit.name} than a constant would, so its parameters mean little."


def quantile_residuals(own: Fitted) -> Vector:
    """Dunn and Smyth's: standard normal if the model is right. Those of counts are spread over their steps."""
    law, observed = own.fit.distribution, own.observed
    if law is NORMAL:
        return (observed - own.arguments[0]) / own.arguments[1]
    shares = cumulative(law, observed, *own.arguments)
    if law.is_discrete:
        steps = shares - cumulative(law, observed - 1, *own.arguments)
        shares -= steps * np.random.default_rng(0).random(len(shares))
    return special.ndtri(np.clip(shares, 1e-12, 1 - 1e-12))


def _pattern(estimate: Estimate, own: Fitted, count: int) -> Iterator[str]:
    if own.fit.size < max(_LEAST_ROWS, count + 4):
        return
    inputs, residuals = Inputs(estimate.model, own.fit, [own.fit.centre]), quantile_residuals(own)
    groups = [own.column(element) for element in inputs.groups if element.free <= own.fit.indices]
    others = (e for e in inputs.elements if e not in inputs.groups and e is not own.fit.observed)  # as in y ~ y - error
    columns = [element for element in others if element.free <= own.fit.indices][:_MAX_INPUTS]
    residuals = (residuals - residuals.mean()) / np.abs(residuals).max()
    for element in columns:
        values = own.column(element)
        by_value = residuals[_order(values, ())]
        by_group = residuals[_order(values, groups)] if groups else by_value
        if min(_serial_chance(by_group, count), _binned_chance(by_value, count)) < _SURPRISING / (2 * len(columns)):
            fact = f"The residuals of {own.fit.name} show a pattern along {element.value.name}"
            cause = "the formula misses something, or the errors are not independent"
            yield f"{fact}: {cause}; the standard errors may be too small."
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
    within = residuals @ residuals - between
    return float(special.fdtrc(bins - 1, n - bins, between / (bins - 1) / (within / (n - bins))))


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
