"""What an attempt needs of a method's iteration."""

from __future__ import annotations

from typing import Protocol

from symopt.engines.constraints.nlp import Estimate
from symopt.engines.outcome import Steps, Stop

CONVERGED = Stop("the method has converged as far as it can")
NO_STEP = Stop("no step makes progress")
SLOW = Stop("progress is too slow")
NOT_RESTORED = Stop("no step lowers the violation")


class Iteration(Protocol):
    @property
    def tolerances(self) -> tuple[float, ...]:
        """At each of which in turn the finish is to be tried."""

    @property
    def met_negative_curvature(self) -> bool: ...

    def steps(self, tolerance: float) -> Steps:
        """It may be called again with a lower tolerance."""

    def estimate(self) -> Estimate: ...
