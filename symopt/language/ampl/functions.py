"""AMPL's arithmetic on plain numbers, for the constants that must be known while a model is read."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context, Decimal
from typing import Any, NamedTuple

from symopt.errors import ModelError, did_you_mean
from symopt.language import syntax

_EXACT = Context(prec=800)  # digits of any double


class Function(NamedTuple):
    compute: Callable[..., float]
    fewest: int = 1
    most: float = 1


def _to_places(digits: Decimal, places: float, rounding: str) -> float:
    if not digits.is_finite():
        return float(digits)
    shift = max(-400, min(int(places), 400))  # no double has digits beyond these
    return float(digits.scaleb(shift, _EXACT).to_integral_value(rounding).scaleb(-shift, _EXACT))


def _round(value: float, places: float = 0) -> float:
    return _to_places(Decimal(value), places, ROUND_HALF_UP)


def _trunc(value: float, places: float = 0) -> float:
    """On the digits as they are written: 4.35 is stored as a little less, and still keeps its 5."""
    return _to_places(Decimal(repr(float(value))), places, ROUND_DOWN)


_ELEMENTARY = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
# The .opt language has these under the same names.
SHARED = {name: Function(getattr(math, name)) for name in (*_ELEMENTARY, "asinh", "acosh", "atanh", "floor", "ceil")}
SHARED |= {"abs": Function(abs), "atan2": Function(math.atan2, 2, 2)}
SHARED |= {"min": Function(lambda *all: min(all), 1, math.inf), "max": Function(lambda *all: max(all), 1, math.inf)}
NUMERIC = SHARED | {"round": Function(_round, 1, 2), "trunc": Function(_trunc, 1, 2)}
NUMERIC |= {"precision": Function(lambda value, digits: float(f"{value:.{int(digits)}g}"), 2, 2)}
ON_SETS = {"card": (1, 1), "first": (1, 1), "last": (1, 1), "member": (2, 2), "ord": (1, 2), "ord0": (1, 2)}
ON_SETS |= dict.fromkeys(("next", "nextw", "prev", "prevw"), (1, 3))
_RANDOM = (
    "Uniform",
    "Uniform01",
    "Normal",
    "Normal01",
    "Irand224",
    "Beta",
    "Cauchy",
    "Exponential",
    "Gamma",
    "Poisson",
)

ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "mod": math.fmod,
    "div": lambda left, right: float(math.trunc(left / right)),
    "less": lambda left, right: max(left - right, 0.0),
}
COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def check_call(call: syntax.Call) -> None:
    """Refuse a function that is unknown or has the wrong number of arguments."""
    if call.name in _RANDOM:
        message = (
            f"random numbers ('{call.name}') are not supported, as AMPL's own cannot be reproduced; give them as data"
        )
        raise ModelError(message, call.span)
    if call.name not in NUMERIC and call.name not in ON_SETS:
        raise ModelError(f"the function '{call.name}' is not supported{did_you_mean(call.name, NUMERIC)}", call.span)
    fewest, most = ON_SETS.get(call.name) or NUMERIC[call.name][1:]
    if not fewest <= len(call.arguments) <= most:
        raise ModelError(f"'{call.name}' cannot take {len(call.arguments)} argument(s)", call.span)
