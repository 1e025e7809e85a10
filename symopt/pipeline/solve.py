"""One solve: choose the engine, find a start inside the domain, drive it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from symopt.engines.driver import Outcome, drive
from symopt.engines.registry import make_engine
from symopt.engines.start import usable_start
from symopt.engines.state import Run, Status, Verdict
from symopt.errors import ModelError
from symopt.pipeline.unknowns import Unknowns
from symopt.protocol import Objective
from symopt.threads import serial_blas
from symopt.vectors import Vector

_BLAS_THREADS_ABOVE = 20_000  # operations in a gradient; below this BLAS starts no threads of its own


class Solution(NamedTuple):
    """What a solve found, free of the model, and so cheap to send between processes."""

    outcome: Outcome
    method: str
    nfev: int
    njev: int
    nhev: int
    seconds: float
    warnings: tuple[str, ...]


def solve_once(
    objective: Objective,
    unknowns: Unknowns,
    x0: Vector,
    maximize: bool,
    settings: Mapping[str, Any],
    explain: Callable[[Vector], ModelError],
) -> Solution:
    """`objective` is to be minimised, and with `maximize` is minus the user's. `explain` says why it is
    not finite."""
    began, get, n, structure = time.perf_counter(), settings.get, objective.n, objective.structure
    choices = get("method"), get("linesearch"), get("preconditioner")
    engine = make_engine(*choices, structure=structure, n=n, bounded=unknowns.bounds is not None)
    run = Run(objective, unknowns.bounds, get("gtol"))
    run.label, run.sign = unknowns.label, -1.0 if maximize else 1.0
    is_small = n <= 50 and structure.gradient_cost < _BLAS_THREADS_ABOVE
    with nullcontext() if is_small else serial_blas(), np.errstate(all="ignore"):
        start = usable_start(run, x0)
        if not math.isfinite(start.f):
            raise explain(x0)
        if not math.isfinite(start.g.dot(start.g)) and not (finite := np.isfinite(start.g)).all():
            name = unknowns.label(int(finite.argmin()))
            raise ModelError(f"the derivative by {name} is not finite at the start or near it; start somewhere else")
        run.deadline = began + get("time_limit", math.inf)
        if n:
            max_iter = get("max_iter", max(20_000, min(10 * n, 200_000)))
            outcome = drive(engine, run, start, max_iter, get("callback"), bool(get("trace")))
        else:
            outcome = Outcome(start, Verdict(Status.OPTIMAL, "Every variable is fixed."), 0, None)
    seconds = time.perf_counter() - began
    return Solution(outcome, run.method or "none", run.nfev, run.njev, run.nhev, seconds, tuple(run.warnings))
