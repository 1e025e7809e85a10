"""Telling a step that a kink has spoilt from one that was merely too long."""

from __future__ import annotations

from symopt.engines.methods.trust_region.model import LocalModel
from symopt.engines.start import is_usable
from symopt.engines.state import Point
from symopt.linalg.norms import length


def kink_evidence(model: LocalModel, trial: Point, is_exact: bool) -> float:
    """1 for a kink, and less than 0 against one.

    Over half of a step, a smooth gradient strays from its model by about a quarter of what it does over the whole. One
    that jumps strays by none of it, or by most.
    """
    run, point, step = model.run, model.point, trial.x - model.point.x
    if not (is_exact and is_usable(trial)):
        return 0.3
    change, free = model.face.whole.dot(step), 1 if model.face.free is None else model.face.free
    halfway = run.at(point.x + 0.5 * step)
    half, whole = (
        length((end.g - point.g - part * change) * free / model.weights, model.weights)
        for end, part in ((halfway, 0.5), (trial, 1.0))
    )
    return -0.7 if 0.02 * whole < half < 0.45 * whole else 1.0
