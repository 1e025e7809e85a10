"""All that `symopt check` finds out about a model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from symopt.analysis.convexity import Convexity, convexity
from symopt.analysis.differences import Discrepancies, discrepancies
from symopt.engines.auto import describe_choice
from symopt.engines.scaling import magnitudes
from symopt.engines.start import usable_start
from symopt.engines.state import Run
from symopt.language.domain import objective_fault
from symopt.language.evaluate import arrays_used
from symopt.language.problem import Variable
from symopt.matrices import Banded, LowRank, Sparse, Symmetric
from symopt.model import Model
from symopt.protocol import Mask, Vector

_PROBES = 3
_MAX_NAMED = 8


@dataclass(frozen=True)
class Sparsity:
    """Of the Hessian at a point near the start. With a dense part of some `rank`, the others describe the rest."""

    nonzeros: int
    bandwidth: int
    rank: int = 0


@dataclass(frozen=True)
class Survey:
    model: Model
    value: float
    slope: float
    is_moved: bool  # off the edge of the domain, as a solve would move it
    sparsity: Sparsity | None
    convexity: Convexity
    discrepancies: Discrepancies
    unused: list[str]
    unused_count: int
    method: str


def survey(model: Model, start: Vector) -> Survey:
    """Raises the error that a solve would, if the objective is not defined at the start."""
    built = model._built
    objective, run = built.objective, Run(built.objective, built.unknowns.bounds)
    with np.errstate(all="ignore"):
        point = usable_start(run, start)
        if not math.isfinite(point.f):
            raise objective_fault(built.problem, objective.constants, built.unknowns.everything(start))
        probes = [_beside(run, point.x, seed) for seed in range(_PROBES)]
        is_stored = model.n and objective.structure.hessian != "matrix-free"
        sparsity = _sparsity(objective.hessian(probes[0])) if is_stored else None
    idle = _idle(model, probes)
    return Survey(
        model=model,
        value=0.0 + model._signed(point.f),
        slope=run.slope(point),
        is_moved=not np.array_equal(point.x, start),
        sparsity=sparsity,
        convexity=convexity(built, point.x),
        discrepancies=discrepancies(model, point.x),
        unused=_names(model, idle),
        unused_count=int(idle.sum()),
        method=describe_choice(objective),
    )


def _beside(run: Run, x: Vector, seed: int) -> Vector:
    """A point inside the domain at which nothing is zero by chance."""
    shift = magnitudes(x) * np.random.default_rng(seed).uniform(0.1, 1, len(x))
    shift = np.where(run.project(x + shift) == x, -shift, shift)
    near = (run.project(x + reach * shift) for reach in (0.1, 1e-3, 1e-6))
    return next((point for point in near if math.isfinite(run.value(point))), x)


def _sparsity(hessian: Symmetric) -> Sparsity:
    if isinstance(hessian, LowRank):
        rest = _sparsity(hessian.sparse)
        return Sparsity(rest.nonzeros, rest.bandwidth, len(hessian.rows))
    rows, columns = (hessian.exported() if isinstance(hessian, Banded | Sparse) else hessian.dense()).nonzero()
    return Sparsity(len(rows), int(np.abs(rows - columns).max(initial=0)))


def _idle(model: Model, probes: list[Vector]) -> Mask:
    """Unknowns that the objective never names, or, without kinks to hide behind, whose slope is 0 at every probe."""
    built = model._built
    named, used = np.zeros(len(built.unknowns.placement.free), bool), arrays_used(built.problem.objective)
    for variable in built.problem.variables:
        variable.part_of(named)[...] = variable in used
    idle = ~named[built.unknowns.placement.free]
    if not model.structure.kinks and not built.objective.underflows(probes[0]):
        idle |= np.all([model.gradient(probe) == 0 for probe in probes], axis=0)
    return idle


def _names(model: Model, idle: Mask) -> list[str]:
    """The first few, with a wholly unused array as one."""
    unknowns = model._built.unknowns
    everywhere = np.zeros(len(unknowns.placement.free), bool)
    everywhere[unknowns.placement.free] = idle

    def of(variable: Variable) -> list[str]:
        positions = np.flatnonzero(variable.part_of(everywhere))
        if variable.size and len(positions) == variable.size:
            return [variable.name]
        return [variable.label(int(position)) for position in positions[: _MAX_NAMED + 1]]

    names = [name for variable in unknowns.variables for name in of(variable)]
    return names[:_MAX_NAMED] + ["..."] * (len(names) > _MAX_NAMED)
