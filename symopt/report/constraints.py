"""The table of a result's constraints, and what their multipliers mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symopt.errors import counted
from symopt.pipeline.rows import Rows
from symopt.report.document import Block, Paragraph, Table
from symopt.report.numbers import number
from symopt.vectors import Mask, Vector

STATES = ("violated", "active", "")  # in the order in which they are listed
_MAX_ROWS, _MAX_OF_ONE = 24, 4  # shown in all; and of one constraint, where not all fit


class Standing(NamedTuple):
    """How each row stands at a result. The multipliers are in the user's sign."""

    rows: Rows
    values: Vector
    multipliers: Vector
    active: Mask

    @property
    def slacks(self) -> Vector:
        """To the nearer limit, and negative beyond one."""
        with np.errstate(invalid="ignore"):
            return np.minimum(self.values - self.rows.lower, self.rows.upper - self.values)

    def states(self, is_solved: bool) -> NDArray[np.intp]:
        """Positions in STATES. In a solved model, what a row is beyond its limit is only rounding."""
        return np.where(~(self.slacks >= 0) & (not is_solved), 0, np.where(self.active | (self.slacks <= 0), 1, 2))


def constraints_report(standing: Standing, is_solved: bool, has_objective: bool) -> list[Block]:
    states, slacks, rows = standing.states(is_solved), standing.slacks, standing.rows
    is_priced = is_solved and has_objective
    # Within a state, the worst violations, the largest multipliers and the least slacks come first.
    urgency = np.where((states == 1) & is_priced, -np.abs(standing.multipliers), np.nan_to_num(slacks, nan=-np.inf))
    shown = _shown(rows, np.lexsort((urgency, states)))
    lines: list[Sequence[str]] = [
        [
            rows.described(row),
            number(rows.lower[row] if is_solved and rows.lower[row] == rows.upper[row] else standing.values[row]),
            _limits(rows.lower[row], rows.upper[row]),
            "0" if states[row] == 1 else number(slacks[row], 6),
            *[number(standing.multipliers[row], 6)] * is_priced,
            STATES[states[row]],
        ]
        for row in sorted(shown, key=lambda row: (states[row], row))
    ]
    if len(shown) < rows.m:
        left = np.bincount(np.delete(states, shown), minlength=len(STATES))
        kinds = ", ".join(f"{count:,} {state or 'inactive'}" for state, count in zip(STATES, left) if count)
        lines.append([f"... and {counted(rows.m - len(shown), 'more row')}: {kinds}"])
    header = ["constraint", "value", "limit", "slack", *["multiplier"] * is_priced, ""]
    meaning = list(_meaning(standing)) if is_priced else []
    return [Table(header, lines, "l" * len(header)), *[Paragraph(meaning)] * bool(meaning)]


def _shown(rows: Rows, order: NDArray[np.intp]) -> list[int]:
    if rows.m <= _MAX_ROWS:
        return order.tolist()
    ranks = np.argsort(order)
    leading = np.concatenate([np.sort(ranks[part])[:_MAX_OF_ONE] for _, part in rows])
    return order[np.sort(leading)[:_MAX_ROWS]].tolist()


def _limits(lower: float, upper: float) -> str:
    if lower == upper:
        return f"= {number(upper)}"
    if np.isfinite(lower) and np.isfinite(upper):
        return f"{number(lower)} to {number(upper)}"
    return f">= {number(lower)}" if np.isfinite(lower) else f"<= {number(upper)}"


def _meaning(standing: Standing) -> Iterator[str]:
    """The example is an inequality if one has a price, since its limit is the kind that a user can choose."""
    sizes = np.abs(standing.multipliers)
    of_inequalities = sizes * (standing.rows.lower < standing.rows.upper)
    row = int((of_inequalities if of_inequalities.any() else sizes).argmax())
    if rate := standing.multipliers[row]:
        yield "A multiplier is the rate at which the optimal objective changes with the limit."
        effect = f"{'raises' if rate > 0 else 'lowers'} the objective by about {number(abs(rate), 4)}"
        yield f"For example, each unit added to the limit of {standing.rows.label(row)} {effect}."
