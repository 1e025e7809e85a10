"""Joining a system to the plan around it: numbering its inputs, and listing its events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symopt.backends.loops import Buffer
from symopt.compiler.blocks import Block
from symopt.compiler.odes.system import LoweredSystem
from symopt.compiler.stages.ode import OdeStage, Places
from symopt.integrator.schedule import AT_THE_START, Events
from symopt.integrator.solutions import Integrator
from symopt.integrator.workspace import Action
from symopt.ir.index_sets import Integers
from symopt.ir.states import State


class Source(NamedTuple):
    """Where a number lies for each point of a scope, and the level by which they are known."""

    buffer: Buffer
    positions: Integers
    level: float


class Reading(NamedTuple):
    """Elements of a state at some times, which fill a block."""

    state: State
    places: Integers
    time: Source
    block: Block


class _Numbering:
    """A value that a member reads twice is one input, so that it takes one direction."""

    def __init__(self, sources: Sequence[tuple[Source, Integers]], members: int) -> None:
        """Each source comes with the member of each of its numbers."""
        varying = [(source.positions, own) for source, own in sources if source.buffer is Buffer.VALUES]
        self._stride = 1 + max((int(positions.max()) for positions, _ in varying), default=0)
        self._keys = np.unique(np.concatenate([np.empty(0, np.int64), *(self._key(*own) for own in varying)]))
        owners, positions = np.divmod(self._keys, self._stride)
        columns = np.arange(len(owners)) - np.searchsorted(owners, owners)
        self.varying = np.zeros((members, int(columns.max(initial=-1)) + 1), np.int64)
        self.varying[owners[columns == 0]] = positions[columns == 0, np.newaxis]  # a spare column has no events
        self.varying[owners, columns] = positions
        self._numbers = owners * self.varying.shape[1] + columns
        self.constants = [np.empty(0, np.int64)]

    def _key(self, positions: Integers, members: Integers) -> Integers:
        return members * self._stride + positions

    def __call__(self, source: Source, members: Integers) -> Integers:
        if source.buffer is Buffer.VALUES:
            return self._numbers[np.searchsorted(self._keys, self._key(source.positions, members))]
        first = self.varying.size + sum(map(len, self.constants))
        self.constants.append(source.positions)
        return first + np.arange(len(members))


def ode_stage(
    system: LoweredSystem,
    sources: Sequence[tuple[Source | None, Source | None]],
    readings: Sequence[Reading],
    variables: int,
) -> OdeStage:
    """`sources` has the amount and the time of each feed."""
    located = [system.layout.located(reading.state, reading.places) for reading in readings]
    every = [(source, feed.members) for feed, pair in zip(system.feeds, sources) for source in pair if source]
    every += [(reading.time, members) for reading, (members, _) in zip(readings, located)]
    numbered, events = _Numbering(every, system.layout.members), []
    for feed, (amount, time) in zip(system.feeds, sources):
        when, what = (numbered(own, feed.members) if own else AT_THE_START for own in (time, amount))
        events.append(Events.of(feed.members, when, feed.action, feed.slots, what))
    starts = (begins := events.pop(0)).time[np.unique(begins.member, return_index=True)[1]]
    outputs, places = 0, []
    for (state, elements, time, block), (members, slots) in zip(readings, located):
        when, rows = numbered(time, members), outputs + np.arange(block.size)
        events.append(Events.of(members, when, Action.READ, slots, rows))
        places.append(Places(state, elements, when, rows))
        outputs, block.support = outputs + block.size, min(numbered.varying.shape[1], variables)
    integrator = Integrator(system.rates, Events.joined(*events), starts, numbered.varying.shape[1], system.crossings)
    targets = np.concatenate([block.offset + np.arange(block.size) for *_, block in readings])
    inputs = numbered.varying, np.concatenate(numbered.constants)
    return OdeStage(integrator, *inputs, targets, system.layout, tuple(places), variables, readings[0].block.level)
