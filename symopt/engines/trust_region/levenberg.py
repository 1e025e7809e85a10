"""The Levenberg-Marquardt method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from symopt.engines.state import Iterations, Point, Run
from symopt.engines.termination.history import History
from symopt.engines.termination.judge import Finding
from symopt.engines.trust_region.iteration import Policy
from symopt.engines.trust_region.restarts import Attempt, with_restarts
from symopt.engines.trust_region.solve import solve
from symopt.errors import ModelError
from symopt.protocol import Structure


@dataclass(frozen=True)
class LevenbergMarquardt:
    """(JᵀJ + λD)s = −Jᵀr, with λ set by a trust region and D by the columns of J (Moré, 1978).

    `radius` is the first trust radius, as a multiple of the start's own size.
    """

    radius: float = 1.0
    name: ClassVar[str] = "lm"

    def __post_init__(self) -> None:
        if not (isinstance(self.radius, int | float) and 0 < self.radius <= math.inf):
            raise ModelError(f"radius must be a positive number, not {self.radius!r}")

    def obstacle(self, structure: Structure, n: int) -> str | None:
        if not structure.least_squares:
            return "needs a sum of squares, and this objective is none; auto, newton and lbfgs take any"
        if structure.hessian == "matrix-free":
            return "needs JᵀJ, which is too large to store here; auto, newton-cg and lbfgs do not"
        return None

    def iterate(self, run: Run, start: Point) -> Iterations:
        run.method = self.name
        policy = Policy("gauss-newton", self.radius, extrapolates=False)

        def attempt(origin: Point) -> Attempt:
            point, finding = yield from solve(run, origin, History(run, origin), policy, escape=False)
            assert isinstance(finding, Finding)
            return point, finding

        return (yield from with_restarts(run, start, attempt))[1].verdict
