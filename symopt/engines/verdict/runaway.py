"""Saying which variables run away, and to what the objective tends."""

from __future__ import annotations

import numpy as np

from symopt.engines.state import Point, Run
from symopt.errors import listed
from symopt.linalg.norms import largest_few
from symopt.protocol import Structure
from symopt.vectors import Vector

POLE = "The objective improves without limit, to an infinite value."
_SETTLED = 1e-6  # of the gain so far
_MAX_NAMED = 4


def runaway_message(run: Run, x: Vector, heading: Vector, limit: float | None) -> str:
    numbers = np.flatnonzero(heading[: len(x) - run.auxiliary])
    numbers = numbers if len(numbers) else np.flatnonzero(heading)
    names = listed([run.label(int(k)) or "a kink" for k in largest_few(heading, numbers, _MAX_NAMED)], len(numbers))
    farthest = int(numbers[np.argmax(np.abs(x[numbers]))])
    reached = f"{'it' if len(numbers) == 1 else run.label(farthest)} has reached {(x * run.units)[farthest]:.3g}"
    going = f"as {names} {'runs' if len(numbers) == 1 else 'run'} away; {reached}"
    change = "keeps improving" if limit is None else f"tends to {0.0 + run.sign * limit:.6g}"
    return f"The objective {change}{' within the constraints' * (run.constraints is not None)} {going}."


def limit_of(structure: Structure, first: Point, point: Point, heading: Vector) -> float | None:
    """What f tends to, if it is a sum of squares, or if going as far again would gain next to nothing."""
    further, gained = float(np.abs(point.g * point.x) @ (heading != 0)), first.f - point.f
    if not (structure.least_squares or further <= _SETTLED * gained):
        return None
    is_spent = structure.least_squares and point.f <= _SETTLED**2 * gained
    return 0.0 if is_spent or abs(point.f) <= 10 * further <= _SETTLED * gained else point.f
