"""Why a method stopped, how a run ended, and which of two endings is the better."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

from symopt.engines.state import Duals, Point, Run, Status, Step
from symopt.vectors import Mask, Operator, Vector

End = TypeVar("End")
SAME_VALUE = 1e-9  # of f


@dataclass(frozen=True)
class Iteration:
    """One row of a trace, and what a callback is given. Row 0 is the start.

    `gradient_norm` is ‖projected gradient‖∞, `step_norm` is ‖x − previous x‖₂, `step_length` the line search's α,
    `cosine` that of the angle between the step and the negative gradient before it, and `efficiency` the decrease
    over (gᵀs/‖s‖)². In a trace, `x` is None for models of more than 1000 unknowns. Under constraints, the gradient in
    `gradient_norm` is the Lagrangian's, and `violation` is the largest.
    """

    nit: int
    x: Vector | None
    fun: float
    gradient_norm: float
    step_norm: float
    step_length: float
    cosine: float
    efficiency: float
    nfev: int
    seconds: float
    violation: float = 0.0


class Factors(NamedTuple):
    """The Hessian on the `free` variables, factored a short way back, and Newton's step by it from the point itself."""

    solve: Operator
    weights: Vector
    free: Mask | None
    distance: float  # to where it was taken, relative to x
    step: Vector
    error: float  # the length of that step, relative to x


class Stop(NamedTuple):
    """Why a method stopped, and what it has worked out already. It makes no claim: that is for the judge."""

    reason: str
    tolerance: float = 1e-10  # for Newton's step
    factors: Factors | None = None  # with which the steps have shrunk to rounding error
    early: bool = False  # so that another method can take over
    ends_smoothing: bool = False  # minima of ever less smoothed problems lead here, which shows a kink to be stationary
    smoothing_error: float = 0.0  # in f, at the end of those
    values_agreed: bool = False  # every step changed f as predicted, to within a rounding of f itself


DIVERGED = Stop("the variables run away")


class StartSearch(NamedTuple):
    """How the missing starts of a fit were found."""

    searched: Mask  # of the unknowns
    trials: int
    others: tuple[Outcome, ...] = ()  # fits that are nearly as good, and give another curve


class Outcome(NamedTuple):
    """How a run ended. It holds nothing of the model, and so is cheap to send between processes."""

    point: Point
    status: Status
    message: str
    duals: Duals | None = None
    is_global: bool = False
    # What the judge found besides:
    curvature: str = ""  # its kind, at a success
    stops_short: bool = False  # the slope is only within the user's gtol
    lower: Point | None = None  # a better point, which a method that is able may go on from
    error: float = 0.0  # in f, from that in the constraints
    least: float = math.inf  # the lowest f on the way out from an unbounded point
    # The record of the run:
    met_negative_curvature: bool = False  # on the way here, so there may be other minima
    method: str = "none"
    nit: int = 0
    nfev: int = 0
    njev: int = 0
    nhev: int = 0
    seconds: float = 0.0
    trace: list[Iteration] | None = None
    warnings: tuple[str, ...] = ()
    search: StartSearch | None = None

    @property
    def step(self) -> Step:
        return Step(self.point, math.nan, self.duals)

    @property
    def is_feasible(self) -> bool:
        return self.duals is None or not self.duals.infeasibility

    @property
    def is_clean(self) -> bool:
        """A success in which nothing suggests that another attempt might end better."""
        return self.status.success and self.curvature in ("definite", "uncertified")

    @property
    def is_final(self) -> bool:
        return self.status.success or self.status is Status.UNBOUNDED or self.is_global


Steps = Generator[Step, None, Stop]  # a method at work
Attempt = Generator[Step, None, Outcome]  # methods and the judge at work


class Resumable(Generic[End]):
    """Steps for a loop that may break off and go on later. Once they are over, `end` is what they ended with."""

    def __init__(self, steps: Generator[Step, None, End]) -> None:
        self._steps, self.end = steps, cast(End, None)

    def __iter__(self) -> Iterator[Step]:
        return self

    def __next__(self) -> Step:
        try:
            return next(self._steps)
        except StopIteration as end:
            self.end = end.value
            raise


class Engine(Protocol):
    def iterate(self, run: Run, start: Point) -> Attempt: ...


def is_better(one: Outcome, other: Outcome, floor: float = 0.0) -> bool:
    """Feasible beats infeasible, then lower beats higher, then the firmer verdict wins. A tie is not better.

    Values that differ by no more than their errors and `floor` are the same.
    """
    if not (one.is_feasible and other.is_feasible):
        return _distance_from_feasible(one) < _distance_from_feasible(other)
    f, rival = min(one.point.f, one.least), min(other.point.f, other.least)
    if abs(f - rival) <= SAME_VALUE * min(abs(f), abs(rival)) + one.error + other.error + floor:
        return _firmness(one) > _firmness(other)
    return f < rival


def _firmness(outcome: Outcome) -> int:
    return outcome.is_final + (outcome.status is Status.OPTIMAL)


def _distance_from_feasible(outcome: Outcome) -> tuple[bool, bool, bool, float]:
    """Among infeasible ends, one that proves or names the conflict is the most use."""
    is_unexplained = outcome.status is not Status.INFEASIBLE
    return not outcome.is_feasible, not outcome.is_global, is_unexplained, outcome.step.rank[0]
