"""The loop around every engine: limits, the callback, the trace, and the best point so far."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

import numpy as np

from symopt.engines.outcome import Engine, Iteration, Outcome
from symopt.engines.state import Duals, Point, Run, Status, Step
from symopt.runtime.limits import OutOfTime

_MAX_TRACED_VARIABLES = 1000  # above this a trace keeps no points, or it would outgrow memory


# Returning True, or raising StopIteration, ends the solve.
Callback = Callable[[Iteration], bool | None]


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
    outcome: Outcome | None = None
    try:
        while outcome is None:
            try:
                step = next(steps)
            except StopIteration as end:
                outcome = end.value
                step = end.value.step
                if nit >= max_iter or step.point.x is last.point.x or np.array_equal(step.point.x, last.point.x):
                    break  # else the trace would not end at the result, as when an earlier attempt was the best
            if nit >= max_iter:  # only now: the engine may have converged at the last permitted step
                status, message = Status.ITERATION_LIMIT, f"Stopped at the limit of {max_iter} iterations."
                break
            before, last, nit = last.point, step, nit + 1
            if step.rank <= best.rank:
                best = step
            if rows is not None:
                rows.append(describe(step, before, keep_x))
            if callback is not None and _asks_to_stop(callback, describe(step, before, True)):
                status, message = Status.INTERRUPTED, f"Stopped by the callback after {nit} iterations."
                break
            del before  # whose gradient may be 100 MB
    except OutOfTime:
        status, message = Status.TIME_LIMIT, f"Stopped at the time limit after {nit} iterations."
    except KeyboardInterrupt:
        status, message = Status.INTERRUPTED, f"Interrupted after {nit} iterations."
    return (outcome or Outcome(best.point, status, message, best.duals))._replace(nit=nit, trace=rows, lower=None)


def _asks_to_stop(callback: Callback, iteration: Iteration) -> bool:
    try:
        answer = callback(iteration)
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)
