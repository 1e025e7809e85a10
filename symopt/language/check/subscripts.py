"""Checking that subscripts are whole numbers within range, and that times are not too early, wherever they count."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.evaluate import Evaluator
from symopt.ir.functions import is_whole
from symopt.ir.index_sets import POINT, Affine, Positions, Scope
from symopt.ir.nodes import ONE, ZERO, Node, apply, const, make
from symopt.ir.problem import Array
from symopt.ir.runs import runs
from symopt.ir.states import State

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
        self._constants = constants
        self._entered: dict[Clauses, Evaluator] = {(): Evaluator(POINT, constants)}

    def inside(self, clauses: Clauses) -> Evaluator:
        if clauses not in self._entered:
            self._entered[clauses] = self._entered[()].entered(clauses)
        return self._entered[clauses]

    def check(self, array: Array, axis: int, subscript: Node, clauses: Clauses, span: Span) -> None:
        """`clauses` are the ranges, filters and branch conditions that enclose the subscript."""
        low, high = array.lows[axis], array.lows[axis] + array.shape[axis] - 1
        if (fault := self.first_outside(subscript, low, high, clauses)) is None:
            return
        value, place = fault
        if not is_whole(value):
            raise ModelError(f"the subscript of '{array.name}' is {value:g}{place}, not a whole number", span)
        raise ModelError(f"subscript {value:.16g} is outside the range {low}..{high} of '{array.name}'{place}", span)

    def first_outside(self, node: Node, low: float, high: float, clauses: Clauses) -> tuple[float, str] | None:
        """A value of `node` that is no whole number between the limits, and where it is taken."""
        if node.op == "const" and node.value.is_integer() and low <= node.value <= high:
            return None
        # First without the innermost conditions: a box is checked from its corners, but a condition lists its points.
        bearing = _bearing_on(node.free, clauses)
        unguarded = bearing
        while unguarded and unguarded[-1].op == "where":
            unguarded = unguarded[:-1]
        fault = None
        for candidate in (_bearing_on(node.free, unguarded), bearing, clauses):
            if (fault := _first_fault(self.inside(self._narrowed(candidate)), node, low, high)) is None:
                break
        return fault

    def _narrowed(self, clauses: Clauses) -> Clauses:
        """With conditions such as `i != 1` taken into the first range, where they only cut off its ends."""
        guards = [clause.args[0] for clause in clauses if clause.op == "where"]
        if not guards or clauses[0].op != "over":
            return clauses
        index, whole = clauses[0].args[0], self.inside(clauses[:1]).scope
        if not isinstance(along := whole.indices[index], Affine) or along.strides != (1,) or not whole.size:
            return clauses
        found = runs(guards, index, along.offset, whole.size, self._constants)
        kept = [run for run in found if ZERO not in map(run.decided, guards)]
        if len(kept) != 1:
            return clauses
        over = make("over", (index, const(kept[0].first), const(kept[0].first + kept[0].length - 1), ONE))
        return over, *(clause for clause in map(kept[0].decided, clauses[1:]) if clause.args != (ONE,))

    def check_size(self, clauses: Clauses) -> None:
        """Refuse an innermost range that is ill-formed or too large."""
        self.inside(_bearing_on(clauses[-1].free, clauses))


def _bearing_on(indices: frozenset[Node], clauses: Sequence[Node]) -> Clauses:
    """The clauses that are linked to `indices`, and the conditions that hold everywhere or nowhere."""
    while (linked := indices.union(*(clause.free for clause in clauses if clause.free & indices))) != indices:
        indices = linked
    return tuple(clause for clause in clauses if clause.free <= indices)


def _first_fault(evaluator: Evaluator, subscript: Node, low: float, high: float) -> tuple[float, str] | None:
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
        f"{index.value.name} = {_at(positions, scope.shape, point)}"
        for index, positions in scope.indices.items()
        if index in subscript.free
    ]
    return value, f" at {', '.join(named)}" if named else ""


def _at(positions: Positions, shape: tuple[int, ...], point: tuple[int, ...]) -> int:
    if isinstance(positions, Affine):
        return positions.offset + sum(stride * own for stride, own in zip(positions.strides, point))
    return int(np.broadcast_to(positions, shape)[point])


def check_times(state: State, time: Node, checker: SubscriptChecker, clauses: Clauses, span: Span) -> None:
    """Times that depend on variables can only be judged at a point."""
    if time.varying or state.start.varying or not state.size:
        return
    if not (inside := checker.inside(_bearing_on(time.free, clauses))).scope.size:
        return
    start = np.min(Evaluator(Scope.of(state, state.indices), inside.values).value(state.start))
    if not np.isfinite(times := inside.value(time)).all():
        raise ModelError(f"a time of '{state.name}' is not a finite number", span)
    if (earliest := np.min(times)) < start:
        raise ModelError(f"the time {earliest:.12g} is before {start:.12g}, where '{state.name}' starts", span)
