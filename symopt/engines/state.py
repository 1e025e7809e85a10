"""The records that every engine shares, and the counted view of the objective in one solve."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from symopt.linalg import Implicit, Symmetric
from symopt.linalg.norms import largest
from symopt.protocol import Bounds, Constraints, Objective
from symopt.runtime.limits import OutOfTime
from symopt.vectors import Mask, Operator, Vector

_STEEPEST = 1e100
_CHEAP_ITERATION = 1e7  # operations, up to which a doubt is worth more work


class Status(StrEnum):
    """Why a solve ended. docs/statuses.md says what to do about each."""

    OPTIMAL = "optimal"
    STATIONARY = "stationary"
    SADDLE = "saddle"
    UNBOUNDED = "unbounded"
    INFEASIBLE = "infeasible"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"

    @property
    def success(self) -> bool:
        return self is Status.OPTIMAL or self is Status.STATIONARY


class Point(NamedTuple):
    """A point with its value and gradient. Its arrays are never changed."""

    x: Vector
    f: float
    g: Vector


class Duals(NamedTuple):
    """What goes with a point under constraints. A multiplier is positive at an upper limit, and negative at a lower."""

    values: Vector  # of the rows
    rows: Vector  # their multipliers y
    bounds: Vector  # the bounds' multipliers z
    residual: Vector  # g + Jᵀy + z
    violation: float  # the largest
    infeasibility: float  # the same in scaled rows, or 0 where all of them hold as well as an iterate's need to
    active: Mask  # the rows that lie on a limit


class Step(NamedTuple):
    """One accepted iteration. `length` is the line search's α, where there was one."""

    point: Point
    length: float = math.nan
    duals: Duals | None = None

    @property
    def rank(self) -> tuple[float, float]:
        """The lower, the better the point."""
        return 0.0 if self.duals is None else self.duals.infeasibility, self.point.f


class Run:
    """One solve: the objective with its evaluations counted and timed, the bounds (None without any), and `gtol`.

    An engine sets `method` to the name that the result should give. For messages,
    `label` names an unknown, `row_label` a row of the constraints, and `sign` times f is the user's objective.
    """

    def __init__(
        self, objective: Objective, bounds: Bounds | None = None, gtol: float | None = None, seconds: float = math.inf
    ) -> None:
        self.objective, self.bounds, self.gtol = objective, bounds, gtol
        self.structure = objective.structure
        self.deadline = time.perf_counter() + seconds
        self.nfev = self.njev = self.nhev = 0
        self.method, self.sign = "", 1.0
        self.label: Callable[[int], str] = lambda number: f"x[{number}]"
        self.constraints: Constraints | None = None
        self.row_label: Callable[[int], str] = lambda row: f"c[{row}]"
        self.auxiliary = 0  # how many of the last variables are not the user's
        self.is_system = False  # there are only constraints to meet
        self.multipliers: Vector | None = None  # of the rows, from an earlier solve
        self.units: Vector | float = 1.0  # of the user's variables, in one of ours
        self.first: Point | None = None  # where the whole solve began, whatever restarts follow
        structure = self.structure
        self.is_cheap = structure.gradient_cost + structure.hessian_cost + 1000 * objective.n**2 <= _CHEAP_ITERATION

    @contextmanager
    def nested(self, objective: Objective, bounds: Bounds | None) -> Iterator[Run]:
        """A run on another objective, whose time and evaluations count as this one's."""
        inner = Run(objective, bounds)
        inner.deadline, inner.method, inner.sign, inner.label = self.deadline, self.method, self.sign, self.label
        try:
            yield inner
        finally:
            self.nfev, self.njev, self.nhev = self.nfev + inner.nfev, self.njev + inner.njev, self.nhev + inner.nhev

    def check_time(self) -> None:
        if self.deadline < math.inf and time.perf_counter() > self.deadline:
            raise OutOfTime

    def project(self, x: Vector) -> Vector:
        return x if self.bounds is None else self.bounds.project(x)

    def projected_gradient(self, point: Point) -> Vector:
        if self.bounds is None:
            return point.g
        return np.clip(point.g, point.x - self.bounds.upper, point.x - self.bounds.lower)

    def value(self, x: Vector) -> float:
        self.check_time()
        self.nfev += 1
        return self.objective.value(x)

    def evaluate(self, x: Vector) -> Point:
        self.check_time()
        self.nfev += 1
        self.njev += 1
        f, g = self.objective.value_and_gradient(x)
        if self.bounds is not None and not math.isfinite(g.dot(g)):
            # An infinite slope into a bound, as of sqrt(x) at 0, is only a very firm push.
            g[(g == math.inf) & (x <= self.bounds.lower)] = _STEEPEST
            g[(g == -math.inf) & (x >= self.bounds.upper)] = -_STEEPEST
        return Point(x, f, g)

    def at(self, x: Vector) -> Point:
        """The nearest point within the bounds."""
        return self.evaluate(self.project(x))

    def hessian(self, x: Vector) -> Symmetric:
        self.check_time()
        self.nhev += 1
        return self.objective.hessian(x)

    def hessian_operator(self, x: Vector) -> Operator:
        """Each product counts in `nhev`, as in SciPy."""
        multiply = self.objective.hessian_operator(x)

        def counted(v: Vector) -> Vector:
            self.check_time()
            self.nhev += 1
            return multiply(v)

        return counted

    def curvature(self, x: Vector, free: Mask | None = None) -> Symmetric:
        """The Hessian, stored if it can be, over all the variables or the `free` ones."""
        is_stored = self.structure.hessian != "matrix-free"
        whole = self.hessian(x) if is_stored else Implicit(self.hessian_operator(x), len(x))
        return whole if free is None else whole.restricted(free)

    def free(self, point: Point) -> Mask | None:
        """The variables that no bound holds, or None for all."""
        if self.bounds is None:
            return None
        free = self.bounds.free(point)
        return None if free.all() else free

    def meets_gtol(self, point: Point) -> bool:
        return self.gtol is not None and self.slope(point) <= self.gtol

    def slope(self, point: Point) -> float:
        """‖projected gradient‖∞."""
        gradient = self.projected_gradient(point)
        return float(largest(gradient)) if len(gradient) else 0.0

    def gauss_newton(self, x: Vector) -> Symmetric:
        self.check_time()
        self.njev += 1
        return self.objective.gauss_newton(x)

    def jacobian(self, x: Vector) -> Any:
        self.check_time()
        self.njev += 1
        return self.objective.jacobian(x)
