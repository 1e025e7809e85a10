"""The observed rate of convergence of a trace."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from symopt.callables.arguments import real_array
from symopt.engines.outcome import Iteration
from symopt.errors import ModelError
from symopt.vectors import EPS, Vector

_FAST = 0.7  # digits an iteration, or a ratio of 1/5


@dataclass(frozen=True)
class Rate:
    """An observed rate of convergence. `factor` is the error's ratio per iteration, where that is linear.

    `sense` is "Q" if the ratios of successive errors show the rate, and "R" if only their trend does.
    """

    kind: Literal["quadratic", "superlinear", "linear", "sublinear", "finite", "unknown"]
    sense: Literal["Q", "R"] | None = None
    factor: float | None = None

    def __str__(self) -> str:
        name = f"{self.sense}-{self.kind}" if self.sense else self.kind
        if self.factor is None:
            return name
        digits = max(2, 1 - math.floor(math.log10(1 - self.factor))) if self.factor < 1 else 2
        return f"{name} ({self.factor:.{digits}g})"


def convergence_rate(trace: Sequence[Iteration] | ArrayLike, *, solution: ArrayLike | None = None) -> Rate:
    """The rate at which a trace, or a plain sequence of errors, tends to zero.

    The error of a row is its distance from `solution` or, without one, its gradient norm: near a minimum with a
    nonsingular Hessian each is bounded by a multiple of the other. A few iterations can only suggest a rate.
    """
    errors, distances = _errors(trace, solution)
    if len(errors) < 2 or not errors[1:].min() < errors.max():
        return Rate("unknown")
    gains = _gains(errors)
    sudden = errors.min() == 0 or (gains.size and gains[-1] > 8)
    if sudden and not (gains[:-1] > 2).any() and not _doubles(_gains(distances)):
        return Rate("finite")  # in one step from far away, as for Newton's method or CG on a quadratic
    if len(gains) < 3:
        return Rate("unknown")
    quadratic = _at_the_end(_quadratic, _gains(distances)) if gains[-3:].min() > 0 else None
    return quadratic or _at_the_end(_superlinear, gains) or _linear(gains)


def _errors(trace: Any, solution: ArrayLike | None) -> tuple[Vector, Vector]:
    """The errors, and the best guess at the distances from the solution if convergence is fast."""
    if trace is None:
        raise ModelError("there is no trace; solve with trace=True")
    rows = list(trace)
    if not rows or not isinstance(rows[0], Iteration):
        errors = np.abs(real_array(rows, "the errors")).ravel()
        return errors, errors
    while len(rows) > 1 and rows[-1].x is not None and rows[-1].step_norm <= 100 * EPS * np.linalg.norm(rows[-1].x):
        rows.pop()  # a step that moves only the last digits
    if solution is None:
        # In a curved valley ‖g‖ zigzags. The next step is a better measure, and the last is inferred from ‖g‖.
        errors, steps = np.array([row.gradient_norm for row in rows]), [row.step_norm for row in rows[1:]]
        return errors, np.array([*steps, steps[-1] * errors[-1] / errors[-2]] if steps and errors[-2] else steps)
    target = real_array(solution, "the solution").ravel()
    if rows[0].x is None or rows[0].x.shape != target.shape:
        raise ModelError("a solution can be used only with a trace that keeps points of the same size")
    errors = np.array([np.linalg.norm(row.x - target) for row in rows])
    return errors, errors


def _gains(errors: Vector) -> Vector:
    """The digits won by each iteration, up to the least error."""
    errors = errors[: int(errors.argmin()) + 1]
    return -np.diff(np.log10(errors[errors > 0]))


def _at_the_end(test: Callable[[Vector], Rate | None], gains: Vector) -> Rate | None:
    """Rounding error often cuts the last gain short, so a fast rate may show only without it."""
    return test(gains) or (test(gains[:-1]) if gains.sum() > 10 else None)


def _doubles(gains: Vector) -> bool:
    """Whether the last three gains about double each time, as those of a quadratic rate do."""
    if len(gains) < 3 or gains[-3] <= 0 or gains[-1] < 2:
        return False
    growth = gains[-2:] / gains[-3:-1] if gains[-2] > 0 else np.zeros(2)
    return bool(growth.min() >= 1.4 and growth.max() <= 5 and growth.prod() >= 3.2)


def _quadratic(gains: Vector) -> Rate | None:
    if _doubles(gains):
        return Rate("quadratic", "Q")
    pairs = gains[-6:].reshape(3, 2).sum(axis=1) if len(gains) >= 6 else np.zeros(3)
    return Rate("quadratic", "R") if pairs[2] >= 3.2 * pairs[1] >= 3.2**2 * pairs[0] > 0 and pairs[2] > 4 else None


def _superlinear(gains: Vector) -> Rate | None:
    """The last few gains are large, and either well above those before them or at the end of a steady rise."""
    tail = gains[len(gains) // 3 :]
    if len(tail) >= 4 and (np.diff(tail) > 0).all() and tail[-1] > max(1.25 * tail[0], _FAST):
        return Rate("superlinear", "Q")
    if len(gains) < 3:
        return None
    few = min(max(3, len(gains) // 8), (len(gains) + 1) // 2)
    last, before = gains[-few:], gains[-3 * few : -few]
    if last.mean() < _FAST or last.mean() < 1.6 * before.mean():
        return None
    return Rate("superlinear", "Q" if last.min() > max(before.mean(), 0) else "R")


def _linear(gains: Vector) -> Rate:
    """From the second half of the run. An error like 1/kᵖ gains 0.42 as much in the last quarter as in the second."""
    quarter, tail = len(gains) // 4, gains[(len(gains) - 1) // 2 :]
    trend = _trend(tail)
    if not trend > 0:
        return Rate("unknown")
    if quarter >= 3 and trend < 0.1 and tail.sum() < 1.5:  # the second half gains 0.3p digits
        second, third, last = (_trend(gains[k * quarter : (k + 1) * quarter]) for k in (1, 2, 3))
        if 0 < last < 0.85 * third < 0.85**2 * second:
            return Rate("sublinear")
    return Rate("linear", "Q" if tail.min() > 0 else "R", 10**-trend)


def _trend(gains: Vector) -> float:
    """The mean gain, by a straight line through the logarithms of the errors."""
    return float(np.polyfit(np.arange(len(gains) + 1), np.concatenate([[0], np.cumsum(gains)]), 1)[0])
