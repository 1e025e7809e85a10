"""The search from many starts."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symopt.engines.state import Status, Verdict
from symopt.errors import ModelError
from symopt.many.sampling import drawn_start
from symopt.many.tally import Basin, Tally
from symopt.many.workers import OnRun, answers, jobs_for
from symopt.protocol import Vector
from symopt.solving import Solution

if TYPE_CHECKING:
    from symopt.model import Model


class Found(NamedTuple):
    """The best run, and the distinct minima if there were many runs."""

    solution: Solution
    basins: list[Basin] | None = None


def search(model: Model, centre: Vector, settings: dict[str, Any], on_run: OnRun | None = None) -> Found:
    began, total = time.perf_counter(), settings["starts"]
    deadline = time.time() + settings.get("time_limit", math.inf)  # on the one clock that other processes share
    task = partial(_from_start, centre, settings, deadline)
    lower, upper = model.bounds
    with np.errstate(all="ignore"):
        tally, stop = Tally(centre, upper - lower, model.value(centre)), None
    try:
        with closing(answers(task, model, range(total), jobs_for(settings))) as arriving:
            for answer in arriving:
                tally.add(answer)
                if on_run:
                    on_run(tally.runs, total)
                if stop := _reason_to_stop(tally, total, deadline):
                    break
    except KeyboardInterrupt:
        if tally.best is None:
            raise
        stop = Status.INTERRUPTED
    return Found(_summed_up(tally, total, stop, time.perf_counter() - began), tally.ranked())


def _from_start(centre: Vector, settings: Mapping[str, Any], deadline: float, model: Model, number: int) -> Solution:
    start = drawn_start(model, centre, settings.get("seed", 0), number)
    return model._solution(start, {**settings, "time_limit": max(0.0, deadline - time.time())})


def _reason_to_stop(tally: Tally, total: int, deadline: float) -> Status | None:
    if tally.endings[Status.INTERRUPTED]:
        return Status.INTERRUPTED
    if tally.endings[Status.TIME_LIMIT] or (tally.runs < total and time.time() > deadline):
        return Status.TIME_LIMIT
    return None


def _summed_up(tally: Tally, total: int, stop: Status | None, seconds: float) -> Solution:
    """The best run, with the evaluations and the time of them all."""
    if (best := tally.best) is None:
        raise tally.failures[0]
    outcome = best.outcome
    if stop is not None:
        how = "Interrupted" if stop is Status.INTERRUPTED else "Stopped at the time limit"
        ending = f"The best run ended as {outcome.verdict.status}."
        outcome = outcome._replace(verdict=Verdict(stop, f"{how} after {tally.runs:,} of {total:,} starts. {ending}"))
    nfev, njev, nhev = map(int, tally.evaluations)
    return Solution(outcome, best.method, nfev, njev, nhev, seconds, (*best.warnings, *_setbacks(tally, stop)))


def _setbacks(tally: Tally, stop: Status | None) -> list[str]:
    unsolved = {status: count for status, count in tally.endings.items() if not status.success and status is not stop}
    found = []
    if unsolved:
        endings = ", ".join(f"{count:,} {status}" for status, count in unsolved.items())
        found.append(f"{sum(unsolved.values()):,} of {tally.runs:,} starts led to no optimum ({endings}).")
    if failures := tally.failures:
        found.append(f"{len(failures):,} of {tally.runs:,} starts failed. The first: {_one_line(failures[0])}")
    return found


def _one_line(error: ModelError) -> str:
    return error.message.partition("\n")[0]
