"""The keywords of `solve`, from the caller or from `option` statements."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from symopt.engines.registry import check_name
from symopt.errors import ModelError, Span, did_you_mean
from symopt.ir.states import DEFAULT_TOLERANCE
from symopt.language import syntax

_WHOLE = {"max_iter": 0, "starts": 1, "seed": 0, "jobs": 1}  # with their least values
_REAL = ("gtol", "time_limit")
_TOLERANCES = (1e-14, 1e-2)
_NAMED = ("method", "linesearch", "preconditioner")
_IN_TEXT = (*_NAMED, *_REAL, *_WHOLE, "trace", "ode_tol")
SINGLE_SOLVE = (*_NAMED, *_REAL, "max_iter", "trace", "callback")
KEYWORDS = (*_IN_TEXT, "callback")


def _checked(name: str, value: Any, span: Span | None = None) -> Any:
    if name == "callback" and not callable(value):
        raise ModelError(f"callback must be a function, not {value!r}")
    if name == "ode_tol" and not (isinstance(value, Real) and _TOLERANCES[0] <= float(value) <= _TOLERANCES[1]):
        raise ModelError("ode_tol must be a number from {:g} to {:g}, not {!r}".format(*_TOLERANCES, value), span)
    if name not in _WHOLE and name not in _REAL:
        return value
    if name == "jobs" and isinstance(value, Real) and value == -1:  # joblib's word for one a core
        return -1
    least = _WHOLE.get(name, 0)
    if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= least:
        raise ModelError(f"{name} must be a number, {least} or more, not {value!r}", span)
    if name in _REAL:
        return float(value)
    if not math.isfinite(value) or value != math.floor(value):
        raise ModelError(f"{name} must be a whole number, not {value!r}", span)
    return math.floor(value)


def checked_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are not None."""
    return {name: _checked(name, value) for name, value in given.items() if value is not None}


def written_tolerance(statements: Sequence[syntax.Statement]) -> float:
    """That of the differential equations, which is needed before the other options."""
    written = [own for own in statements if isinstance(own, syntax.Option) and own.name == "ode_tol"]
    return float(_checked("ode_tol", written[-1].value, written[-1].span)) if written else DEFAULT_TOLERANCE


def checked_options(written: Mapping[str, tuple[Any, Span]]) -> dict[str, Any]:
    options = {}
    for name, (value, span) in written.items():
        if name not in _IN_TEXT:
            raise ModelError(
                f"unknown option '{name}' (there are {', '.join(_IN_TEXT)}){did_you_mean(name, _IN_TEXT)}", span
            )
        if (name in _NAMED and not isinstance(value, str)) or (name == "trace" and not isinstance(value, bool)):
            raise ModelError(f"{name} must be {'true or false' if name == 'trace' else 'a name'}, not {value!r}", span)
        try:
            check_name(name, value)
        except ModelError as error:
            raise ModelError(error.message, span) from None
        options[name] = _checked(name, value, span)
    return options
