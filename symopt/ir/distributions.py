"""The table of distributions that may follow `fit y ~`. A row holds all that the rest of symopt knows of one.

Each loss is minus the logarithm of the density, with its constants. They are in the form of Loader (2000): a deviance
plus Stirling remainders, so that no large terms cancel when a count, a shape or a size is large.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symopt.ir.functions import is_whole
from symopt.ir.nodes import ONE, Node, apply

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Range(NamedTuple):
    """The values that an observation or an argument may take."""

    words: str
    holds: Callable[[Any], Any]
    ends: tuple[float, float] = (-math.inf, math.inf)


REAL = Range("a finite number", np.isfinite)
POSITIVE = Range("a positive number", lambda v: v > 0, (0, math.inf))
NONNEGATIVE = Range("a number that is 0 or more", lambda v: v >= 0, (0, math.inf))
COUNT = Range("a whole number, 0 or more", lambda v: (v >= 0) & is_whole(v), (0, math.inf))
BINARY = Range("0 or 1", lambda v: (v == 0) | (v == 1), (0, 1))
SHARE = Range("a number between 0 and 1, and not on them", lambda v: (v > 0) & (v < 1), (0, 1))
PROBABILITY = Range("a number from 0 to 1", lambda v: (v >= 0) & (v <= 1), (0, 1))


class Surrogate(NamedTuple):
    """A least-squares problem, Σ (weight·(target − curve))², whose minima lie near the likelihood's."""

    target: Node
    curve: Node
    weight: Node = ONE


@dataclass(frozen=True, eq=False)
class Distribution:
    """Each function takes the distribution's arguments last.

    loss       of an observation, as a node
    centre     the mean, or the median where there may be none, as a node
    surrogate  for an observation; the search for starts fits this
    typical    arguments that would suit an observation, given a spread of the target and a positive shape; on arrays
    cdf        on arrays; it takes scipy.special first
    variance   as a node, only where the mean decides it
    """

    name: str
    parameters: dict[str, Range]
    support: Range
    loss: Callable[..., Node]
    centre: Callable[..., Node]
    surrogate: Callable[..., Surrogate]
    typical: Callable[..., tuple[Any, ...]]
    cdf: Callable[..., Any]
    variance: Callable[..., Node] | None = None
    has_outliers: bool = False

    @property
    def is_discrete(self) -> bool:
        return self.support in (COUNT, BINARY)

    @property
    def signature(self) -> str:
        return f"{self.name}({', '.join(self.parameters)})"


def _log(x: Node) -> Node:
    return apply("log", x)


def _excess(d: Node) -> Node:
    """exp(d) − 1 − d, the deviance of a ratio whose logarithm is d."""
    return apply("exp_excess", d)


def _nonzero(count: Node) -> Node:
    return apply("max", count, 1)


def _remainder(count: Node) -> Node:
    """log(k!) − k·log(k) + k."""
    k = _nonzero(count)
    return apply("select", apply("lt", 0, count), apply("stirling", k) + 0.5 * _log(k) + LOG_ROOT_TWO_PI, 0)


def _deviance(count: Node, mean: Node, log_mean: Node) -> Node:
    """mean − k + k·log(k/mean)."""
    return apply("select", apply("lt", 0, count), count * _excess(log_mean - _log(_nonzero(count))), mean)


def _normal(y: Node, mean: Node, sd: Node) -> Node:
    return 0.5 * ((y - mean) / sd) ** 2 + _log(sd) + LOG_ROOT_TWO_PI


def _student_t(y: Node, df: Node, location: Node, scale: Node) -> Node:
    square = ((y - location) / scale) ** 2
    of_df = 0.5 - 0.5 * apply("log1p_ratio", 1 / df) + apply("stirling", 0.5 * df) - apply("stirling", 0.5 * df + 0.5)
    return (0.5 + 0.5 / df) * square * apply("log1p_ratio", square / df) + _log(scale) + of_df + LOG_ROOT_TWO_PI


def _poisson(y: Node, mean: Node) -> Node:
    return _deviance(y, mean, _log(mean)) + apply("guard", mean) + _remainder(y)


def _bernoulli(y: Node, p: Node) -> Node:
    return apply("guard", p * (1 - p)) - apply("select", apply("lt", 0, y), _log(p), _log(1 - p))


def _binomial(y: Node, trials: Node, p: Node) -> Node:
    hits, misses = (
        _deviance(k, trials * q, _log(_nonzero(trials)) + _log(q)) for k, q in ((y, p), (trials - y, 1 - p))
    )
    return hits + misses + apply("guard", p * (1 - p)) + (_remainder(y) + _remainder(trials - y) - _remainder(trials))


def _negative_binomial(y: Node, mean: Node, size: Node) -> Node:
    shift = apply("log1p", (mean - y) / (size + y))
    deviances = _deviance(y, mean * apply("exp", -shift), _log(mean) - shift) + size * _excess(-shift)
    remainders = 0.5 * apply("log1p", y / size) + apply("stirling", size) - apply("stirling", size + y)
    return deviances + remainders + apply("guard", mean) + _remainder(y)


def _of_shape(shape: Node, log_ratio: Node) -> Node:
    """What one shape gives to the gamma and beta densities. The ratio is that of the observation to its mean."""
    return shape * _excess(log_ratio) + apply("stirling", shape) - 0.5 * _log(shape)


def _gamma(y: Node, shape: Node, rate: Node) -> Node:
    return _of_shape(shape, _log(rate) - _log(shape) + _log(y)) + (_log(y) + LOG_ROOT_TWO_PI)


def _weibull(y: Node, shape: Node, scale: Node) -> Node:
    power = shape * (_log(y) - _log(scale))
    return apply("exp", power) - power - _log(shape) + _log(y)


def _beta(y: Node, a: Node, b: Node) -> Node:
    logs, total = (_log(y), apply("log1p", -y)), a + b
    first, second = (_of_shape(shape, _log(total) - _log(shape) + log) for shape, log in zip((a, b), logs))
    return first + second - apply("stirling", total) + 0.5 * _log(total) + (logs[0] + logs[1] + LOG_ROOT_TWO_PI)


def _gev(y: Node, location: Node, scale: Node, xi: Node) -> Node:
    z = (y - location) / scale
    reduced = z * apply("log1p_ratio", xi * z)  # z itself at xi = 0
    return _log(scale) + (1 + xi) * reduced + apply("exp", -reduced)


def _gev_median(location: Node, scale: Node, xi: Node) -> Node:
    gumbel = -math.log(math.log(2))
    return location + scale * gumbel / apply("log1p_ratio", apply("expm1", xi * gumbel))


def _gev_cdf(special: Any, y: Any, location: Any, scale: Any, xi: Any) -> Any:
    z = (y - location) / scale
    return np.exp(-np.exp(-np.where(xi == 0, z, np.log1p(np.maximum(xi * z, -1)) / xi)))


def _binomial_cdf(special: Any, y: Any, trials: Any, p: Any) -> Any:
    return np.where(y >= trials, 1.0, special.betaincc(y + 1, trials - y, p))


def _of_counts(y: Node, mean: Node, *size: Node) -> Surrogate:
    return Surrogate(y + 0.5, mean, (y + 1) ** -0.5)  # such weights alone would pull the mean too low


def _known_weight(sd: Node) -> Node:
    return ONE if sd.varying else 1 / sd


# fmt: off
_ROWS = [
    Distribution("normal", {"mean": REAL, "sd": POSITIVE}, REAL, _normal,
                 centre=lambda mean, sd: mean,
                 surrogate=lambda y, mean, sd: Surrogate(y, mean, _known_weight(sd)),
                 typical=lambda y, spread, shape: (y, spread),
                 cdf=lambda s, y, mean, sd: s.ndtr((y - mean) / sd)),
    Distribution("lognormal", {"meanlog": REAL, "sdlog": POSITIVE}, POSITIVE,
                 loss=lambda y, mean, sd: _normal(_log(y), mean, sd) + _log(y),
                 centre=lambda mean, sd: apply("exp", mean + 0.5 * sd**2),
                 surrogate=lambda y, mean, sd: Surrogate(_log(y), mean, _known_weight(sd)),
                 typical=lambda y, spread, shape: (np.log(y), spread),
                 cdf=lambda s, y, mean, sd: s.ndtr((np.log(y) - mean) / sd)),
    Distribution("student_t", {"df": POSITIVE, "location": REAL, "scale": POSITIVE}, REAL, _student_t,
                 centre=lambda df, location, scale: location,
                 surrogate=lambda y, df, location, scale: Surrogate(y, location, _known_weight(scale)),
                 typical=lambda y, spread, shape: (shape, y, spread),
                 cdf=lambda s, y, df, location, scale: s.stdtr(df, (y - location) / scale), has_outliers=True),
    Distribution("poisson", {"mean": NONNEGATIVE}, COUNT, _poisson,
                 centre=lambda mean: mean, surrogate=_of_counts,
                 typical=lambda y, spread, shape: (y + 0.5,),
                 cdf=lambda s, y, mean: s.gammaincc(y + 1, mean),
                 variance=lambda mean: mean),
    Distribution("bernoulli", {"p": PROBABILITY}, BINARY, _bernoulli,
                 centre=lambda p: p,
                 surrogate=lambda y, p: Surrogate(0.05 + 0.9 * y, p),  # 0 and 1 themselves would draw p to its limits
                 typical=lambda y, spread, shape: (0.25 + 0.5 * y,),
                 cdf=lambda s, y, p: np.where(y >= 1, 1.0, 1 - p)),
    Distribution("binomial", {"trials": COUNT, "p": PROBABILITY}, COUNT, _binomial,
                 centre=lambda trials, p: trials * p,
                 surrogate=lambda y, trials, p: Surrogate((y + 0.05) / (trials + 0.1), p, trials**0.5),
                 typical=lambda y, spread, shape: (y, 1 / (1 + shape / 5)),
                 cdf=_binomial_cdf,
                 variance=lambda trials, p: trials * p * (1 - p)),
    Distribution("negative_binomial", {"mean": NONNEGATIVE, "size": POSITIVE}, COUNT, _negative_binomial,
                 centre=lambda mean, size: mean, surrogate=_of_counts,
                 typical=lambda y, spread, shape: (y + 0.5, shape),
                 cdf=lambda s, y, mean, size: s.betaincc(y + 1, size, mean / (size + mean))),
    Distribution("exponential", {"rate": POSITIVE}, NONNEGATIVE,
                 loss=lambda y, rate: rate * y - _log(rate),
                 centre=lambda rate: 1 / rate,
                 surrogate=lambda y, rate: Surrogate(_log(y), -_log(rate)),
                 typical=lambda y, spread, shape: (1 / y,),
                 cdf=lambda s, y, rate: -np.expm1(-rate * y)),
    Distribution("gamma", {"shape": POSITIVE, "rate": POSITIVE}, POSITIVE, _gamma,
                 centre=lambda shape, rate: shape / rate,
                 surrogate=lambda y, shape, rate: Surrogate(_log(y), _log(shape / rate)),
                 typical=lambda y, spread, shape: (shape, shape / y),
                 cdf=lambda s, y, shape, rate: s.gammainc(shape, rate * y)),
    Distribution("weibull", {"shape": POSITIVE, "scale": POSITIVE}, POSITIVE, _weibull,
                 centre=lambda shape, scale: scale * apply("gamma", 1 + 1 / shape),
                 surrogate=lambda y, shape, scale: Surrogate(_log(y), _log(scale)),
                 typical=lambda y, spread, shape: (shape, y),
                 cdf=lambda s, y, shape, scale: -np.expm1(-((y / scale) ** shape))),
    Distribution("beta", {"a": POSITIVE, "b": POSITIVE}, SHARE, _beta,
                 centre=lambda a, b: a / (a + b),
                 surrogate=lambda y, a, b: Surrogate(_log(y / (1 - y)), _log(a / b)),
                 typical=lambda y, spread, shape: (y * shape, (1 - y) * shape),
                 cdf=lambda s, y, a, b: s.betainc(a, b, np.minimum(y, 1))),
    Distribution("gev", {"location": REAL, "scale": POSITIVE, "xi": REAL}, REAL, _gev,
                 centre=_gev_median,
                 surrogate=lambda y, location, scale, xi: Surrogate(y, location),
                 typical=lambda y, spread, shape: (y, spread, 0.1 * np.log(shape / 5)),
                 cdf=_gev_cdf, has_outliers=True),
]
# fmt: on
DISTRIBUTIONS = {row.name: row for row in _ROWS}
NORMAL = DISTRIBUTIONS["normal"]
