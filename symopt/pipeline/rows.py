"""Between named constraints and the flat vector of their rows."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from symopt.errors import ModelError
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.problem import Array, Constraint
from symopt.vectors import Vector

_MAX_QUOTED = 48  # characters


class Rows:
    def __init__(self, constraints: Sequence[Constraint], constants: Mapping[Array, Any], limits: Any) -> None:
        """`limits` has the `lower` and the `upper` one of each row, and is None without any row."""
        self.constraints, self._constants = constraints, constants
        self.lower: Vector = np.empty(0) if limits is None else limits.lower
        self.upper: Vector = np.empty(0) if limits is None else limits.upper
        self._starts = [0, *itertools.accumulate(constraint.size for constraint in constraints)]
        self.m = self._starts[-1]
        self._subscripts: dict[Constraint, list[Vector]] = {}

    def __iter__(self) -> Iterator[tuple[Constraint, slice]]:
        return zip(self.constraints, itertools.starmap(slice, itertools.pairwise(self._starts)))

    def named(self, rows: Vector) -> dict[str, Any]:
        """Each constraint's part, as a float or as an array of its shape."""
        return {c.name: rows[part].reshape(c.shape) if c.shape else float(rows[part.start]) for c, part in self}

    def flat(self, named: Mapping[str, Any]) -> Vector | None:
        """The other way, for an earlier result's multipliers. None unless they fit."""
        try:
            parts = [np.asarray(named[c.name], float).reshape(c.size) for c in self.constraints]
        except (KeyError, TypeError, ValueError):
            return None
        return rows if np.isfinite(rows := np.concatenate([np.empty(0), *parts])).all() else None

    def find(self, row: int) -> tuple[Constraint, int]:
        """The constraint that a row belongs to, and its place there."""
        number = bisect.bisect_right(self._starts, row) - 1
        return self.constraints[number], row - self._starts[number]

    def label(self, row: int) -> str:
        """Such as `order[3]`."""
        constraint, place = self.find(row)
        if not constraint.shape:
            return constraint.name
        return f"{constraint.name}[{', '.join(f'{along[place]:.15g}' for along in self._subscripts_of(constraint))}]"

    def described(self, row: int) -> str:
        """The label, and for a constraint without a name also its text."""
        text = quoted(self.find(row)[0])
        return f"{self.label(row)} ({text})" if text else self.label(row)

    def _subscripts_of(self, constraint: Constraint) -> list[Vector]:
        if constraint not in self._subscripts:
            inside = Evaluator(POINT, self._constants).entered(constraint.clauses)
            values = [inside.column(node) for node in constraint.subscripts]
            self._subscripts[constraint] = values
        return self._subscripts[constraint]

    def check_limits(self) -> None:
        lower, upper = self.lower, self.upper
        if not (valid := (lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all():
            row = int(valid.argmin())
            limits, span = f"[{lower[row]:g}, {upper[row]:g}]", self.find(row)[0].span
            raise ModelError(f"the limits {limits} of {self.label(row)} leave it no value", span if span.text else None)


def quoted(constraint: Constraint) -> str:
    """The text of a constraint that has no name of its own, on one short line."""
    text = "" if constraint.is_named else " ".join(constraint.span.text.split())
    return text if len(text) <= _MAX_QUOTED else f"{text[: _MAX_QUOTED - 3]}..."
