"""From events in any order to the table of actions that a pass goes through."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symopt.integrator.workspace import Action
from symopt.ir.index_sets import Integers
from symopt.vectors import EPS, Vector

AT_THE_START = -1  # in place of a time
# Gives the members and the times of further stops between two times.
FindStops = Callable[[float, float], tuple[Integers, Vector]]


class Events(NamedTuple):
    """An element for each event. `time` is the number of an input, and `a` and `b` are as `Action` says."""

    member: Integers
    time: Integers
    action: Integers
    a: Integers
    b: Integers

    @staticmethod
    def of(member: Integers, *others: Integers | int) -> Events:
        return Events(member, *(np.broadcast_to(own, member.shape) for own in others))

    @staticmethod
    def joined(*parts: Events) -> Events:
        return Events(*map(np.concatenate, zip(*parts)))


class Schedule(NamedTuple):
    table: Integers
    middles: Vector
    stops: Vector  # that were found; they are numbered as further inputs
    span: float  # of the longest member


def scheduled(events: Events, inputs: Vector, starts: Integers, varying: int, find_stops: FindStops | None) -> Schedule:
    """`starts` has the input at which each member starts, and the first `varying` inputs depend on variables.

    What lies before a member's start happens there, but is not read. At one time, states are read last.
    """
    is_read, begins = events.action == Action.READ, inputs[starts]
    ends, read_at = np.full(len(starts), -math.inf), inputs[events.time[is_read]]
    np.maximum.at(ends, events.member[is_read], np.where(np.isfinite(read_at), read_at, -math.inf))
    ends = _just_after(ends)
    is_run, stops = np.isfinite(begins) & (begins <= ends), np.empty(0)
    if find_stops is not None and is_run.any():
        members, stops = find_stops(begins[is_run].min(), ends[is_run].max())
        events = Events.joined(events, Events.of(members, len(inputs) + np.arange(len(stops)), Action.STOP, 0, 0))
        inputs = np.append(inputs, stops)
    events = Events.joined(events, Events.of(own := np.arange(len(starts)), AT_THE_START, Action.BEGIN, own, 0))
    member, time, action, a, b = events
    is_read, is_early = action == Action.READ, (time == AT_THE_START) | (inputs[time] < begins[member])
    time = np.where(is_early, starts[member], time)
    kept = np.flatnonzero(is_run[member] & (inputs[time] <= ends[member]) & ~(is_read & is_early))
    phase = np.select([is_early, is_read, time < varying], [0, 3, 1], 2)
    order = np.where(is_read, _just_after(inputs[time]), inputs[time])
    kept = kept[np.lexsort((phase[kept], order[kept], member[kept]))]
    member, time, phase = member[kept], time[kept], phase[kept]
    at, before = inputs[time], np.roll(time, 1)
    # Two times that are equal now may move apart, so the empty interval between them has a derivative.
    moves = (at > inputs[before]) | ((time != before) & (np.minimum(time, before) < varying))
    rows, is_taken = np.empty((len(kept), 2, 3), np.int64), np.empty((len(kept), 2), bool)
    rows[:, 0, 0], rows[:, 0, 1], rows[:, 0, 2], is_taken[:, 0] = Action.ADVANCE, before, time, moves & (phase > 0)
    rows[:, 1, 0], rows[:, 1, 1], rows[:, 1, 2] = action[kept], a[kept], b[kept]
    is_taken[:, 1] = action[kept] != Action.STOP
    beside = np.nextafter(at, np.where(phase == 1, -math.inf, math.inf))
    middles = np.repeat(np.where(at <= inputs[before], beside, at / 2 + inputs[before] / 2), 2)[is_taken.ravel()]
    return Schedule(rows[is_taken].ravel(), middles, stops, float((ends - begins)[is_run].max(initial=0)))


def _just_after(times: Vector) -> Vector:
    """So that a jump at 3·0.1 comes before a reading at 0.3."""
    return times * (1 + 4 * EPS * np.sign(times))
