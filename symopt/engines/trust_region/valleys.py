"""Speeding up a crawl. In a long curved valley each step is short, but together they show where the valley leads."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Generator

import numpy as np

from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Step
from symopt.engines.termination.first_order import NEGLIGIBLE
from symopt.engines.termination.noise import least_noise
from symopt.engines.trust_region.ending import Ending
from symopt.engines.trust_region.region import Policy, TrustRegion
from symopt.vectors import Vector

_PATIENCE = 40  # iterations before the first leap; most solves are over by then
_WINDOW = 10  # iterations between leaps, doubled after each that fails
_MAX_PAUSE = 80
_CORRECTIONS = 12
_SPENT = Ending("progress has died away")


def steps_and_leaps(run: Run, point: Point, start: Point, policy: Policy) -> Generator[Step, None, Ending]:
    region = TrustRegion(run, start.x, policy)
    steps, marks = region.steps(point), deque([point], maxlen=2)
    due, pause, reach = _PATIENCE, _WINDOW, 2.0
    while True:
        try:
            step = next(steps)
        except StopIteration as end:
            return end.value
        yield step
        before, point, due = point, step.point, due - 1
        if due % _WINDOW == 0 and due <= _WINDOW:
            marks.append(point)
        if due > 0:
            continue
        is_slight = marks[-2].f - point.f <= NEGLIGIBLE * (start.f - point.f)
        if _is_spent(marks[-2], point, start) or (is_slight and region.is_blind(point)):
            return _SPENT
        if np.linalg.norm(point.x - before.x) < 1e-5 * np.linalg.norm(point.x - marks[-2].x):
            due = _WINDOW  # the steps are shrinking fast, so the end is near
            continue
        landing = _leap(region, marks[-2], point, reach) if policy.bold else None
        if landing is None:
            pause, reach = min(2 * pause, _MAX_PAUSE) if reach == 1 else _WINDOW, max(reach / 2, 1.0)
        else:
            pause, reach, point = _WINDOW, 2 * reach, landing
            steps = region.steps(point)
            marks.append(point)
            yield Step(point)
        due = pause


def _is_spent(mark: Point, point: Point, start: Point) -> bool:
    """Whether the last steps have changed neither f nor x by anything that matters on the scale of the whole solve."""
    gain = mark.f - point.f
    size = np.maximum(np.abs(point.x), np.abs(point.x - start.x))
    still = bool((np.abs(point.x - mark.x) <= 1e-6 * size).all())
    return gain <= max(NEGLIGIBLE / 100 * (start.f - point.f), least_noise(point.f)) and (still or gain <= 0)


def _leap(region: TrustRegion, mark: Point, point: Point, reach: float) -> Point | None:
    """Carry the recent movement on, then drop back to the valley's floor. None unless that gains more than steps do."""
    run, stride = region.run, point.x - mark.x
    best = point
    while is_usable(trial := _ahead(run, point, reach * stride)) and trial.f < best.f and reach < 1e100:
        best, reach = trial, 4 * reach
    if best is point and is_usable(trial):
        for step in itertools.islice(region.loosened().steps(trial), _CORRECTIONS):
            best = step.point if step.point.f < best.f else best
    return best if point.f - best.f > max(0.5 * (mark.f - point.f), least_noise(point.f)) else None


def _ahead(run: Run, point: Point, move: Vector) -> Point:
    return run.evaluate(run.project(point.x + move))
