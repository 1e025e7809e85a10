"""All that `symopt check` finds out about a model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from symopt.analysis.convexity import Convexity, convexity
from symopt.analysis.differences import Discrepancies, discrepancies
from symopt.analysis.evolution import Integrated, Recurring, integrations_at, recurrences_of
from symopt.analysis.rows import RowsCheck, check_rows
from symopt.engines.scaling import scale
from symopt.engines.start import usable_start
from symopt.engines.state import Run
from symopt.engines.strategy.auto import describe_choice
from symopt.ir.evaluate import arrays_used
from symopt.ir.problem import Variable
from symopt.linalg import Banded, LowRank, Sparse, Symmetric
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Mask, Vector

_PROBES = 3
_MAX_NAMED = 8


@dataclass(frozen=True)
class Sparsity:
    """Of the Hessian at a point near the start. With a dense part of some `rank`, the others describe the rest."""

    nonzeros: int
    bandwidth: int
    rank: int = 0


@dataclass(frozen=True)
class ModelCheck:
    model: CompiledModel
    value: float
    slope: float
    is_moved: bool  # off the edge of the domain, as a solve would move it
    sparsity: Sparsity | None
    convexity: Convexity
    discrepancies: Discrepancies
    unused: list[str]
    unused_count: int
    method: str
    constraints: RowsCheck | None
    recurrences: list[Recurring]
    integrations: list[Integrated]


def check_model(model: CompiledModel, start: Vector) -> ModelCheck:
    """Raises the error that a solve would, if the objective is not defined at the start."""
    objective, run = model.objective, model.task.run()
    with np.errstate(all="ignore"):
        point = usable_start(run, start) if model.constraints is None else model.task.start(run, start).point
        if not math.isfinite(point.f):
            raise model.fault_at(start)
        probes = [_beside(run, point.x, seed) for seed in range(_PROBES)]
        is_stored = model.objective.n and objective.structure.hessian != "matrix-free"
        sparsity = _sparsity(objective.hessian(probes[0])) if is_stored else None
    unused = _unused(model, probes)
    return ModelCheck(
        model=model,
        value=0.0 - point.f if model.problem.maximize else 0.0 + point.f,
        slope=run.slope(point),
        is_moved=not np.array_equal(point.x, start),
        sparsity=sparsity,
        convexity=convexity(model, point.x),
        discrepancies=discrepancies(objective, model.unknowns, point.x),
        unused=_names(model, unused),
        unused_count=int(unused.sum()),
        method=describe_choice(objective) if model.constraints is None else _constrained_choice(model),
        constraints=None if model.constraints is None else check_rows(model, point.x, probes[0]),
        recurrences=recurrences_of(model),
        integrations=integrations_at(model, point.x),
    )


def _constrained_choice(model: CompiledModel) -> str:
    from symopt.engines.strategy.constrained.auto import describe_choice

    return describe_choice(model.task.run())


def _beside(run: Run, x: Vector, seed: int) -> Vector:
    """A point inside the domain at which nothing is zero by chance."""
    shift = scale(x) * np.random.default_rng(seed).uniform(0.1, 1, len(x))
    shift = np.where(run.project(x + shift) == x, -shift, shift)
    near = (run.project(x + reach * shift) for reach in (0.1, 1e-3, 1e-6))
    return next((point for point in near if math.isfinite(run.value(point))), x)


def _sparsity(hessian: Symmetric) -> Sparsity:
    if isinstance(hessian, LowRank):
        rest = _sparsity(hessian.sparse)
        return Sparsity(rest.nonzeros, rest.bandwidth, len(hessian.rows))
    rows, columns = (hessian.exported() if isinstance(hessian, Banded | Sparse) else hessian.dense()).nonzero()
    return Sparsity(len(rows), int(np.abs(rows - columns).max(initial=0)))


def _unused(model: CompiledModel, probes: list[Vector]) -> Mask:
    """Unknowns that the model never names, or, without kinks to hide behind, whose slope is 0 at every probe."""
    roots = [model.problem.objective, *(constraint.body for constraint in model.problem.constraints)]
    named, used = np.zeros(len(model.unknowns.placement.free), bool), set().union(*map(arrays_used, roots))
    for variable in model.problem.variables:
        variable.part_of(named)[...] = variable in used
    unused = ~named[model.unknowns.placement.free]
    rows = model.constraints
    if not (
        model.objective.structure.kinks or (rows and rows.structure.kinks) or model.objective.underflows(probes[0])
    ):
        slopes = [model.objective.value_and_gradient(probe)[1] for probe in probes]
        slopes += [abs(rows.jacobian(probe)).sum(axis=0) for probe in probes] if rows else []
        unused |= ~np.any(slopes, axis=0)
    return unused


def _names(model: CompiledModel, unused: Mask) -> list[str]:
    """The first few, with a wholly unused array as one."""
    unknowns = model.unknowns
    everywhere = np.zeros(len(unknowns.placement.free), bool)
    everywhere[unknowns.placement.free] = unused

    def of(variable: Variable) -> list[str]:
        positions = np.flatnonzero(variable.part_of(everywhere))
        if variable.size and len(positions) == variable.size:
            return [variable.name]
        return [variable.label(int(position)) for position in positions[: _MAX_NAMED + 1]]

    names = [name for variable in unknowns.variables for name in of(variable)]
    return names[:_MAX_NAMED] + ["..."] * (len(names) > _MAX_NAMED)
