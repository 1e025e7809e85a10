"""A solve from beginning to end. `docs/architecture.md` follows a small model through it.

1. The start is the one that was given. A fit may lack some, and then a search finds a few candidates.
2. From each start, `solve_once` runs an engine. Its schedule (`engines/strategy/`) has methods iterate
   (`engines/methods/`), asks the judge about each point where one stops (`engines/verdict/`), and says what to try
   next.
3. Wherever there are several outcomes, `is_better` (`engines/outcome.py`) picks one.
4. The `Result` puts names to it. Statistics, and the proof that an optimum is global, wait until they are read.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from symopt.engines.outcome import Outcome
from symopt.fitting.separation import with_separation_named
from symopt.fitting.starts.missing import first_start, from_searched_starts, needs_search
from symopt.pipeline.compiled import CompiledModel, earlier_multipliers
from symopt.pipeline.task import solve_once
from symopt.result import Result, result_of

if TYPE_CHECKING:
    from symopt.batch.minima import Basin
    from symopt.batch.workers import OnRun


def solve(model: CompiledModel, x0: Any, settings: dict[str, Any], on_run: OnRun | None = None) -> Result:
    model = model.with_tolerance(settings.get("ode_tol"))
    return result_of(model, *best_outcome(model, x0, settings, earlier_multipliers(model, x0), on_run))


def best_outcome(
    model: CompiledModel, x0: Any, settings: dict[str, Any], multipliers: Any = None, on_run: OnRun | None = None
) -> tuple[Outcome, list[Basin] | None]:
    """With the distinct minima, if the user has asked for many starts."""
    basins = None
    if "starts" in settings:
        from symopt.batch.starts import from_many_starts

        outcome, basins = from_many_starts(model, first_start(model, x0, settings), settings, on_run)
    elif needs_search(model, x0):
        outcome = from_searched_starts(model, x0, settings)
    else:
        outcome = solve_once(model.task, model.start_from(x0), settings, multipliers)
    return with_separation_named(model, outcome), basins
