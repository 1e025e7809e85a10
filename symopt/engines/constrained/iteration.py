"""What an attempt needs of a method's iteration."""

from __future__ import annotations

from collections.abc import Generator
from enum import Enum
from typing import Protocol

from symopt.engines.constrained.nlp import Estimate
from symopt.engines.state import Step


class Stop(Enum):
    CONVERGED = "the method has converged as far as it can"
    NO_STEP = "no step makes progress"
    SLOW = "progress is too slow"
    NOT_RESTORED = "no step lowers the violation"
    DIVERGED = "the variables run away"


class Iteration(Protocol):
    @property
    def tolerances(self) -> tuple[float, ...]:
        """At each of which in turn the finish is to be tried."""

    @property
    def met_negative_curvature(self) -> bool: ...

    def steps(self, tolerance: float) -> Generator[Step, None, Stop]:
        """It may be called again with a lower tolerance."""

    def estimate(self) -> Estimate: ...
