"""The statistics of a solved model, if it is a fit."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symopt.errors import ModelError
from symopt.fitting.deviance import criterion, observations
from symopt.fitting.tangent import ActiveRows
from symopt.fitting.uncertainty import Fit, at_jumps, least_squares_fit, likelihood_fit
from symopt.ir.distributions import LOG_ROOT_TWO_PI
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import apply
from symopt.ir.observations import Observations
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector


class Estimate(NamedTuple):
    """A solved fit: all that intervals, bands and diagnostics start from."""

    model: CompiledModel
    x: Vector
    f: float
    fit: Fit

    @classmethod
    def without_errors(cls, model: CompiledModel, x: Vector, f: float) -> Estimate:
        """For a solve that found no optimum, whose curve can still be looked at."""
        return cls(model, x, f, Fit(observations(model) - len(x), None, None, ()))


def is_a_fit(model: CompiledModel) -> bool:
    """A sum of few squares, with no data, is more like an energy."""
    count, objective = observations(model), model.objective
    return bool(count and (model.problem.fits or count >= 2 * objective.n or objective.program.reads_data))


def fit_at(model: CompiledModel, x: Vector, f: float, rows: ActiveRows | None) -> Fit | None:
    objective, fits, kind, count = model.objective, model.problem.fits, criterion(model), observations(model)
    if not is_a_fit(model):
        return None
    with np.errstate(all="ignore"):
        jumps = at_jumps(objective, model.unknowns, x) if fits else np.zeros(len(x), bool)
        if kind == "likelihood":
            fit: Fit | None = likelihood_fit(objective, model.unknowns, x, count, rows, jumps)
        else:
            fit = least_squares_fit(objective, model.unknowns, x, count, rows, kind == "chi-square", jumps)
        if fit is None:
            return None
        if kind == "squares":
            variance = np.float64(fit.residual_std or 0) ** 2 * fit.dof / count
            likelihood = float(-count * (0.5 * np.log(variance) + 0.5 + LOG_ROOT_TWO_PI))
        elif kind == "chi-square":
            likelihood = -0.5 * f - count * LOG_ROOT_TWO_PI - sum(_log_errors(own, objective.constants) for own in fits)
            fit = dataclasses.replace(fit, chi_square=f, p_value=chi_square_tail(f, fit.dof) if fit.dof else None)
        else:
            likelihood = -f
    k = _parameters(model, x, rows) + (kind == "squares" or any(own.is_plain for own in fits))
    aic, bic = (weight * k - 2 * likelihood for weight in (2, math.log(count)))
    return dataclasses.replace(fit, log_likelihood=likelihood, aic=aic, bic=bic)


def _log_errors(fit: Observations, constants: Mapping[Any, Any]) -> float:
    return float(Evaluator(POINT, constants).value(fit.total(apply("log", fit.arguments[1]))))


def _parameters(model: CompiledModel, x: Vector, rows: ActiveRows | None) -> int:
    """Those that the data may choose: one that ends on a bound counts, and one that is held does not."""
    is_free = np.less(*model.unknowns.box)
    if rows is None:
        return int(is_free.sum())
    equations = rows._replace(active=rows.constraints.lower == rows.constraints.upper)
    return equations.tangent_space(x, is_free, np.ones(int(is_free.sum()))).shape[1]


def chi_square_tail(value: float, dof: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, value))


def critical_value(level: float, dof: int | None) -> float:
    """How many standard errors reach that level on both sides: Student's t, or the normal's with no `dof`."""
    from scipy.special import ndtri, stdtrit

    if isinstance(level, bool) or not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise ModelError(f"level must be a number between 0 and 1, such as 0.95, not {level!r}")
    return float(-(ndtri((1 - level) / 2) if dof is None else stdtrit(dof, (1 - level) / 2)))
