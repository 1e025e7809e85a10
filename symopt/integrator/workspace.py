"""All that one pass reads and writes, so that it can pause and go on."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from symopt.backends.loops import JetRoutine
from symopt.jit.subset import Ints, Jets, Reals

_UNSET: Any = None  # an array that this pass does not touch


class Action(IntEnum):
    """A row of a schedule has two operands, a and b. A slot is a state or a held value."""

    SET = 0  # slot a to input b
    ADD = 1  # input b to slot a
    READ = 2  # slot a into output b
    ADVANCE = 3  # from the time in input a to that in input b
    BEGIN = 4  # member a has its initial values
    STOP = 5  # nothing: it only ends an interval


class Clock(IntEnum):
    """The first held values. Each interval is integrated from 0 to 1, so that its ends can be differentiated."""

    FRACTION = 0
    START = 1
    LENGTH = 2
    MIDDLE = 3  # at which branches on the time are decided


class Ending(IntEnum):
    DONE = 0
    PAUSED = 1
    STIFF = 2  # the implicit method is wanted, and has not been set up
    COLLAPSED = 3  # no step is short enough
    MISGUIDED = 4  # a step of the record is too long here


@dataclass
class Workspace:
    # The system. A frame holds the states, the held values, and then what the rates compute.
    states: int
    variables: int
    size: int
    rows: Ints  # where the rate of each state lies in a frame
    data: Reals
    rates: JetRoutine
    tolerance: float
    # The schedule
    actions: int
    table: Ints  # an action, a and b in each row of three
    middles: Reals
    inputs: Jets
    outputs: Jets  # or their weights, in a backward pass
    # The steps
    ends: Ints  # for each action, the number of steps up to its end
    record: Reals  # the start, the length and the Newton iterations of each
    # Scratch
    frame: Jets
    y: Jets
    new: Jets
    error: Jets
    weights: Jets  # the reciprocal of each state's size
    points: Jets  # by stage
    slopes: Jets
    # The control of the error
    is_adaptive: int = 0
    has_kinks: int = 0
    is_guided: int = 0  # the steps are those of the record, and their errors are only checked
    peaks: Jets = _UNSET  # by member and state, then one for the whole member
    limits: Reals = _UNSET  # by member and state: other states count as no larger than this
    first: int = 0  # of the present member, in those two
    span: float = 0.0  # of the whole integration, in time
    longest: float = math.inf  # step
    shortest: float = 0.0  # of an interval: if such a step fails too, so does the pass
    wish: float = math.inf
    ratio: float = 0.0  # of the last error to the tolerance
    # The implicit method
    implicit_step: Any = None
    break_even: int = 0  # explicit steps that cost as much as an implicit one
    stiff_checks: int = 0
    is_stiff: int = 0
    iterations: int = 0
    band: int = 0
    order: Ints = _UNSET  # of each state, in the banded matrices
    places: Ints = _UNSET  # by transformed stage and state, in `sides`
    probe: Jets = _UNSET  # a frame
    jacobian: Reals = _UNSET
    factors: Reals = _UNSET
    pivots: Ints = _UNSET
    sides: Jets = _UNSET
    increments: Jets = _UNSET
    # The way back
    is_kept: int = 0
    adjoint_rates: Any = None
    checkpoints: Jets = _UNSET  # the states before each step
    overwritten: Jets = _UNSET  # by action
    adjoint: Jets = _UNSET  # of the states
    adjoint_frame: Jets = _UNSET
    input_adjoints: Jets = _UNSET
    # Progress
    action: int = 0
    fraction: float = 0.0  # of the present interval
    step: int = 0
    margin: float = 0.0  # the share of it that is a few roundings of the time
    stalls: int = 0  # the latest steps that hardly moved the time
    attempts: int = 0
    pause: int = 0  # at this many
