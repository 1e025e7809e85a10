"""One integration: the pass that chooses the steps, and later ones over the same steps for more derivatives."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symopt.integrator import passes
from symopt.integrator.dormand_prince import STAGES
from symopt.integrator.errors import FLOOR
from symopt.integrator.failures import Failure, collapse, too_many_steps
from symopt.integrator.schedule import Schedule
from symopt.integrator.system import Rates
from symopt.integrator.workspace import Ending, Workspace
from symopt.ir.index_sets import Integers
from symopt.jit.subset import DIRECTIONS, LANES, Jets, zero_jets
from symopt.runtime.limits import check_deadline
from symopt.vectors import Vector

_FIRST_SLICE, _SLICE_SECONDS = 1e5, 0.02  # in operations; between slices Python sees Ctrl-C and the time limit
_LEAST_STEPS = 100  # if the rates read the time, so that a short pulse is not stepped over
_SUSPECT, _SHORTEST = 1e-11, 1e-60  # of an interval: a failed step that asks for a pilot; and one that ends a pass
_ROUGH, _FORESEEN = 1e-2, 1e-3  # the pilot's tolerance, and the share of its peaks that counts from the start
_AGREEMENT = 0.3  # of the largest output
_SMALL = FLOOR / 100  # of the largest state: an array that stays below this is integrated again, in its own scale


class Scales(NamedTuple):
    """What is known of the states' sizes before a pass, as `Workspace` has it."""

    limits: Vector
    peaks: Jets


class Steps(NamedTuple):
    """Those that were taken, as `Workspace` has them, with the schedule and the scales that they were chosen for."""

    table: Integers
    ends: Integers
    record: Vector
    is_stiff: bool
    scales: Scales


class Integration:
    """`outputs` has a jet for each output, whose value is NaN if it was not reached."""

    def __init__(self, rates: Rates, schedule: Schedule, inputs: Vector, members: int, outputs: int) -> None:
        self._rates, self._schedule, self._inputs = rates, schedule, np.append(inputs, schedule.stops)
        self._members, self._outputs = members, outputs
        self.failure: Failure | None = None

    def adapt(self, seeds: Vector, allowed: int) -> None:
        """`seeds` has, for each of the first inputs, its tangent in each direction. The steps keep those within the
        tolerance too, with no more work than `allowed` explicit ones take."""
        count = self._members * (self._rates.states + 1)
        w = self._controlled(seeds, scales := Scales(np.full(count, math.inf), np.zeros((count, LANES))))
        w.shortest = _SUSPECT
        if (ending := self._run(0, w, allowed)) == Ending.COLLAPSED:
            w, scales = self._after_a_pilot(seeds, scales, allowed) or (self._controlled(seeds, scales), scales)
            ending = self._run(0, w, allowed)
        self._keep(w, scales)
        if ending != Ending.DONE:
            self.failure = collapse(w) if ending == Ending.COLLAPSED else too_many_steps(w)
            self.outputs[np.isnan(self.outputs[:, 0])] = math.nan
        elif (limits := self._own_limits(w)) is not None:
            finer = self._controlled(seeds, scales := scales._replace(limits=limits))
            if self._run(0, finer, min(allowed, 10 * w.attempts + 1000)) == Ending.DONE:  # not if it is all rounding
                self._keep(finer, scales)

    def _after_a_pilot(self, seeds: Vector, scales: Scales, allowed: int) -> tuple[Workspace, Scales] | None:
        """A state that leaves 0 as t^1.5 does has the same relative error in a step of any length. A rough pass shows
        how large it will be, and so what is negligible. If that stepped over a pole, the two passes will not agree."""
        pilot = self._controlled(seeds, scales)
        pilot.tolerance = max(_ROUGH, pilot.tolerance)
        if self._run(0, pilot, allowed) != Ending.DONE:
            return None
        w = self._controlled(seeds, scales := scales._replace(peaks=_FORESEEN * np.nan_to_num(pilot.peaks, posinf=0)))
        if self._run(0, w, allowed) != Ending.DONE:
            return None
        rough, fine = np.nan_to_num([pilot.outputs[:, 0], w.outputs[:, 0]])
        return (w, scales) if np.abs(rough - fine).max() <= _AGREEMENT * np.abs(fine).max() else None

    def follow(self, steps: Steps, seeds: Vector) -> bool:
        """Whether the steps of another integration keep this one within the tolerance. If so they are taken."""
        if not np.array_equal(self._schedule.table, steps.table):
            return False
        w = self._controlled(seeds, steps.scales)
        w.is_guided, w.ends, w.record = 1, steps.ends, steps.record.copy()
        if steps.is_stiff:
            self._rates.equip(w)
        if is_done := self._run(0, w) == Ending.DONE:
            self._keep(w, steps.scales)
        return is_done

    def _keep(self, w: Workspace, scales: Scales) -> None:
        self.outputs, self.attempts = w.outputs.copy(), w.attempts
        self.steps = Steps(w.table, w.ends, w.record[: 3 * w.step], bool(w.break_even), scales)

    def _workspace(self, seeds: Vector, ends: Any, record: Vector) -> Workspace:
        rates, (table, middles, _, _), n = self._rates, self._schedule, self._rates.states
        counts = len(self._inputs), self._outputs, rates.size, n, n, n, n, STAGES * n, STAGES * n
        inputs, outputs, *scratch = zero_jets(*counts)
        inputs[:, 0], inputs[: len(seeds), 1 : 1 + seeds.shape[1]], outputs[:, 0] = self._inputs, seeds, math.nan
        system = n, rates.variables, rates.size, rates.rows, rates.data, rates.function, rates.tolerance
        fields: list[Any] = [*system, len(middles), table, middles, inputs, outputs, ends, record, *scratch]
        return Workspace(*fields)

    @np.errstate(all="ignore")
    def _run(self, number: int, w: Workspace, allowed: float = math.inf) -> int:
        """The forward pass (0) or the backward one (1), in slices."""
        run: Callable[[Workspace], int] = self._rates.backend.functions(passes.forward, passes.backward)[number]
        attempts = max(1, int(_FIRST_SLICE / self._rates.cost))
        while True:
            w.pause, began = w.attempts + attempts, time.perf_counter()
            if w.is_adaptive > w.is_guided and len(w.record) < (needed := 3 * (w.step + attempts)):
                w.record.resize(needed, refcheck=False)  # in place: copying a long one would hold up Ctrl-C
            if (ending := run(w)) == Ending.STIFF:
                self._rates.equip(w)
            elif ending != Ending.PAUSED or w.attempts > allowed:
                return ending
            elif time.perf_counter() - began < _SLICE_SECONDS:
                attempts = int(min(4 * attempts, allowed + 1 - w.attempts))
            else:
                check_deadline()

    def _controlled(self, seeds: Vector, scales: Scales) -> Workspace:
        w = self._workspace(seeds, np.zeros(len(self._schedule.middles), np.int64), np.empty(0))
        w.is_adaptive, w.shortest, w.limits, (w.peaks,) = (
            1,
            _SHORTEST,
            scales.limits.copy(),
            zero_jets(len(scales.peaks)),
        )
        w.peaks[:] = scales.peaks
        w.span, w.has_kinks = self._schedule.span, self._rates.has_kinks
        w.longest = math.inf if self._rates.is_autonomous else w.span / _LEAST_STEPS
        return w

    def _own_limits(self, w: Workspace) -> Vector | None:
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
        return np.column_stack([finer, limits[:, -1]]).ravel()

    def _replayed(self, seeds: Vector, is_kept: bool) -> Workspace:
        w = self._workspace(seeds, self.steps.ends, self.steps.record)
        if self.steps.is_stiff:
            self._rates.equip(w)
        if is_kept:
            w.is_kept = 1
            w.checkpoints, w.overwritten = zero_jets(len(w.record) // 3 * w.states, w.actions)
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
        w.adjoint, w.adjoint_frame, w.input_adjoints = zero_jets(w.states, w.size, len(w.inputs))
        self._run(1, w)
        return w.input_adjoints[: len(seeds), : 1 + seeds.shape[1]]
