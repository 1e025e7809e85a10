"""What every direction has in common, and what it is given to work with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from symopt.engines.methods.line_search.preconditioners import BUILDERS, Metric, Preconditioner
from symopt.engines.methods.line_search.settings import Settings
from symopt.engines.state import Point, Run
from symopt.errors import ModelError
from symopt.linalg import Symmetric
from symopt.protocol import Structure
from symopt.vectors import Mask, Operator, Vector

MAX_DENSE = 10_000  # unknowns; one n × n matrix is then 800 MB

# Called with each iterate in turn. None means that the method has nothing better to offer than steepest descent.
Proposer = Callable[[Point], Vector | None]

# What α = 1 means along a direction: the minimiser of a model, that of a model still being learnt, or nothing.
Length = Literal["newton", "secant", "arbitrary"]


class Workspace:
    """One solve as a direction sees it. Under bounds, `free` marks the variables that it may move from this point."""

    def __init__(self, run: Run, preconditioner: Preconditioner | None = None) -> None:
        self.run, self.n = run, run.objective.n
        self.free: Mask | None = None
        self.metric = preconditioner if isinstance(preconditioner, Metric) else None
        self._builder = BUILDERS[preconditioner] if isinstance(preconditioner, str) else None
        self.preconditioned = preconditioner is not None
        self._downhill: Vector | None = None

    def move(self, point: Point, free: Mask | None, rebuild: bool) -> None:
        """Begin an iteration; with `rebuild`, a preconditioner made from the Hessian is made again."""
        self.free, self._downhill = free, None
        if rebuild and self._builder is not None:
            self.metric = self._builder(self.run.hessian(point.x)) or self.metric

    @property
    def metric_is_hessian(self) -> bool:
        return self._builder is not None and self.metric is not None

    def masked(self, v: Vector) -> Vector:
        return v if self.free is None else v * self.free

    def precondition(self, v: Vector) -> Vector:
        """M⁻¹v on the free variables. It may be `v` itself."""
        return self.masked(v) if self.metric is None else self.masked(self.metric.solve(self.masked(v)))

    def downhill(self, point: Point) -> Vector:
        """−M⁻¹g at the current point, which the caller must not change."""
        if self._downhill is None:
            self._downhill = -self.precondition(point.g)
            if self.metric is not None and point.g.dot(self._downhill) > 0 and not self.metric_is_hessian:
                raise ModelError("the preconditioner is not positive definite: it turned the gradient uphill")
        return self._downhill

    def hessian(self, x: Vector) -> Any:
        return self.run.hessian(x).exported()

    def hessp(self, x: Vector, v: Vector) -> Vector:
        return self.run.hessian_operator(x)(v)

    def free_part(self, matrix: Symmetric) -> Symmetric:
        return matrix if self.free is None else matrix.restricted(self.free)

    def newton_step(self, solve: Operator | None, g: Vector) -> Vector | None:
        """−solve(g), where `solve` acts on the free variables alone."""
        if solve is None:
            return None
        if self.free is None:
            return solve(-g)
        direction = np.zeros(self.n)
        direction[self.free] = solve(-g[self.free])
        return direction


@dataclass(frozen=True)
class Method(Settings, ABC):
    """The settings of a direction. Whatever a solve must remember lives in the function that they make."""

    length: ClassVar[Length]
    eta: ClassVar[float] = 0.9  # the accuracy that it needs of a Wolfe search
    supports_bounds: ClassVar[bool] = False
    takes_preconditioner: ClassVar[bool] = True

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def direction_function(self, context: Workspace) -> Proposer:
        """Called at the start of a solve, and again to restart the method after its direction has failed."""

    def obstacle(self, structure: Structure, n: int) -> str | None:
        """Why the method cannot work on such an objective, and what can."""
        return None


def too_large_for_dense(n: int, instead: str) -> str | None:
    if n <= MAX_DENSE:
        return None
    return (
        f"needs a dense {n} × {n} matrix ({8e-9 * n * n:,.1f} GB), and the limit is {MAX_DENSE} unknowns; use {instead}"
    )
