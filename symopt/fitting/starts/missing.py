"""Supplying the starts of a fit that were not given."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from symopt.engines.outcome import Outcome
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Vector


def needs_search(model: CompiledModel, x0: Any) -> bool:
    """Linear least squares is solved from anywhere."""
    if not model.problem.fits or not model.unknowns.unstarted(x0).any():
        return False
    return not model.objective.structure.quadratic or model.constraints is not None


def first_start(model: CompiledModel, x0: Any, settings: Mapping[str, Any]) -> Vector:
    start = model.start_from(x0)
    if not needs_search(model, x0):
        return start
    from symopt.fitting.starts.candidates import find_candidates

    deadline = time.perf_counter() + settings.get("time_limit", math.inf)
    return find_candidates(model, start, model.unknowns.unstarted(x0), settings.get("seed", 0), deadline).starts[0]


def with_first_start(model: CompiledModel) -> CompiledModel:
    """The model with the start that its search finds, as if that had been given, for an export to hold. One that
    evolves cannot be exported, so it is spared the search."""
    if model.problem.evolves or not needs_search(model, None):
        return model
    start = model.unknowns.everything(first_start(model, None, model.options))
    return model.with_placement(start=start, unstarted=None)


def from_searched_starts(model: CompiledModel, x0: Any, settings: Mapping[str, Any]) -> Outcome:
    from symopt.fitting.starts.candidates import find_candidates
    from symopt.fitting.starts.selection import Selection

    deadline = (began := time.perf_counter()) + settings.get("time_limit", math.inf)
    halfway = (began + deadline) / 2  # so that a slow search leaves time to solve
    unstarted = model.unknowns.unstarted(x0)
    candidates = find_candidates(model, model.start_from(x0), unstarted, settings.get("seed", 0), halfway)
    return Selection(model, candidates, deadline).best(settings)._replace(seconds=time.perf_counter() - began)
