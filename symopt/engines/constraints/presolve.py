"""Bounds in disguise: a linear row in one variable becomes a bound, which is then never crossed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symopt.engines.state import Run
from symopt.protocol import Bounds
from symopt.vectors import Vector

FAR = 1e19  # modellers write 1e20 for infinity, and so such a limit is left out unless it is crossed


class Presolved:
    """`bounds` are tightened by those rows. `limits` are infinite for them, and only the other rows are `kept`."""

    def __init__(self, run: Run, jacobian: Any, tightens: bool, far: float) -> None:
        constraints, (m, n) = run.constraints, jacobian.shape
        assert constraints is not None
        own = run.bounds or Bounds(np.full(n, -math.inf), np.full(n, math.inf))
        self.limits = _opened(constraints.lower, constraints.upper, far)
        self.bounds = _opened(own.lower, own.upper, far)
        self._slopes, self._sources = np.ones(m), np.full((2, n), -1)  # the row behind each lower and upper bound
        rows, columns, slopes = _single_entries(jacobian, constraints.linear & tightens)
        if len(rows):
            self._slopes[rows] = slopes
            self._tighten(rows, columns, constraints.offsets()[rows])
        self.kept = np.isfinite(self.limits.lower) | np.isfinite(self.limits.upper)

    def _tighten(self, rows: Any, columns: Any, offsets: Vector) -> None:
        limits, bounds = self.limits, self.bounds
        least, most = np.sort([(side[rows] - offsets) / self._slopes[rows] for side in (limits.lower, limits.upper)], 0)
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        np.maximum.at(lower, columns, least)
        np.minimum.at(upper, columns, most)
        has_room = lower <= upper  # rows that conflict stay rows, so that they can be named
        moved = has_room[columns]
        for sources, limit, tightest, own in zip(
            self._sources, (least, most), (lower, upper), (bounds.lower, bounds.upper)
        ):
            decides = moved & (limit == tightest[columns]) & np.isfinite(limit)
            sources[columns[decides]] = rows[decides]
            own[has_room] = tightest[has_room] + 0.0
        limits.lower[rows[moved]], limits.upper[rows[moved]] = -math.inf, math.inf

    def original_multipliers(self, y: Vector, z: Vector) -> tuple[Vector, Vector]:
        """With that of each bound that came from a row given back to the row."""
        sources = np.where(z < 0, self._sources[0], self._sources[1])
        if not len(moved := np.flatnonzero((sources >= 0) & (z != 0))):
            return y, z
        y, z, rows = y.copy(), z.copy(), sources[moved]
        y[rows], z[moved] = z[moved] / self._slopes[rows], 0
        return y, z


def crosses_a_far_limit(run: Run, x: Vector) -> bool:
    assert run.constraints is not None
    pairs = [(run.constraints.values(x), run.constraints), (x, run.bounds)]
    return any(
        (((values < side.lower) & (side.lower <= -FAR)) | ((values > side.upper) & (side.upper >= FAR))).any()
        for values, side in pairs
        if side is not None
    )


def _opened(lower: Vector, upper: Vector, far: float) -> Bounds:
    is_range = lower < upper
    lower = np.where(is_range & (lower <= -far), -math.inf, lower)
    return Bounds(lower, np.where(is_range & (upper >= far), math.inf, upper))


def _single_entries(jacobian: Any, linear: Any) -> tuple[Any, Any, Vector]:
    """The row, the column and the value of each entry that is alone in a linear row."""
    if not linear.any():
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    rows = np.flatnonzero(linear & ((jacobian != 0).sum(axis=1) == 1))
    part = jacobian[rows]
    slopes = part.sum(axis=1)
    is_finite = np.isfinite(slopes)
    return rows[is_finite], part.nonzero()[1][is_finite], slopes[is_finite]
