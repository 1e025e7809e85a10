"""Finding the times at which a constant function of the time steps, such as `t mod 24 < 8`, by bisection."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from symopt.compiler.odes.families import MEMBER
from symopt.compiler.odes.switches import STEPS
from symopt.compiler.stages.base import Constants
from symopt.errors import ModelError
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import Affine, Integers, Scope, spread
from symopt.ir.nodes import Node, postorder
from symopt.ir.printer import as_text
from symopt.ir.problem import Given, new_index
from symopt.ir.states import NOW, at_time
from symopt.vectors import Vector

_SAMPLES, _MAX_TESTS, _MAX_CROSSINGS = 16384, 4_000_000, 2_000_000
_HALVINGS = 64
_ROW = new_index("row")


class Crossings:
    """Between the steps of its inner parts, a formula that is affine there has at most one of its own, so all are
    found. Of any other, two that are closer than the samples may be missed."""

    def __init__(self, steps: Sequence[tuple[Node, Scope, Integers]], members: int, constants: Constants) -> None:
        """Each step function comes with its scope, and with the member of each point there."""
        self._steps, self._members, self._constants = steps, members, constants
        self._last: tuple[float, float, tuple[Integers, Vector]] | None = None

    def __call__(self, begin: float, end: float) -> tuple[Integers, Vector]:
        last = self._last
        if last is None or begin < last[0] or end > last[1]:
            margin = 0 if last is None else end - begin  # ends that move once will move again
            found = [self._of(*step, begin - margin, end + margin) for step in self._steps]
            members, times = map(np.concatenate, zip(*found))
            last = self._last = begin - margin, end + margin, (members, times)
        return last[2]

    def _of(self, step: Node, scope: Scope, owners: Integers, begin: float, end: float) -> tuple[Integers, Vector]:
        grid = np.linspace(begin, end, int(np.clip(_MAX_TESTS / scope.size, 2, _SAMPLES)))
        points, times = np.repeat(np.arange(scope.size), len(grid)), np.tile(grid, scope.size)
        for part in (
            node for node in postorder([step], lambda n: n.op != "reduce") if node.op in STEPS and node.varying
        ):
            crossed, lows, highs = self._changes(part, scope, points, times)
            points, times = np.concatenate([points, crossed, crossed]), np.concatenate([times, lows, highs])
            order = np.lexsort((times, points))
            points, times = points[order], times[order]
        if MEMBER in step.free:
            return owners[crossed], highs
        return np.repeat(np.arange(self._members), len(highs)), np.tile(highs, self._members)

    def _changes(self, step: Node, scope: Scope, points: Integers, times: Vector) -> tuple[Integers, Vector, Vector]:
        """For each, its point of the scope, and the times just before it and at it."""
        values, pairs = self._values(step, scope, points, times), np.flatnonzero(points[1:] == points[:-1])
        points, (lows, highs), (before, after) = (
            points[pairs],
            *((own[pairs], own[pairs + 1]) for own in (times, values)),
        )
        for _ in range(_HALVINGS):
            differ = before != after
            points, lows, highs, before, after = (own[differ] for own in (points, lows, highs, before, after))
            if len(points) > _MAX_CROSSINGS:
                raise ModelError(f"`{as_text(step)}` switches more than {_MAX_CROSSINGS:,} times")
            if not ((lows < (middles := lows / 2 + highs / 2)) & (middles < highs)).any():
                return points, lows, highs
            between = self._values(step, scope, points, middles)
            points, lows, highs = np.tile(points, 2), np.append(lows, middles), np.append(middles, highs)
            before, after = np.append(before, between), np.append(between, after)
        return points[before != after], lows[before != after], highs[before != after]

    def _values(self, step: Node, scope: Scope, points: Integers, times: Vector) -> Vector:
        given = Given("times", NOW.value.span, times.shape, (0,))
        indices = {index: spread(at, scope.shape)[points] for index, at in scope.indices.items() if index in step.free}
        listed = Scope(points.shape, {**indices, _ROW: Affine(0, (1,))})
        evaluator = Evaluator(listed, {**self._constants, given: times})
        return np.nan_to_num(evaluator.column(at_time(step, given.at(_ROW))).astype(float))
