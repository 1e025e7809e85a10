"""Checking that subscripts are whole numbers within range, wherever they can take effect."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.evaluate import Evaluator
from symopt.ir.functions import is_whole
from symopt.ir.index_sets import POINT, listed
from symopt.ir.nodes import ONE, Node, apply, make
from symopt.ir.problem import Array

Clauses = tuple[Node, ...]


def possible(condition: Node, truth: bool) -> Node:
    """A constant condition that holds wherever `condition` can have that truth value, whatever the variables."""
    if not condition.varying:
        return condition if truth else apply("not", condition)
    if condition.op == "not":
        return possible(condition.args[0], not truth)
    if condition.op in ("and", "or"):
        joint = "and" if (condition.op == "and") == truth else "or"
        return apply(joint, *(possible(part, truth) for part in condition.args))
    return ONE


def where(condition: Node) -> Clauses:
    return () if condition is ONE else (make("where", (condition,)),)


class SubscriptChecker:
    def __init__(self, constants: Mapping[Array, Any]) -> None:
        self._entered: dict[Clauses, Evaluator] = {(): Evaluator(POINT, constants)}

    def inside(self, clauses: Clauses) -> Evaluator:
        if clauses not in self._entered:
            self._entered[clauses] = self._entered[()].entered(clauses)
        return self._entered[clauses]

    def check(self, array: Array, axis: int, subscript: Node, clauses: Clauses, span: Span) -> None:
        """`clauses` are the ranges, filters and branch conditions that enclose the subscript."""
        low, high = array.lows[axis], array.lows[axis] + array.shape[axis] - 1
        if subscript.op == "const" and subscript.value.is_integer() and low <= subscript.value <= high:
            return
        # First without the innermost conditions: a box is checked from its corners, but a condition lists its points.
        bearing = _bearing_on(subscript.free, clauses)
        unguarded = bearing
        while unguarded and unguarded[-1].op == "where":
            unguarded = unguarded[:-1]
        fault = None
        for candidate in (_bearing_on(subscript.free, unguarded), bearing, clauses):
            if (fault := _first_fault(self.inside(candidate), subscript, low, high)) is None:
                return
        assert fault is not None
        value, place = fault
        if not is_whole(value):
            raise ModelError(f"the subscript of '{array.name}' is {value:g}{place}, not a whole number", span)
        raise ModelError(f"subscript {value:.16g} is outside the range {low}..{high} of '{array.name}'{place}", span)

    def check_size(self, clauses: Clauses) -> None:
        """Refuse an innermost range that is ill-formed or too large."""
        self.inside(_bearing_on(clauses[-1].free, clauses))


def _bearing_on(indices: frozenset[Node], clauses: Sequence[Node]) -> Clauses:
    """The clauses that are linked to `indices`, and the conditions that hold everywhere or nowhere."""
    while (linked := indices.union(*(clause.free for clause in clauses if clause.free & indices))) != indices:
        indices = linked
    return tuple(clause for clause in clauses if clause.free <= indices)


def _first_fault(evaluator: Evaluator, subscript: Node, low: int, high: int) -> tuple[float, str] | None:
    scope = evaluator.scope
    if scope.size == 0:
        return None
    if (affine := evaluator.affine(subscript)) is not None:
        least, most = affine.extremes(scope.shape)
        if low <= least and most <= high:
            return None
        value = float(least if least < low else most)
        point = tuple(n - 1 if s and (s < 0) == (least < low) else 0 for s, n in zip(affine.strides, scope.shape))
    else:
        values = np.asarray(evaluator.value(subscript))
        bad = ~(is_whole(values) & (values > low - 0.5) & (values < high + 0.5))
        if not bad.any():
            return None
        value = float(values[bad][0])
        point = tuple(map(int, np.argwhere(bad)[0])) or (0,) * len(scope.shape)
    named = [
        f"{index.value.name} = {np.broadcast_to(listed(positions, scope.shape), scope.shape)[point]}"
        for index, positions in scope.indices.items()
        if index in subscript.free
    ]
    return value, f" at {', '.join(named)}" if named else ""
