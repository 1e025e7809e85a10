"""Why a trust-region iteration stopped."""

from __future__ import annotations

from typing import NamedTuple

from symopt.engines.trust_region.local import LocalModel
from symopt.engines.trust_region.subproblem import Proposal


class Settled(NamedTuple):
    """The last exact model with its Newton step, and the relative error that is left."""

    model: LocalModel
    proposal: Proposal
    error: float


class Ending(NamedTuple):
    reason: str
    settled: Settled | None = None
    early: bool = False  # the policy asked to leave, so that another method can take over


ROUNDING = "the step is lost in rounding"
NO_DECREASE = Ending("no step improves the objective")
INDEFINITE = Ending("the Hessian is indefinite", early=True)
KINKS = Ending("the steps keep running into kinks", early=True)
