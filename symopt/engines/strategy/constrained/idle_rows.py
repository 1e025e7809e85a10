"""A constraint that is never active must change no verdict, so a solve goes without its rows until it meets one."""

from __future__ import annotations

import itertools
from collections.abc import Generator
from functools import partial

import numpy as np

from symopt.engines.constraints.nlp import Nlp, Sample
from symopt.engines.history import FAR, way_from
from symopt.engines.outcome import Outcome, Resumable
from symopt.engines.scaling import scale
from symopt.engines.start import usable_start
from symopt.engines.state import Status, Step
from symopt.engines.strategy.auto import Auto
from symopt.engines.strategy.schedule import relayed
from symopt.vectors import Vector

_FACTORS = np.geomspace(2, FAR, 50)  # of the way that the variables have come


def may_be_idle(nlp: Nlp, x: Vector) -> bool:
    """Rows that were bounds in disguise are gone already."""
    return not nlp.run.is_system and (not nlp.kept.any() or (nlp.is_small and _is_inside(nlp, x)))


def with_bounds_alone(nlp: Nlp, x: Vector) -> Generator[Step, None, Outcome | None]:
    """None if a step leaves the rows, or if they would stop the variables from running away."""
    with nlp.run.nested(nlp.run.objective, nlp.bounds.if_any()) as inner:
        inner.gtol, inner.first = nlp.run.gtol, usable_start(inner, x)
        steps = Resumable(relayed(nlp.run, inner, Auto().iterate(inner, inner.first), partial(_with_duals, nlp)))
        yield from itertools.takewhile(lambda step: _is_inside(nlp, step.point.x), steps)
    if steps.end is None or not _is_inside(nlp, end := steps.end.point.x):
        return None
    return steps.end if steps.end.status is not Status.UNBOUNDED or _is_open(nlp, x, end) else None


def _is_inside(nlp: Nlp, x: Vector) -> bool:
    c = nlp.rows(x)
    return bool(((nlp.limits.lower < c) & (c < nlp.limits.upper)).all(where=nlp.kept))


def _is_open(nlp: Nlp, start: Vector, x: Vector) -> bool:
    """Whether the rows hold however far the variables go on, along a line or as powers of one another."""
    if not nlp.kept.any():
        return True
    powers = np.log(np.maximum(np.abs(x) / scale(start), 1))
    ways = [x + factor * way for factor in _FACTORS for way in (x - start, way_from(start, x))]
    ways += [x * factor ** (powers / (powers.max() or 1)) for factor in _FACTORS]
    return bool((x != start).any()) and all(_is_inside(nlp, nlp.bounds.project(way)) for way in ways)


def _with_duals(nlp: Nlp, step: Step) -> Step:
    (x, f, g), factor = step.point, nlp.objective_scale
    sample = Sample(x, factor * f, factor * g, nlp.rows(x), nlp.jacobian(x))
    return nlp.step(sample, np.zeros(nlp.m), -sample.g * ~nlp.bounds.free(step.point), step.length)
