"""One integration: the pass that chooses the steps, and later ones over the same steps for more derivatives."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.backends.subset import DIRECTIONS, LANES, Jets
from symopt.integrator import explicit, passes
from symopt.integrator.errors import FLOOR
from symopt.integrator.failures import Failure, collapse, too_many_steps
from symopt.integrator.schedule import Schedule
from symopt.integrator.system import Rates
from symopt.integrator.workspace import Ending, Workspace
from symopt.limits import check_deadline
from symopt.vectors import Vector

_FIRST_SLICE, _SLICE_SECONDS = 1e5, 0.02  # in operations; between slices Python sees Ctrl-C and the time limit
_LEAST_STEPS = 100  # if the rates read the time, so that a short pulse is not stepped over
_SMALL = FLOOR / 100  # of the largest state: an array that stays below this is integrated again, in its own scale


class Integration:
    """`seeds` has, for each of the first inputs, its tangent in each direction. The steps keep those within the
    tolerance too. `outputs` has a jet for each output, whose value is NaN if it was not reached."""

    def __init__(
        self, rates: Rates, schedule: Schedule, inputs: Vector, seeds: Vector, counts: tuple[int, int], allowed: int
    ) -> None:
        """`counts` are of the members and the outputs. No more than `allowed` explicit steps' work is done."""
        self._rates, self._schedule, self._inputs = rates, schedule, np.append(inputs, schedule.stops)
        self._members, self._outputs = counts
        w, self.failure = self._adapted(seeds, np.full((self._members, rates.states + 1), math.inf), allowed)
        self.attempts = w.attempts
        if self.failure is None and (limits := self._own_scales(w)) is not None:
            finer, failure = self._adapted(seeds, limits, min(allowed, 10 * w.attempts + 1000))
            w = w if failure else finer  # such as a state that is all rounding error
        self.outputs, self.steps = w.outputs, w.step
        self._ends, self._record, self.is_stiff = w.ends, w.record, bool(w.break_even)

    def _workspace(self, seeds: Vector, ends: Any, record: Vector) -> Workspace:
        rates, (table, middles, _, _), n = self._rates, self._schedule, self._rates.states
        inputs, outputs = np.zeros((len(self._inputs), LANES)), np.zeros((self._outputs, LANES))
        inputs[:, 0], inputs[: len(seeds), 1 : 1 + seeds.shape[1]], outputs[:, 0] = self._inputs, seeds, math.nan
        system = n, rates.variables, rates.size, rates.rows, rates.data, rates.function, rates.tolerance
        scratch = (
            np.zeros((count, LANES)) for count in (rates.size, n, n, n, explicit.STAGES * n, explicit.STAGES * n)
        )
        fields: list[Any] = [*system, len(middles), table, middles, inputs, outputs, ends, record, *scratch]
        return Workspace(*fields)

    @np.errstate(all="ignore")
    def _run(self, number: int, w: Workspace, allowed: float = math.inf) -> Failure | None:
        run: Callable[[Workspace], int] = self._rates.backend.functions(passes.forward, passes.backward)[number]
        attempts = max(1, int(_FIRST_SLICE / self._rates.cost))
        while True:
            w.pause, began = w.attempts + attempts, time.perf_counter()
            if w.is_adaptive and len(w.record) < (needed := 3 * (w.step + attempts)):
                w.record = np.concatenate([w.record[: 3 * w.step], np.empty(needed)])
            if (ending := run(w)) == Ending.DONE:
                return None
            if ending == Ending.COLLAPSED:
                return collapse(w)
            if ending == Ending.STIFF:
                self._rates.equip(w)
            elif w.attempts > allowed:
                return too_many_steps(w)
            elif time.perf_counter() - began < _SLICE_SECONDS:
                attempts = int(min(4 * attempts, allowed + 1 - w.attempts))
            else:
                check_deadline()

    def _adapted(self, seeds: Vector, limits: Vector, allowed: int) -> tuple[Workspace, Failure | None]:
        w = self._workspace(seeds, np.zeros(len(self._schedule.middles), np.int64), np.empty(0))
        w.is_adaptive, w.limits = 1, limits.ravel()
        w.weights, w.peaks = np.zeros((w.states, LANES)), np.zeros((limits.size, LANES))
        w.longest = math.inf if self._rates.is_autonomous else self._schedule.span / _LEAST_STEPS
        return w, self._run(0, w, allowed)

    def _own_scales(self, w: Workspace) -> Vector | None:
        """New limits, if an array that began at 0 stayed so small that the others hid its error."""
        if len(groups := self._rates.groups) == 1:
            return None
        peaks, limits = w.peaks[:, 0].reshape(self._members, -1), w.limits.reshape(self._members, -1)
        own = np.maximum.reduceat(peaks[:, :-1], groups, axis=1)
        if not (is_small := (own > 0) & (own < _SMALL * peaks[:, -1:])).any():
            return None
        finer = np.repeat(np.where(is_small, own, math.inf), np.diff(groups, append=w.states), axis=1)
        if not (np.isinf(limits[:, :-1]) & np.isfinite(finer)).any():
            return None
        return np.column_stack([finer, limits[:, -1]])

    def _replayed(self, seeds: Vector, is_kept: bool) -> Workspace:
        w = self._workspace(seeds, self._ends, self._record)
        if self.is_stiff:
            self._rates.equip(w)
        if is_kept:
            w.is_kept = 1
            w.checkpoints, w.overwritten = np.empty((self.steps * w.states, LANES)), np.empty((w.actions, LANES))
        self._run(0, w)
        return w

    def tangents(self, seeds: Vector) -> Vector:
        """Of the outputs, along any number of directions."""
        found = np.full((self._outputs, seeds.shape[1]), math.nan)
        for first in range(0, 0 if self.failure else seeds.shape[1], DIRECTIONS):
            own = seeds[:, first : first + DIRECTIONS]
            found[:, first : first + DIRECTIONS] = self._replayed(own, False).outputs[:, 1 : 1 + own.shape[1]]
        return found

    def adjoints(self, weights: Vector, seeds: Vector) -> Jets:
        """For each seeded input, the derivative of weights·outputs, and then its change along each direction."""
        if self.failure:
            return np.full((len(seeds), 1 + seeds.shape[1]), math.nan)
        w = self._replayed(seeds, True)
        w.outputs[:], w.outputs[:, 0], w.adjoint_rates = 0, weights, self._rates.adjoint_function
        w.adjoint, w.adjoint_frame, w.input_adjoints = map(np.zeros_like, (w.y, w.frame, w.inputs))
        self._run(1, w)
        return w.input_adjoints[: len(seeds), : 1 + seeds.shape[1]]
