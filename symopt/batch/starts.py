"""The search from many starts."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from symopt.batch.minima import Basin, RunSummary
from symopt.batch.sampling import drawn_start
from symopt.batch.workers import OnRun, answers, jobs_for
from symopt.engines.outcome import Outcome
from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.task import solve_once
from symopt.vectors import Vector


def from_many_starts(
    model: CompiledModel, centre: Vector, settings: dict[str, Any], on_run: OnRun | None = None
) -> tuple[Outcome, list[Basin]]:
    """The best run, and the distinct minima."""
    began, total = time.perf_counter(), settings["starts"]
    deadline = time.time() + settings.get("time_limit", math.inf)  # on the one clock that other processes share
    task = partial(_from_start, centre, settings, deadline)
    lower, upper = model.unknowns.box
    with np.errstate(all="ignore"):
        summary, stop = RunSummary(centre, upper - lower, model.objective.value(centre)), None
    try:
        with closing(answers(task, model, range(total), jobs_for(settings))) as arriving:
            for answer in arriving:
                summary.add(answer)
                if on_run:
                    on_run(summary.runs, total)
                if stop := _reason_to_stop(summary, total, deadline):
                    break
    except KeyboardInterrupt:
        if summary.best is None:
            raise
        stop = Status.INTERRUPTED
    return _best_outcome(summary, total, stop, time.perf_counter() - began), summary.ranked()


def _from_start(
    centre: Vector, settings: Mapping[str, Any], deadline: float, model: CompiledModel, number: int
) -> Outcome:
    start = drawn_start(model, centre, settings.get("seed", 0), number)
    return solve_once(model.task, start, {**settings, "time_limit": max(0.0, deadline - time.time())})


def _reason_to_stop(summary: RunSummary, total: int, deadline: float) -> Status | None:
    if summary.endings[Status.INTERRUPTED]:
        return Status.INTERRUPTED
    if summary.endings[Status.TIME_LIMIT] or (summary.runs < total and time.time() > deadline):
        return Status.TIME_LIMIT
    return None


def _best_outcome(summary: RunSummary, total: int, stop: Status | None, seconds: float) -> Outcome:
    """The best run, with the evaluations and the time of them all."""
    if (best := summary.best) is None:
        raise summary.failures[0]
    if stop is not None:
        how = "Interrupted" if stop is Status.INTERRUPTED else "Stopped at the time limit"
        message = f"{how} after {summary.runs:,} of {total:,} starts. The best run ended as {best.status}."
        best = best._replace(status=stop, message=message, is_global=False)
    nfev, njev, nhev = map(int, summary.evaluations)
    return best._replace(nfev=nfev, njev=njev, nhev=nhev, seconds=seconds, warnings=tuple(_warnings(summary, stop)))


def _warnings(summary: RunSummary, stop: Status | None) -> list[str]:
    unsolved = {status: count for status, count in summary.endings.items() if not status.success and status is not stop}
    found = []
    if unsolved:
        endings = ", ".join(f"{count:,} {status}" for status, count in unsolved.items())
        found.append(f"{sum(unsolved.values()):,} of {summary.runs:,} starts led to no optimum ({endings}).")
    if failures := summary.failures:
        found.append(f"{len(failures):,} of {summary.runs:,} starts failed. The first: {_one_line(failures[0])}")
    return found


def _one_line(error: ModelError) -> str:
    return error.message.partition("\n")[0]
