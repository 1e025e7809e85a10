"""Choosing the steps over one interval, and the method for each."""

from __future__ import annotations

import math

from symopt.integrator.errors import SLACK, note_peaks
from symopt.integrator.explicit import explicit_error, explicit_step, stiffness
from symopt.integrator.rates import copy
from symopt.integrator.workspace import Clock, Ending, Workspace

_SAFETY, _MOST_GROWTH, _MOST_CUT = 0.87, 5.0, 0.1
_PER_OCTAVE = 4
_STALLED, _MAX_STALLS = 1e-9, 3000  # a step against the way already gone; and how many such may follow one another
_STIFF = 2.0  # h times the fastest rate. Stability ends at 6, and a mode that is still resolved gives about 0.3
_MANY_STEPS = 300  # of this length in the whole span; fewer cost less than compiling the implicit method
_CHECK_EVERY, _FIRST_CHECKS = 4, 3


def adapt(w: Workspace) -> int:
    length = w.frame[w.states + Clock.LENGTH, 0]
    while w.fraction < 1:
        if w.attempts >= w.pause:
            return Ending.PAUSED
        if w.stiff_checks >= _FIRST_CHECKS and not w.break_even:
            return Ending.STIFF
        left = 1 - w.fraction
        h = left
        if w.wish < left * length:
            h = min(on_the_ladder(max(w.wish / length, w.shortest / 2)), left / 2)
        w.iterations = 0
        factor = attempt(w, h)
        wish = h * length * factor
        w.wish = wish if factor < 1 else min(w.longest, max(w.wish, wish))
        if w.ratio <= 1:
            accept(w, h)
            w.fraction = 1.0 if h == left else w.fraction + h
        if w.stalls > _MAX_STALLS or (w.ratio > 1 and (h < w.shortest or wish == 0)):
            return Ending.COLLAPSED
    return Ending.DONE


def follow(w: Workspace) -> int:
    """Take the steps that suited a point nearby, as long as they suit this one."""
    while w.step < w.ends[w.action]:
        if w.attempts >= w.pause:
            return Ending.PAUSED
        w.fraction = w.record[3 * w.step]
        w.iterations = math.floor(w.record[3 * w.step + 2])
        w.is_stiff = w.iterations > 0
        attempt(w, w.record[3 * w.step + 1])
        if not w.ratio <= SLACK:
            return Ending.MISGUIDED
        accept(w, w.record[3 * w.step + 1])
    return Ending.DONE


def on_the_ladder(h: float) -> float:
    """Steps come from a fixed set of lengths, so a small move of the variables leaves them all as they were. The
    value is then a smooth function, whose exact derivatives are those of the steps."""
    return math.exp2(math.floor(_PER_OCTAVE * math.log2(h)) / _PER_OCTAVE)


def attempt(w: Workspace, h: float) -> float:
    """Gives the factor for the next step's length."""
    w.attempts += 1
    order = 8
    if w.is_stiff:
        w.implicit_step(w, w.fraction, h, 0)
        w.attempts += w.break_even
        order = 6
    else:
        explicit_step(w, w.fraction, h)
        w.ratio = explicit_error(w, h) / w.tolerance
    return max(_MOST_CUT, min(_MOST_GROWTH, _SAFETY * math.pow(w.ratio + 1e-30, -1 / order)))


def accept(w: Workspace, h: float) -> None:
    w.record[3 * w.step] = w.fraction
    w.record[3 * w.step + 1] = h
    w.record[3 * w.step + 2] = w.iterations
    w.step += 1
    w.stalls = w.stalls + 1 if h < _STALLED * w.fraction else 0
    if w.iterations + w.is_guided == 0 and w.step % _CHECK_EVERY == 0:
        watch_stiffness(w, h)
    copy(w.y, w.new, w.states)
    note_peaks(w)


def watch_stiffness(w: Workspace, h: float) -> None:
    """Turn to the implicit method once stability has cost as much as one of its steps, if it has room to gain."""
    is_many = w.span > _MANY_STEPS * h * w.frame[w.states + Clock.LENGTH, 0]
    if stiffness(w, w.fraction + h, h) < _STIFF:
        w.stiff_checks = max(0, w.stiff_checks - 1)
    elif is_many and 1 - w.fraction > h * max(w.break_even, _CHECK_EVERY):
        w.stiff_checks += 1
    if w.break_even and _CHECK_EVERY * (w.stiff_checks - _FIRST_CHECKS) >= w.break_even:
        w.is_stiff = 1
        w.stiff_checks = 0
