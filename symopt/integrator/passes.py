"""Going through a schedule: forward for the values and their tangents, and back for the adjoints and theirs."""

from __future__ import annotations

import math

from symopt.integrator.errors import note_peaks
from symopt.integrator.explicit import explicit_adjoint, explicit_step
from symopt.integrator.rates import UNITS, copy
from symopt.integrator.stepping import adapt, follow
from symopt.integrator.workspace import Action, Clock, Ending, Workspace

_ROUNDINGS, _NEAR_ZERO = 1e-15, 1e-50  # of the time; and of the interval, in place of a time of 0
_AS_ZERO = 1e-12  # of the largest initial value: a smaller one says nothing of its state's size


def forward(w: Workspace) -> int:
    """With steps that adapt, or else with those of the record."""
    while w.action < w.actions:
        action = w.table[3 * w.action]
        a = w.table[3 * w.action + 1]
        b = w.table[3 * w.action + 2]
        slots = w.y if a < w.states else w.frame
        if action == Action.ADVANCE:
            set_clock(w, w.action)
            ending = advance(w)
            if ending != Ending.DONE:
                return ending
        elif action == Action.READ:
            w.outputs[b] = slots[a]
        elif action == Action.ADD:
            slots[a] += w.inputs[b]
        elif action == Action.SET:
            if w.is_kept:
                w.overwritten[w.action] = slots[a]
            slots[a] = w.inputs[b]
        elif w.is_adaptive:
            begin(w, a)
        w.ends[w.action] = w.step
        w.action += 1
        w.fraction = 0.0
        w.stalls = 0
    return Ending.DONE


def advance(w: Workspace) -> int:
    if w.is_guided:
        return follow(w)
    if w.is_adaptive:
        return adapt(w)
    return replay(w)


def set_clock(w: Workspace, action: int) -> None:
    start = w.inputs[w.table[3 * action + 1]]
    w.frame[w.states + Clock.START] = start
    w.frame[w.states + Clock.LENGTH] = w.inputs[w.table[3 * action + 2]] - start
    w.frame[w.states + Clock.MIDDLE] = w.middles[action] * UNITS[0]
    length = abs(w.frame[w.states + Clock.LENGTH, 0])
    w.margin = min(0.5, _ROUNDINGS * (abs(start[0]) + length * _NEAR_ZERO) / (length + 1e-300))


def begin(w: Workspace, member: int) -> None:
    w.first = member * (w.states + 1)
    w.wish = w.longest
    w.is_stiff = 0
    w.stiff_checks = 0
    note_peaks(w)
    for k in range(w.states):
        if abs(w.y[k, 0]) > _AS_ZERO * w.peaks[w.first + w.states, 0]:
            w.limits[w.first + k] = abs(w.y[k, 0])


def repeat_step(w: Workspace, step: int) -> None:
    w.iterations = math.floor(w.record[3 * step + 2])
    w.attempts += 1
    if w.iterations:
        w.implicit_step(w, w.record[3 * step], w.record[3 * step + 1], 0)
        w.attempts += w.break_even
    else:
        explicit_step(w, w.record[3 * step], w.record[3 * step + 1])


def replay(w: Workspace) -> int:
    while w.step < w.ends[w.action]:
        if w.attempts >= w.pause:
            return Ending.PAUSED
        if w.is_kept:
            copy(w.checkpoints[w.step * w.states :], w.y, w.states)
        repeat_step(w, w.step)
        copy(w.y, w.new, w.states)
        w.step += 1
    return Ending.DONE


def backward(w: Workspace) -> int:
    """From the end of a forward pass that kept its checkpoints."""
    while w.action > 0:
        last = w.action - 1
        action = w.table[3 * last]
        a = w.table[3 * last + 1]
        b = w.table[3 * last + 2]
        adjoints = w.adjoint if a < w.states else w.adjoint_frame
        if action == Action.ADVANCE:
            set_clock(w, last)
            if unwind(w, w.ends[last - 1]) != Ending.DONE:
                return Ending.PAUSED
            clock = w.adjoint_frame[w.states :]
            w.input_adjoints[a] += clock[Clock.START] - clock[Clock.LENGTH]
            w.input_adjoints[b] += clock[Clock.LENGTH]
            clock[Clock.START] = 0.0
            clock[Clock.LENGTH] = 0.0
        elif action == Action.READ:
            adjoints[a] += w.outputs[b]
        elif action != Action.BEGIN:
            w.input_adjoints[b] += adjoints[a]
        if action == Action.SET:
            adjoints[a] = 0.0
            w.frame[a] = w.overwritten[last]
        w.action = last
    return Ending.DONE


def unwind(w: Workspace, first: int) -> int:
    while w.step > first:
        if w.attempts >= w.pause:
            return Ending.PAUSED
        w.step -= 1
        copy(w.y, w.checkpoints[w.step * w.states :], w.states)
        repeat_step(w, w.step)
        if w.iterations:
            w.implicit_step(w, w.record[3 * w.step], w.record[3 * w.step + 1], 1)
        else:
            explicit_adjoint(w, w.record[3 * w.step], w.record[3 * w.step + 1])
    return Ending.DONE
