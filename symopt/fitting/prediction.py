"""The fitted curve at new inputs, with its confidence band or the band for a new observation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.errors import ModelError, did_you_mean, listed
from symopt.fitting.derived import propagated
from symopt.fitting.fitted import fitted_rows
from symopt.fitting.inputs import Inputs, NewRows
from symopt.fitting.statistics import Estimate, critical_value
from symopt.fitting.uncertainty import error_factor
from symopt.ir.distributions import NORMAL, Distribution, Range
from symopt.ir.evaluate import arrays_used, inputs_of
from symopt.ir.nodes import Node
from symopt.ir.observations import Observations
from symopt.ir.problem import Output
from symopt.ir.states import State
from symopt.pipeline.compiled import CompiledModel, with_values
from symopt.vectors import Vector, densified

KINDS = ("confidence", "prediction")
_DRAWS = 100  # of the parameters, each also with the other sign
_BISECTIONS = 50
_BLOCK = 500  # new rows at a time


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each is a float, or an array in the shape of the new inputs. The band is NaN without standard errors."""

    value: Any
    lower: Any
    upper: Any


def statement_of(model: CompiledModel, name: str | int | None) -> Observations:
    """The `fit` statement whose left side is `name`; or the only one."""
    fits = model.problem.fits
    if not fits:
        raise ModelError("this needs a model with a `fit` statement, such as `fit y ~ a*exp(-k*t)`")
    names = [fit.name for fit in fits]
    if name is None and len(fits) == 1:
        return fits[0]
    for number, fit in enumerate(fits, 1):
        if str(name).replace(" ", "") in (fit.name.replace(" ", ""), str(number)):
            return fit
    hint = "" if name is None else did_you_mean(str(name), names)
    raise ModelError(f"of= must name one of the model's fits, {listed(names, len(names))}, or give its number{hint}")


@np.errstate(all="ignore")
def predict(estimate: Estimate, fit: Observations, at: Any, level: float, kind: str) -> Prediction:
    if kind not in KINDS:
        raise ModelError(f"kind must be 'confidence' or 'prediction', not {kind!r}")
    estimate, fit = _with_parameters(estimate, fit, at)
    if kind == "confidence":
        return confidence_band(estimate, fit, fit.centre, at, level)
    (centre, *arguments), slopes, shape = _evaluated(estimate, fit, [fit.centre, *fit.arguments], at)
    law, reach = fit.distribution, critical_value(level, _dof(estimate, fit))
    if estimate.fit.correlation is None:
        ends = [centre * math.nan] * 2
    elif law is NORMAL or law.name == "lognormal":
        width = reach * np.hypot(
            _plain_error(estimate) if fit.is_plain else arguments[1], propagated(slopes[1], estimate.fit)
        )
        ends = [end if law is NORMAL else np.exp(end) for end in (arguments[0] - width, arguments[0] + width)]
    else:
        factor = error_factor(estimate.fit)
        ends = _predictive_quantiles(law, centre, arguments, [own @ factor for own in slopes[1:]], level)
    return _shaped(shape, centre, *ends)


def _with_parameters(estimate: Estimate, fit: Observations, at: Any) -> tuple[Estimate, Observations]:
    """New inputs may include parameters that no row reads by itself, such as a dose."""
    model = estimate.model
    if not isinstance(at, Mapping) or not (named := model.settable & {str(name) for name in at}):
        return estimate, fit
    evolving = (array for array in arrays_used(fit.loss) if isinstance(array, State))
    read = {array.name for state in evolving for array in inputs_of(state)}
    named -= set(Inputs(model, fit, fit.arguments, named).names)
    if not (given := {name: at[name] for name in named if name in read or not model.problem.arrays[name].shape}):
        return estimate, fit
    other = with_values(model, given)
    return estimate._replace(model=other), other.problem.fits[model.problem.fits.index(fit)]


@np.errstate(all="ignore")
def confidence_band(estimate: Estimate, fit: Observations, curve: Node, at: Any, level: float) -> Prediction:
    """By the delta method, and cut off where the distribution ends."""
    (value,), (slopes,), shape = _evaluated(estimate, fit, [curve], at)
    reach = critical_value(level, _dof(estimate, fit))
    width = math.nan if estimate.fit.correlation is None else reach * propagated(slopes, estimate.fit)
    return _shaped(shape, value, *np.clip([value - width, value + width], *fit.distribution.support.ends))


def _shaped(shape: tuple[int, ...], *parts: Vector) -> Prediction:
    return Prediction(*(part.reshape(shape) if shape else float(part[0]) for part in parts))


def _dof(estimate: Estimate, fit: Observations) -> int | None:
    """None unless the size of normal errors was estimated."""
    is_estimated = fit.is_plain or (fit.distribution.name in ("normal", "lognormal") and fit.arguments[1].varying)
    return max(1, estimate.fit.dof) if is_estimated else None


def _plain_error(estimate: Estimate) -> float:
    if estimate.fit.residual_std is not None:
        return estimate.fit.residual_std
    plain = [own.observed - own.centre for own in fitted_rows(estimate.model, estimate.x) if own.fit.is_plain]
    return float(np.sqrt(np.mean(np.concatenate(plain) ** 2)))


def _evaluated(
    estimate: Estimate, fit: Observations, roots: Sequence[Node], at: Any
) -> tuple[list[Vector], list[Vector], tuple[int, ...]]:
    """The values of each root at the new rows, its Jacobian, and the shape of the rows."""
    if at is None:
        rows = NewRows([Output(str(k), root, fit.clauses) for k, root in enumerate(roots)], {}, (fit.size,))
    elif hasattr(at, "keys"):
        given = {str(name): at[name] for name in list(at.keys())}
        for name in given.keys() & estimate.model.unknowns.by_name.keys() if isinstance(at, Mapping) else ():
            raise ModelError(f"'{name}' is a variable of the fit, and a prediction takes only columns")
        rows = Inputs(estimate.model, fit, roots, given).at(given)
    else:
        raise ModelError(f"the new inputs must map names to values, such as {{'t': [1, 2]}}, not {type(at).__name__}")
    if 0 in rows.shape:
        return [np.empty(0)] * len(roots), [np.empty((0, len(estimate.x)))] * len(roots), rows.shape
    outputs = (estimate if rows.rerun is None else rows.rerun).model.outputs(rows.outputs, rows.constants)
    if outputs.n != len(estimate.x):
        raise ModelError(f"{fit.name} cannot be predicted for other steps, since its variables depend on their number")

    def by_root(whole: Vector) -> list[Vector]:
        parts = [whole[own] for own in outputs.rows.values()]
        if rows.rerun is None:
            return parts
        return [np.concatenate([part, np.full_like(part[:1], math.nan)])[rows.rerun.rows.ravel()] for part in parts]

    return by_root(outputs.values(estimate.x)), by_root(densified(outputs.jacobian(estimate.x))), rows.shape


def _predictive_quantiles(
    law: Distribution, centre: Vector, arguments: list[Vector], factors: list[Vector], level: float
) -> list[Vector]:
    """Those of the distribution, averaged over the uncertainty of its arguments."""
    draws = np.random.default_rng(0).standard_normal((factors[0].shape[1], _DRAWS))
    draws = np.hstack([draws, -draws]) / np.sqrt((draws**2).mean(axis=1, keepdims=True))
    ends = np.empty((2, len(centre)))
    for rows in (slice(first, first + _BLOCK) for first in range(0, len(centre), _BLOCK)):
        ranges = law.parameters.values()
        drawn = [_shifted(a[rows, np.newaxis], f[rows] @ draws, r) for a, f, r in zip(arguments, factors, ranges)]

        def cdf(y: Vector, drawn: list[Vector] = drawn) -> Vector:
            return cumulative(law, y[:, np.newaxis], *drawn).mean(axis=1)

        ends[:, rows] = [_quantile(cdf, share, centre[rows]) for share in ((1 - level) / 2, (1 + level) / 2)]
    return list(np.rint(ends) + 0.0 if law.is_discrete else ends)


def cumulative(law: Distribution, y: Vector, *arguments: Vector) -> Vector:
    """The distribution function, for any real y."""
    from scipy import special

    least = law.support.ends[0]
    return np.where(
        y < least, 0.0, law.cdf(special, np.maximum(np.floor(y) if law.is_discrete else y, least), *arguments)
    )


def _shifted(values: Vector, shifts: Vector, allowed: Range) -> Vector:
    """By so much to first order, on a scale that keeps them in their range."""
    if allowed.ends[0] < 0:
        return values + shifts
    room = values * (1 - values) if allowed.ends[1] == 1 else values
    factors = np.exp(np.clip(np.where(room > 0, shifts / room, 0), -30, 30))
    return values * factors / (1 - values + values * factors) if allowed.ends[1] == 1 else values * factors


def _quantile(cdf: Callable[[Vector], Vector], share: float, centre: Vector) -> Vector:
    reach = np.where(centre == 0, 1.0, 1e-6 * np.abs(centre))
    while (is_short := ((cdf(centre - reach) >= share) | (cdf(centre + reach) < share)) & (reach < 1e300)).any():
        reach = np.where(is_short, 16 * reach, reach)
    low, high = centre - reach, centre + reach
    for _ in range(_BISECTIONS):
        is_below = cdf(middle := (low + high) / 2) < share
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return high
