"""Which of a fit's statistics are worth telling."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symopt.language.evaluate import arrays_in, inputs_of
from symopt.language.problem import Array, Problem
from symopt.uncertainty import Fit

if TYPE_CHECKING:
    from symopt.result import Result

_ROUNDING = 1e-14  # a standard error this far below its value measures only rounding
_STRONG = 0.9


def arrays_used(problem: Problem) -> set[Array]:
    """Those that the objective reads, itself or through `let`s."""
    used, waiting = set[Array](), arrays_in(problem.objective)
    while waiting:
        used.add(array := waiting.pop())
        if array.varying:
            waiting |= inputs_of(array) - used
    return used


def fit_to_data(result: Result) -> Fit | None:
    """The fit, unless the sum of squares is more like an energy: it reads no data, and has few terms to spare."""
    if result._model is None or not (observations := (built := result._model._built).objective.observations):
        return None
    if observations >= 2 * len(result.x) or any(a.shape and not a.varying for a in arrays_used(built.problem)):
        return result.fit
    return None


def is_exact(fit: Fit, result: Result) -> bool:
    if fit.covariance is None or fit.residual_std == 0:
        return fit.residual_std == 0
    return bool((np.sqrt(fit.covariance.diagonal()) < _ROUNDING * np.abs(result.x)).any())


def warnings_of(result: Result, fit: Fit | None) -> list[str]:
    return [*result._warnings, *(fit.warnings if fit else ())]


def strong_correlations(fit: Fit) -> list[tuple[int, int, float]]:
    """Pairs of unknowns, the most strongly correlated first."""
    if fit.correlation is None:
        return []
    pairs = np.argwhere(np.triu(np.abs(fit.correlation) >= _STRONG, 1))
    return sorted(((int(a), int(b), float(fit.correlation[a, b])) for a, b in pairs), key=lambda pair: -abs(pair[2]))
