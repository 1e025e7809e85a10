"""Classes that a formula parts completely. The likelihood then has no maximum, though in doubles it reaches 1."""

from __future__ import annotations

from symopt.engines.state import Status, Verdict
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.solve import Solution

_CERTAIN = 1e-9  # minus the log-likelihood
_ENDINGS = (Status.STATIONARY, Status.STALLED, Status.UNBOUNDED)
_MESSAGE = "The classes are separable: every row is predicted with certainty, and a steeper curve always fits better."


def with_separation_named(model: CompiledModel, solution: Solution) -> Solution:
    outcome, fits = solution.outcome, model.problem.fits
    is_binary = bool(fits) and all("p" in fit.distribution.parameters and fit.arguments[-1].free for fit in fits)
    if is_binary and outcome.point.f < _CERTAIN and outcome.verdict.status in _ENDINGS:
        earlier = f" {outcome.verdict.message}" * (outcome.verdict.status is Status.UNBOUNDED)
        return solution._replace(outcome=outcome._replace(verdict=Verdict(Status.UNBOUNDED, _MESSAGE + earlier)))
    return solution
