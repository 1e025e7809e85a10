"""The tests by which `judge` finds a strict minimum, on many points at once. Any doubt is left to it."""

from __future__ import annotations

import numpy as np

from symopt.engines.methods.stacked.iteration import Evaluate, Iterates
from symopt.engines.scaling import is_vanishing
from symopt.engines.verdict.look_ahead import FIRST_REACH, LEAST_STEP, turns_as_predicted
from symopt.engines.verdict.second_order import STEADY, SURELY_DEFINITE
from symopt.linalg.eigen import irregular
from symopt.linalg.stacked import StackedFactors, dots
from symopt.vectors import EPS, Mask, Vector


def is_optimal(evaluate: Evaluate, own: Iterates) -> Mask:
    """One more evaluation, some way along Newton's step, must bear out the Hessian."""
    every, shake = np.arange(len(own.sets)), EPS * irregular(len(own.x))[:, np.newaxis] * own.x
    step = np.where(own.step.any(axis=0), own.step, shake)
    unit = step / np.abs(step).max(axis=0)
    pushed = dots(own.matrix, unit[:, np.newaxis])
    main = np.abs(pushed * unit).argmax(axis=0)
    move = FIRST_REACH * np.fmax(1.0, LEAST_STEP * np.abs(own.x[main, every] / step[main, every])) * step
    f, g, beyond = evaluate(own.x + move, own.sets, True)
    turn = dots(g - own.g, unit) / dots(pushed, move)
    turns = np.isfinite(f) & (dots(g, unit) > 0) & turns_as_predicted(turn)
    may_go_on = ((own.x != 0) & is_vanishing(own.x, own.origin)).any(axis=0)  # to a minimum far below its start
    return turns & _is_definite(own, beyond) & ~may_go_on


def _is_definite(own: Iterates, beyond: Vector) -> Mask:
    """Beside a line of minima, the lowest eigenvalue is positive only by the error in x, and so is another `beyond`."""
    holds = StackedFactors(own.matrix, -SURELY_DEFINITE * own.weights).is_definite
    least, most = STEADY
    for margin in (beyond - least * own.matrix, most * own.matrix - beyond):
        holds &= StackedFactors(margin).is_definite
    return holds
