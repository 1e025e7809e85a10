"""Speeding up a crawl. In a long curved valley each step is short, but together they show where the valley leads."""

from __future__ import annotations

import itertools
from collections import deque

import numpy as np

from symopt.engines.methods.trust_region.iteration import Policy, TrustRegion
from symopt.engines.noise import NEGLIGIBLE, least_noise
from symopt.engines.outcome import Resumable, Steps, Stop
from symopt.engines.scaling import scale
from symopt.engines.start import is_usable
from symopt.engines.state import Point, Run, Step

_FIRST_CHECK = 40  # iterations; most solves are over by then
_WINDOW = 10  # iterations between checks, doubled after each extrapolation that fails
_MAX_PAUSE = 80
_CORRECTIONS = 12
_STAGNATED = Stop("progress has died away")


def extrapolated_steps(run: Run, point: Point, start: Point, policy: Policy) -> Steps:
    """Trust-region steps, with a check now and then on what the last ones have achieved."""
    region = TrustRegion(run, start.x, policy)
    steps, marks = Resumable(region.steps(point)), deque([point], maxlen=2)
    due, pause, reach = _FIRST_CHECK, _WINDOW, 2.0
    while step := next(steps, None):
        yield step
        point, due = step.point, due - 1
        if due % _WINDOW == 0 and due <= _WINDOW:
            marks.append(point)
        if due > 0:
            continue
        if has_stagnated(marks[-2], point, start):
            return _STAGNATED
        ahead = extrapolation(region, marks[-2], point, reach) if policy.extrapolates else None
        if ahead is None:
            pause, reach = min(2 * pause, _MAX_PAUSE) if reach == 1 else _WINDOW, max(reach / 2, 1.0)
        else:
            pause, reach, point = _WINDOW, 2 * reach, ahead
            steps = Resumable(region.steps(point))
            marks.append(point)
            yield Step(point)
        due = pause
    return steps.end


def has_stagnated(mark: Point, point: Point, start: Point) -> bool:
    """Whether the last steps have changed neither f nor x by anything that matters on the scale of the whole solve."""
    gain = mark.f - point.f
    still = bool((np.abs(point.x - mark.x) <= 1e-6 * scale(point.x, start.x)).all())
    return gain <= max(NEGLIGIBLE / 100 * (start.f - point.f), least_noise(point.f)) and (still or gain <= 0)


def extrapolation(region: TrustRegion, mark: Point, point: Point, reach: float) -> Point | None:
    """Carry the movement since `mark` on. None unless that gains half as much again as the steps did."""
    run, stride, best = region.run, point.x - mark.x, point
    while is_usable(trial := run.at(point.x + reach * stride)) and trial.f < best.f:
        if reach >= 1e100:
            break
        best, reach = trial, 4 * reach
    if best is point and is_usable(trial):
        best = back_to_the_valley(region, trial, point)
    return best if point.f - best.f > max(0.5 * (mark.f - point.f), least_noise(point.f)) else None


def back_to_the_valley(region: TrustRegion, trial: Point, best: Point) -> Point:
    """A straight line leaves a curved valley, and a few steps from there come down further along it."""
    for step in itertools.islice(region.loosened().steps(trial), _CORRECTIONS):
        best = step.point if step.point.f < best.f else best
    return best
