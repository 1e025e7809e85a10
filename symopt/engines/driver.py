"""The loop around every engine: limits, the callback, the trace, and the best point so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symopt.engines.state import Duals, Engine, Point, Run, Status, Step, Verdict
from symopt.runtime.limits import OutOfTime
from symopt.vectors import Vector

_MAX_TRACED_VARIABLES = 1000  # above this a trace keeps no points, or it would outgrow memory


@dataclass(frozen=True)
class Iteration:
    """One row of a trace, and what a callback is given. Row 0 is the start.

    `gradient_norm` is ‖projected gradient‖∞, `step_norm` is ‖x − previous x‖₂, `step_length` the line search's α,
    `cosine` that of the angle between the step and the negative gradient before it, and `efficiency` the decrease
    over (gᵀs/‖s‖)². In a trace, `x` is None for models of more than 1000 unknowns. Under constraints, the gradient in
    `gradient_norm` is the Lagrangian's, and `violation` is the largest.
    """

    nit: int
    x: Vector | None
    fun: float
    gradient_norm: float
    step_norm: float
    step_length: float
    cosine: float
    efficiency: float
    nfev: int
    seconds: float
    violation: float = 0.0


# Returning True, or raising StopIteration, ends the solve.
Callback = Callable[[Iteration], bool | None]


class Outcome(NamedTuple):
    point: Point
    verdict: Verdict
    nit: int
    trace: list[Iteration] | None
    duals: Duals | None = None


def drive(
    engine: Engine,
    run: Run,
    start: Point,
    max_iter: int,
    callback: Callback | None = None,
    trace: bool = False,
    duals: Duals | None = None,
) -> Outcome:
    """Run `engine` from `start`, which has `duals` if there are constraints. Rows are in the user's sign.

    Call it under `np.errstate(all="ignore")`.
    """
    began = time.perf_counter()
    last = best = Step(start, math.nan, duals)
    run.first = start
    nit = 0

    def describe(step: Step, before: Point, keep_x: bool) -> Iteration:
        moved = step.point.x - before.x
        distance, slope = np.linalg.norm(moved), before.g @ moved
        gradient = run.projected_gradient(step.point) if step.duals is None else step.duals.residual
        return Iteration(
            nit=nit,
            x=step.point.x.copy() if keep_x else None,
            fun=run.sign * step.point.f,
            gradient_norm=float(np.abs(gradient).max(initial=0)),
            step_norm=float(distance),
            step_length=step.length,
            cosine=float(-slope / (distance * np.linalg.norm(before.g))),
            efficiency=float((before.f - step.point.f) * (distance / slope) ** 2),
            nfev=run.nfev,
            seconds=time.perf_counter() - began,
            violation=0.0 if step.duals is None else step.duals.violation,
        )

    keep_x = len(start.x) <= _MAX_TRACED_VARIABLES
    steps = engine.iterate(run, start)
    rows = [describe(last, start, keep_x)] if trace else None
    try:
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                return Outcome(last.point, end.value, nit, rows, last.duals)
            if nit >= max_iter:  # only now: the engine may have converged at the last permitted step
                verdict = Verdict(Status.ITERATION_LIMIT, f"Stopped at the limit of {max_iter} iterations.")
                break
            before, last, nit = last.point, step, nit + 1
            if step.rank <= best.rank:
                best = step
            if rows is not None:
                rows.append(describe(step, before, keep_x))
            if callback is not None and _asks_to_stop(callback, describe(step, before, True)):
                verdict = Verdict(Status.INTERRUPTED, f"Stopped by the callback after {nit} iterations.")
                break
            del before  # whose gradient may be 100 MB
    except OutOfTime:
        verdict = Verdict(Status.TIME_LIMIT, f"Stopped at the time limit after {nit} iterations.")
    except KeyboardInterrupt:
        verdict = Verdict(Status.INTERRUPTED, f"Interrupted after {nit} iterations.")
    return Outcome(best.point, verdict, nit, rows, best.duals)


def _asks_to_stop(callback: Callback, iteration: Iteration) -> bool:
    try:
        answer = callback(iteration)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
