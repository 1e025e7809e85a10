"""Checking that the data of a fit are values that its distribution can take."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.distributions import Range
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import Node, postorder
from symopt.ir.observations import Observations
from symopt.ir.problem import Array

# Where an element of a column, counted from 0, stands in its file; None if it comes from none.
RowFinder = Callable[[str, int], str | None]


def check_support(
    fits: Sequence[Observations], constants: Mapping[Array, Any], find_row: RowFinder | None = None
) -> None:
    with np.errstate(all="ignore"):
        for fit in fits:
            rows = Evaluator(POINT, constants).entered(fit.clauses)
            for node, span, holds, demand in demands(fit, rows.value):
                if not np.all(holds):
                    bad = ~np.broadcast_to(holds, rows.scope.shape).ravel()
                    first, others = int(bad.argmax()), int(bad.sum()) - 1
                    value, place = rows.column(node)[first], _place(rows, node, first, find_row) if node.free else ""
                    more = f" ({others:,} more row{' is' if others == 1 else 's are'} at fault)" * bool(
                        others and place
                    )
                    raise ModelError(f"{span.text} is {value:.15g}{place}, but {demand}{more}", span)


def demands(fit: Observations, value_of: Callable[[Node], Any]) -> Iterator[tuple[Node, Span, Any, str]]:
    def demand(node: Node, span: Span, allowed: Range, role: str) -> tuple[Node, Span, Any, str]:
        values = value_of(node)
        is_usable = np.isfinite(values) | (role.startswith("the df") and values == np.inf)
        return node, span, allowed.holds(values) & is_usable, f"{role} must be {allowed.words}"

    law = fit.distribution
    yield demand(fit.observed, fit.span, law.support, "an observation" + f" of {law.name}" * (not fit.is_plain))
    for (name, allowed), node, span in zip(law.parameters.items(), fit.arguments, fit.argument_spans):
        if not node.varying:
            yield demand(node, span, allowed, f"the {name} of {law.name}")
        if name == "trials":
            yield fit.observed, fit.span, value_of(fit.observed) <= value_of(node), "that is more than the trials"


def _place(rows: Evaluator, node: Node, row: int, find_row: RowFinder | None) -> str:
    """In the file, if the value comes from one; or else in the data."""
    columns = [part for part in postorder([node]) if part.op == "element" and len(part.args) == 1 and part.free]
    for column in (part for part in columns if part.free <= rows.scope.indices.keys()):
        position = round(rows.column(column.args[0])[row]) - column.value.lows[0]
        return f" in {(find_row and find_row(column.value.name, position)) or f'row {position + 1:,}'}"
    return f" in row {row + 1:,}"
