"""The distinct minima of many runs, and the count of how they ended, without keeping the runs."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from symopt.engines.outcome import SAME_VALUE, Outcome, is_better
from symopt.engines.scaling import scale
from symopt.engines.state import Point, Status
from symopt.errors import ModelError
from symopt.pipeline.unknowns import Unknowns
from symopt.vectors import Vector

_SAME_PLACE = 1e-4  # of a variable's size
_NO_VALUE = 1e-14  # of the value at the given start: below this, two values near 0 are not told apart


@dataclass(frozen=True, eq=False)
class Minimum:
    """One of the distinct optima of a search from many starts. `count` starts led to it."""

    x: Vector
    fun: float
    count: int
    status: Status
    variables: dict[str, Any] = field(repr=False)


@dataclass
class Basin:
    """A distinct minimum, as the best run to reach it found it."""

    point: Point
    status: Status
    count: int = 1

    def as_minimum(self, unknowns: Unknowns, maximize: bool) -> Minimum:
        x, f, _ = self.point
        return Minimum(x, 0.0 - f if maximize else 0.0 + f, self.count, self.status, unknowns.named(x))


class RunSummary:
    def __init__(self, centre: Vector, widths: Vector, first_value: float) -> None:
        self._sizes, self._widths = scale(centre), widths
        self._floor = _NO_VALUE * (abs(first_value) if math.isfinite(first_value) else 1.0)
        self.best: Outcome | None = None
        self.basins: list[Basin] = []
        self.endings = Counter[Status]()
        self.failures: list[ModelError] = []
        self.evaluations = np.zeros(3, int)

    @property
    def runs(self) -> int:
        return self.endings.total() + len(self.failures)

    def add(self, outcome: Outcome | ModelError) -> None:
        if isinstance(outcome, ModelError):
            self.failures.append(outcome)
            return
        point, status = outcome.point, outcome.status
        self.endings[status] += 1
        self.evaluations += (outcome.nfev, outcome.njev, outcome.nhev)
        if self.best is None or is_better(outcome, self.best, self._floor):
            self.best = outcome
        if status.success:
            self._count(point, status)

    def _count(self, point: Point, status: Status) -> None:
        for basin in self.basins:
            if self._is_same(point, status, basin):
                basin.count += 1
                if self.best is not None and point is self.best.point:
                    basin.point, basin.status = point, status
                return
        self.basins.append(Basin(point, status))

    def _is_same(self, point: Point, status: Status, basin: Basin) -> bool:
        """Minima that need not be isolated, such as the turns of one molecule, can only be told apart by value."""
        if status is basin.status is Status.STATIONARY and self._are_level(point, basin.point):
            return True
        reach = _SAME_PLACE * np.minimum(self._widths, np.maximum(np.abs(point.x), self._sizes))
        return bool((np.abs(point.x - basin.point.x) <= reach).all())

    def _are_level(self, a: Point, b: Point) -> bool:
        return abs(a.f - b.f) <= SAME_VALUE * min(abs(a.f), abs(b.f)) + self._floor

    def ranked(self) -> list[Basin]:
        """The best first."""
        best = self.best.point if self.best else None
        return sorted(self.basins, key=lambda basin: (basin.point is not best, basin.point.f))
