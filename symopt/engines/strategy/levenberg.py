"""The Levenberg-Marquardt method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from symopt.engines.methods.trust_region.iteration import Policy
from symopt.engines.outcome import Attempt
from symopt.engines.state import Point, Run
from symopt.engines.strategy import restarts
from symopt.engines.strategy.attempts import Setting, attempt
from symopt.engines.strategy.schedule import Next, follow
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

    def iterate(self, run: Run, start: Point) -> Attempt:
        run.method = self.name
        setting = Setting(run, start, Policy("gauss-newton", self.radius, extrapolates=False, escapes=False))
        outcome = yield from attempt(*setting)
        return (yield from follow([Next(restarts.is_doubtful, restarts.restarted)], run, setting, outcome))
