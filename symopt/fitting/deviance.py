"""A fit's objective on the one scale that all criteria share: twice the fall of the log-likelihood."""

from __future__ import annotations

from symopt.ir.observations import Criterion, criterion_of
from symopt.pipeline.compiled import CompiledModel


def criterion(model: CompiledModel) -> Criterion:
    """A sum of squares that is written with `minimize` counts as a plain fit."""
    return criterion_of(model.problem.fits)


def observations(model: CompiledModel) -> int:
    return sum(fit.size for fit in model.problem.fits) or model.objective.observations


def deviance_unit(model: CompiledModel, variance: float) -> float:
    """The rise in the objective that adds 1 to the deviance. For plain squares that is the residuals' `variance`."""
    return {"likelihood": 0.5, "chi-square": 1.0}.get(criterion(model), max(variance, 1e-300))
