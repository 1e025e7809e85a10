"""Why an integration stopped short, from the workspace that it left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symopt.integrator.workspace import Clock, Workspace

_BLOWN_UP = 1e8  # times the largest input


class Failure(NamedTuple):
    member: int
    state: int
    time: float
    cause: str  # what follows the state's name, with a field for the time


def _failure(w: Workspace, state: int, cause: str) -> Failure:
    start, length = (w.frame[w.states + own, 0] for own in (Clock.START, Clock.LENGTH))
    return Failure(w.first // (w.states + 1), state, float(start + w.fraction * length), cause)


def _fastest(w: Workspace) -> int:
    return int(np.argmax(np.nan_to_num(np.abs(w.error[:, 0]) * w.weights[:, 0], nan=np.inf)))


def too_many_steps(w: Workspace) -> Failure:
    return _failure(w, _fastest(w), f"changes so quickly that {w.step:,} steps got only as far as t = {{:.6g}}")


def collapse(w: Workspace) -> Failure:
    values = np.abs(w.y[:, 0])
    if not (is_finite := np.isfinite(values)).all():
        return _failure(w, int(is_finite.argmin()), "is not finite at t = {:.6g}")
    given = np.abs(w.inputs[:, 0])
    if values.max() > _BLOWN_UP * given[np.isfinite(given)].max(initial=0):
        return _failure(w, int(values.argmax()), "grows without bound near t = {:.6g}")
    if not (is_finite := np.isfinite(w.slopes[:, 0])).all():
        state = int(is_finite.argmin()) % w.states
        return _failure(w, state, f"has no finite rate at t = {{:.6g}}, where it is {w.y[state, 0]:.6g}")
    state = _fastest(w)
    return _failure(w, state, f"changes too quickly to follow at t = {{:.6g}}, where it is {w.y[state, 0]:.6g}")
