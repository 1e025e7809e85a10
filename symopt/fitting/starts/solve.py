"""Solving a model from the starts that were given, with a search for those of a fit that were not."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.solve import Solution
from symopt.vectors import Vector

if TYPE_CHECKING:
    from symopt.fitting.starts.candidates import Candidates


def _candidates(model: CompiledModel, x0: Any, settings: Mapping[str, Any]) -> tuple[Vector, Candidates | None]:
    start, unstarted = model.unknowns.start_from(x0), model.unknowns.unstarted(x0)
    if not unstarted.any() or (model.objective.structure.quadratic and model.constraints is None):
        return start, None
    from symopt.fitting.starts.candidates import Candidates

    deadline = time.perf_counter() + settings.get("time_limit", math.inf)
    found = Candidates(model, start, unstarted, settings.get("seed", 0), deadline)
    return found.starts[0], found


def first_start(model: CompiledModel, x0: Any, settings: Mapping[str, Any]) -> Vector:
    return _candidates(model, x0, settings)[0]


def solve_from(model: CompiledModel, x0: Any, settings: Mapping[str, Any], multipliers: Any = None) -> Solution:
    began = time.perf_counter()
    start, found = _candidates(model, x0, settings)
    if found is None:
        return model.solve(start, settings, multipliers)
    return found.best_solution(settings)._replace(seconds=time.perf_counter() - began)
