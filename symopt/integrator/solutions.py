"""The outputs of a system as a function of its inputs, with derivatives. Each member has inputs of its own."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from symopt.integrator.integration import Integration
from symopt.integrator.schedule import Events, FindStops, Schedule, scheduled
from symopt.integrator.system import Rates
from symopt.integrator.workspace import Action
from symopt.ir.index_sets import Integers
from symopt.jit.subset import DIRECTIONS
from symopt.runtime.limits import MAX_STEPS, current_allowance
from symopt.vectors import Vector

_KEPT = 6  # solutions: a few rejected trials, and the point that they left
_LEAST_ALLOWED, _GROWTH = 20_000, 30  # steps at a trial point; and times those of the costliest success
_MAX_FORWARD = 10 * DIRECTIONS  # inputs, up to which a gradient comes from the Jacobian, which will be wanted anyway
_NEARBY = 0.03  # the largest relative change in an input
_GOLDEN = 0.618033988749895


class Integrator:
    """The inputs are a row of `width` for each member, which depend on the variables, and then constants."""

    def __init__(
        self, rates: Rates, events: Events, starts: Integers, width: int, find_stops: FindStops | None
    ) -> None:
        self.rates, self.members, self.width = rates, len(starts), width
        self._events, self.starts, self._find_stops = events, starts, find_stops
        self.owners = events.member[events.action == Action.READ]  # of each output
        self._times = np.append(starts, events.time[events.time >= 0])
        self._last_schedule: tuple[bytes, Schedule] | None = None
        self._memory = _Memory(MAX_STEPS)  # outside any solve

    @property
    def has_moving_events(self) -> bool:
        """Whether a switch or a jump may pass a time at which a state is read."""
        time, is_read = self._events.time, self._events.action == Action.READ
        moves, is_timed = time < self.members * self.width, time >= 0
        return bool((is_timed & ~is_read).any() and (is_timed & moves).any())

    def _schedule(self, inputs: Vector) -> Schedule:
        times, last = inputs[self._times].tobytes(), self._last_schedule
        if last is None or last[0] != times:
            found = scheduled(self._events, inputs, self.starts, self.members * self.width, self._find_stops)
            last = self._last_schedule = times, found
        return last[1]

    @cached_property
    def _mixture(self) -> Vector:
        """More inputs than lanes share them, with weights that do not cancel."""
        k = np.arange(self.width)
        mixture = np.eye(DIRECTIONS)[k % DIRECTIONS] * (1 + (k // DIRECTIONS * _GOLDEN) % 1)[:, np.newaxis]
        return np.tile(mixture, (self.members, 1))

    def __call__(self, inputs: Vector) -> Solution:
        """Within a solve, the steps of a point nearby are kept while they meet the tolerance. The value is then one
        smooth function where the solve ends, and what it found of one point makes no difference outside it."""
        allowance, key = current_allowance(), inputs.tobytes()
        memory = self._memory if allowance is None else allowance.memories.setdefault(self, _Memory(allowance.steps))
        for solution in memory.recent:
            if solution.key == key:
                return solution
        with np.errstate(all="ignore"):
            solution = self._solved(inputs, memory if allowance else _Memory(MAX_STEPS))
        memory.recent = (solution, *memory.recent[: _KEPT - 1])
        return solution

    def beside(self, inputs: Vector, other: Solution) -> Solution:
        """At a point near another's, which is not remembered."""
        return self._solved(inputs, _Memory(_LEAST_ALLOWED + _GROWTH * other.attempts))

    def _solved(self, inputs: Vector, memory: _Memory) -> Solution:
        sizes = np.abs(inputs[: self.members * self.width])
        sizes = np.where((sizes > 1e-100) & (sizes < 1e100), sizes, 1.0)
        schedule, seeds = self._schedule(inputs), self._mixture * sizes[:, np.newaxis]
        integration = Integration(self.rates, schedule, inputs, self.members, len(self.owners))
        gaps = {own: np.abs(own.sizes.ravel() / sizes - 1).max(initial=0) for own in memory.recent if not own.failure}
        nearest = min(gaps, key=gaps.__getitem__, default=None)
        if nearest is None or gaps[nearest] > _NEARBY or not integration.follow(nearest.steps, seeds):
            integration.adapt(seeds, memory.allowed + 3 * len(schedule.middles))
            memory.note(integration)
        return Solution(self, integration, inputs.tobytes(), sizes.reshape(self.members, self.width))


class _Memory:
    """A trial point may not cost much more than the points before it, so one that runs wild is soon given up."""

    def __init__(self, limit: int) -> None:
        self.allowed, self._limit, self._most = limit, limit, 0
        self.recent: tuple[Solution, ...] = ()

    def note(self, integration: Integration) -> None:
        self._most = max(self._most, 0 if integration.failure else integration.attempts)
        self.allowed = min(self._limit, _LEAST_ALLOWED + _GROWTH * self._most)


class Solution:
    """Derivatives are by each member's own inputs, which come as a row for each member."""

    def __init__(self, integrator: Integrator, integration: Integration, key: bytes, sizes: Vector) -> None:
        self._integration, self._owners, self._shape = integration, integrator.owners, sizes.shape
        self._integrator, self.key, self.sizes = integrator, key, sizes
        self.steps, self.attempts = integration.steps, integration.attempts
        self.values, self.failure = integration.outputs[:, 0], integration.failure
        self._hessian: tuple[bytes, Vector] | None = None
        if integrator.width <= DIRECTIONS:
            self.jacobian = integration.outputs[:, 1 : 1 + integrator.width] / sizes[self._owners]

    def _units(self, columns: Any) -> Vector:
        members, width = self._shape
        return np.tile(1.0 * (np.arange(width)[:, np.newaxis] == np.arange(width)[columns]), (members, 1))

    @cached_property
    def jacobian(self) -> Vector:
        """A row for each output."""
        return self._integration.tangents(self._units(slice(None)))

    def gradient(self, weights: Vector, is_stored: bool) -> Vector:
        """With `is_stored`, the Jacobian and the Hessian are worth keeping."""
        if "jacobian" not in vars(self) and not (is_stored and self._shape[1] <= _MAX_FORWARD):
            return self._integration.adjoints(weights, self._units(slice(0))).reshape(self._shape)
        if self._shape[0] == 1:
            return (weights @ self.jacobian)[np.newaxis]
        np.add.at(gradient := np.zeros(self._shape), self._owners, weights[:, np.newaxis] * self.jacobian)
        return gradient

    def tangent(self, direction: Vector, is_stored: bool) -> Vector:
        if not is_stored:
            return self._integration.tangents(direction.reshape(-1, 1))[:, 0]
        return (
            self.jacobian @ direction[0] if len(direction) == 1 else np.vecdot(self.jacobian, direction[self._owners])
        )

    def hessian(self, weights: Vector) -> Vector:
        """Of weights·outputs, a matrix for each member."""
        key, last, (members, width) = weights.tobytes(), self._hessian, self._shape
        if last is None or last[0] != key:
            groups = (slice(first, first + DIRECTIONS) for first in range(0, width, DIRECTIONS))
            columns = (self._curvatures(weights, self._units(group)) for group in groups)
            matrices = np.hstack([np.empty((members * width, 0)), *columns]).reshape(members, width, width)
            last = self._hessian = key, (matrices + matrices.mT) / 2
        return last[1]

    def hessian_product(self, weights: Vector, direction: Vector, is_stored: bool) -> Vector:
        if is_stored:
            return (self.hessian(weights) @ direction[..., np.newaxis])[..., 0]
        return self._curvatures(weights, direction.reshape(-1, 1)).reshape(self._shape)

    def _curvatures(self, weights: Vector, directions: Vector) -> Vector:
        """The Hessian's product with each column."""
        if not self._integrator.rates.has_kinks:
            return self._integration.adjoints(weights, directions)[:, 1:]
        return np.column_stack([self._differenced(weights, direction) for direction in directions.T])

    def _differenced(self, weights: Vector, direction: Vector) -> Vector:
        """Where a state crosses a kink, part of the curvature lies in the move of the crossing, which no step shows."""
        if not (reach := np.abs(direction / self.sizes.ravel()).max(initial=0)):
            return direction
        step, gradients = np.cbrt(self._integrator.rates.tolerance) / reach, []
        for side in (step, -step):
            inputs = np.frombuffer(self.key).copy()
            inputs[: len(direction)] += side * direction
            gradients.append(self._integrator.beside(inputs, self).gradient(weights, False).ravel())
        finite = [own for own in gradients if np.isfinite(own).all()]
        if len(finite) == 1:  # at the edge of the domain
            here = self.gradient(weights, False).ravel()
            return (finite[0] - here) / (step if finite[0] is gradients[0] else -step)
        return (gradients[0] - gradients[1]) / (2 * step)
