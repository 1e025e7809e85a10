"""A second attempt on the start's side of every pole.

Each row of V·t/(K + t) has a pole at a negative K, with a poor minimum beyond it. Yet some fits must cross a pole, and
some poles cancel, so the first attempt goes where it likes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from symopt.engines.state import Point, Run
from symopt.engines.trust_region.restarts import Attempt
from symopt.protocol import WithDivisors
from symopt.vectors import Vector


def has_changed_sides(run: Run, start: Point, point: Point) -> bool:
    objective = run.objective
    if not (run.is_cheap and isinstance(objective, WithDivisors)) or run.structure.polynomial:
        return False
    return objective.negative_divisors(start.x) != objective.negative_divisors(point.x)


class _OneSided:
    """The objective, with a domain that ends at the poles around `x`."""

    def __init__(self, objective: Any, x: Vector) -> None:
        self._objective, self._count = objective, objective.negative_divisors(x)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._objective, name)

    def _inside(self, x: Vector, f: float) -> float:
        return f if self._objective.negative_divisors(x) == self._count else math.nan

    def value(self, x: Vector) -> float:
        return self._inside(x, self._objective.value(x))

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        f, g = self._objective.value_and_gradient(x)
        return self._inside(x, f), g


def on_one_side(run: Run, start: Point, attempt: Callable[[Run, Point], Attempt]) -> Attempt:
    with run.nested(_OneSided(run.objective, start.x), run.bounds) as inner:
        inner.gtol = run.gtol
        return (yield from attempt(inner, start))
