"""A solve from one start: choose the engine, find a start inside the domain, drive it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from symopt.engines.driver import drive
from symopt.engines.outcome import Engine, Outcome
from symopt.engines.registry import make_engine
from symopt.engines.start import usable_start
from symopt.engines.state import Point, Run, Status, Step
from symopt.errors import ModelError
from symopt.linalg.base import all_finite
from symopt.pipeline.rows import Rows
from symopt.pipeline.unknowns import Unknowns
from symopt.protocol import Constraints, Objective
from symopt.runtime.limits import OutOfTime, allowing
from symopt.runtime.memory import keeping_freed_memory
from symopt.runtime.threads import serial_blas
from symopt.vectors import Vector

_BLAS_THREADS_ABOVE = 20_000  # operations in a gradient; below this BLAS starts no threads of its own


class Task(NamedTuple):
    """What is to be solved. `objective` is to be minimised, and with `maximize` is minus the user's."""

    objective: Objective
    unknowns: Unknowns
    maximize: bool
    explain: Callable[[Vector], ModelError]  # why something is not finite at a start
    constraints: Constraints | None = None
    rows: Rows | None = None
    is_system: bool = False

    @property
    def tolerance(self) -> float:
        """Of its differential equations, or 0."""
        return max(part.structure.tolerance for part in (self.objective, self.constraints) if part is not None)

    def engine(self, method: Any, linesearch: Any, preconditioner: Any) -> Engine:
        structure, n, bounded = self.objective.structure, self.objective.n, self.unknowns.bounds is not None
        rows = None if self.constraints is None else self.constraints.structure
        return make_engine(
            method, linesearch, preconditioner, structure=structure, n=n, bounded=bounded, constraints=rows
        )

    def run(self, gtol: float | None = None) -> Run:
        run = Run(self.objective, self.unknowns.bounds, gtol)
        run.label, run.sign = self.unknowns.label, -1.0 if self.maximize else 1.0
        if self.rows is not None:
            run.constraints, run.row_label, run.is_system = self.constraints, self.rows.described, self.is_system
        return run

    def start(self, run: Run, x0: Vector) -> Step:
        """At `x0` or beside it, where all is finite."""
        if self.constraints is None:
            start = Step(usable_start(run, x0))
        else:
            from symopt.engines.constraints.start import constrained_start

            start = constrained_start(run, x0)
        if not math.isfinite(start.point.f) or (start.duals is not None and not all_finite(start.duals.values)):
            raise self.explain(x0)
        slopes = start.point.g if start.duals is None else start.duals.residual
        if not math.isfinite(slopes.dot(slopes)) and not (finite := np.isfinite(slopes)).all():
            name = self.unknowns.label(int(finite.argmin()))
            raise ModelError(f"the derivative by {name} is not finite at the start or near it; start somewhere else")
        return start


@contextmanager
def _tuned_process() -> Iterator[None]:
    with serial_blas(), keeping_freed_memory():
        yield


def solve_once(task: Task, x0: Vector, settings: Mapping[str, Any], multipliers: Any = None) -> Outcome:
    began, get, n = time.perf_counter(), settings.get, task.objective.n
    engine, run = task.engine(get("method"), get("linesearch"), get("preconditioner")), task.run(get("gtol"))
    if task.rows is not None and multipliers is not None and (earlier := task.rows.flat(multipliers)) is not None:
        run.multipliers = -run.sign * earlier
    is_small = n + (task.rows.m if task.rows else 0) <= 50 and run.structure.gradient_cost < _BLAS_THREADS_ABOVE
    deadline = began + get("time_limit", math.inf)
    with nullcontext() if is_small else _tuned_process(), np.errstate(all="ignore"), allowing(deadline):
        try:
            start = task.start(run, x0)
        except OutOfTime:
            start = None
        run.deadline = deadline
        if start is None:
            message = "Stopped at the time limit, before the start had been evaluated."
            outcome = Outcome(Point(x0.copy(), math.nan, np.full(n, math.nan)), Status.TIME_LIMIT, message)
        elif n or task.constraints is not None:
            max_iter = get("max_iter", max(20_000, min(10 * n, 200_000)))
            outcome = drive(engine, run, start.point, max_iter, get("callback"), bool(get("trace")), start.duals)
        else:
            outcome = Outcome(start.point, Status.OPTIMAL, "Every variable is fixed.")
    message, seconds = outcome.message, time.perf_counter() - began
    if outcome.status.success and task.tolerance:
        message += f" This holds for the equations as integrated, to {task.tolerance:g}."
    method = run.method or "none"
    return outcome._replace(
        message=message, method=method, nfev=run.nfev, njev=run.njev, nhev=run.nhev, seconds=seconds
    )
