"""Why a trust-region iteration stopped."""

from __future__ import annotations

from typing import NamedTuple

from symopt.engines.termination.judge import Convergence


class Ending(NamedTuple):
    reason: str
    convergence: Convergence | None = None
    early: bool = False  # the policy asked to leave, so that another method can take over


ROUNDING = Ending("the step is lost in rounding")
NO_DECREASE = Ending("no step improves the objective")
INDEFINITE = Ending("the Hessian is indefinite", early=True)
KINKS = Ending("the steps keep running into kinks", early=True)
