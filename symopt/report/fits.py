"""Which of a fit's statistics are worth telling."""

from __future__ import annotations

import numpy as np

from symopt.fitting.uncertainty import Fit, standard_errors
from symopt.report.solved import Solved

_ROUNDING = 1e-14  # a standard error this far below its value measures only rounding
_STRONG = 0.9


def is_exact(fit: Fit, result: Solved) -> bool:
    if (errors := standard_errors(fit)) is None or fit.residual_std == 0:
        return fit.residual_std == 0
    return bool(((errors > 0) & (errors < _ROUNDING * np.abs(result.x))).any())


def strong_correlations(fit: Fit) -> list[tuple[int, int, float]]:
    """Pairs of unknowns, the most strongly correlated first."""
    if fit.correlation is None:
        return []
    pairs = np.argwhere(np.triu(np.abs(fit.correlation) >= _STRONG, 1))
    return sorted(((int(a), int(b), float(fit.correlation[a, b])) for a, b in pairs), key=lambda pair: -abs(pair[2]))
