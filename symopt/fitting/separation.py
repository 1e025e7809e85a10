"""Classes that a formula parts completely. The likelihood then has no maximum, though in doubles it reaches 1."""

from __future__ import annotations

from symopt.engines.outcome import Outcome
from symopt.engines.state import Status
from symopt.pipeline.compiled import CompiledModel

_CERTAIN = 1e-9  # minus the log-likelihood
_ENDINGS = (Status.STATIONARY, Status.STALLED, Status.UNBOUNDED)
_MESSAGE = "The classes are separable: every row is predicted with certainty, and a steeper curve always fits better."


def with_separation_named(model: CompiledModel, outcome: Outcome) -> Outcome:
    fits = model.problem.fits
    is_binary = bool(fits) and all("p" in fit.distribution.parameters and fit.arguments[-1].free for fit in fits)
    if is_binary and outcome.point.f < _CERTAIN and outcome.status in _ENDINGS:
        earlier = f" {outcome.message}" * (outcome.status is Status.UNBOUNDED)
        return outcome._replace(status=Status.UNBOUNDED, message=_MESSAGE + earlier)
    return outcome
