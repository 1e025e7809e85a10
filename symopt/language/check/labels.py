"""Columns of labels, which name the places along an axis of an array."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from symopt.data.dates import is_moment
from symopt.data.request import shown
from symopt.errors import ModelError, Span, did_you_mean, listed
from symopt.ir.problem import Array, Codes
from symopt.language import syntax

_MAX_NAMED = 8


def label_uses(statements: Sequence[syntax.Statement]) -> dict[str, set[tuple[str, int]]]:
    """The names that stand where a column of labels may, each with the (array, axis) that it is a subscript of."""
    uses: dict[str, set[tuple[str, int]]] = {}
    for part in syntax.walk(*statements):
        if isinstance(part, syntax.Subscript | syntax.Assignment):
            for axis, index in enumerate(part.indices):
                if isinstance(index, syntax.Name | syntax.Subscript):
                    uses.setdefault(index.name, set()).add((part.name, axis))
        elif isinstance(part, syntax.Clause) and isinstance(part.values, syntax.Name):
            uses.setdefault(part.values.name, set())
        elif isinstance(part, syntax.Chain) and (any(map(is_label, part.operands)) or compares_rows(part)):
            for side in part.operands:
                if isinstance(side, syntax.Name | syntax.Subscript):
                    uses.setdefault(side.name, set())
    return uses


def compares_rows(test: syntax.Chain) -> bool:
    """As `group[i] != group[i-1]` does."""
    names = [operand.name for operand in test.operands if isinstance(operand, syntax.Subscript)]
    return test.operators in (("==",), ("!=",)) and len(names) == 2 and names[0] == names[1]


def is_label(expression: syntax.Expression) -> bool:
    """Text that is a date or a time stands for a number."""
    return isinstance(expression, syntax.Text) and not is_moment(expression.text)


def label_of(value: Any) -> str:
    """Text that looks the same is one label."""
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", value).split())
    return repr(float(value) + 0.0).removesuffix(".0")


def _naturally(label: str) -> list[Any]:
    """So that well 9 comes before well 10."""
    return [
        [(len(part), part) if k % 2 else part.casefold() for k, part in enumerate(re.split(r"(\d+)", label))],
        label,
    ]


def levels_of(column: Any) -> tuple[str, ...]:
    """The distinct values of a column of text or numbers, as labels, in order."""
    distinct = set(column.ravel().tolist())
    return tuple(sorted(set(map(label_of, distinct)), key=_naturally if column.dtype.kind == "O" else float))


def codes_of(column: Any, levels: Sequence[str], owner: str, span: Span | None = None) -> Any:
    """The place of each value among `levels`, counted from 1. `owner` is the array that has those labels."""
    cells, places = np.ravel(column).tolist(), {label: place for place, label in enumerate(levels, 1)}
    codes = {cell: places.get(label_of(cell)) for cell in dict.fromkeys(cells)}
    for label in (label_of(cell) for cell, code in codes.items() if code is None):
        known = listed(list(map(shown, levels[:_MAX_NAMED])), len(levels))
        raise ModelError(f"'{owner}' has no label {shown(label)} (it has {known}){did_you_mean(label, levels)}", span)
    return np.array([codes[cell] for cell in cells], float).reshape(np.shape(column))


def cells_of(column: Array, values: Any) -> Any:
    """A column as it was given: with labels in place of their codes."""
    return np.array(column.levels, object)[values.astype(int) - 1] if isinstance(column, Codes) else values
