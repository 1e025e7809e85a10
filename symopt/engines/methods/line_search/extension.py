"""A user's own direction or step rule: the protocols that it follows, and the adapters that check its answers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from symopt.engines.methods.line_search.directions.base import Method, Proposer, Workspace
from symopt.engines.methods.line_search.steps.base import Rule, Search
from symopt.engines.methods.line_search.steps.ray import Ray
from symopt.engines.state import Point
from symopt.errors import ModelError
from symopt.vectors import Vector


class Context(Protocol):
    """What a direction may ask of the objective, which is always one to be minimised."""

    def hessian(self, x: Vector) -> Any:
        """An ndarray or a scipy sparse array."""

    def hessp(self, x: Vector, v: Vector) -> Vector: ...

    def precondition(self, v: Vector) -> Vector:
        """M⁻¹v, which is v itself if the solve has no preconditioner."""


class Direction(Protocol):
    def direction_function(self, context: Context) -> Callable[[Point], ArrayLike | None]:
        """A function that is called with each iterate and returns d, or None for a step of steepest descent.

        The search tries x + d first. A new function is asked for in each solve, and after a direction has failed.
        """


class Line(Protocol):
    """φ(α) = f(x + αd), with φ′(0) < 0. Asking for both the value and the slope at one α costs one evaluation."""

    @property
    def initial(self) -> float:
        """The step that the method suggests trying first."""

    def value(self, step: float) -> float:
        """φ(α), or +∞ where the value or the gradient is not finite."""

    def slope(self, step: float) -> float:
        """φ′(α), or NaN where the value is +∞."""


class StepRule(Protocol):
    def search_function(self) -> Callable[[Line], float | None]:
        """A function that is called with each line and returns a step α > 0, or None if it finds none.

        A new function is asked for in each solve.
        """


@dataclass(frozen=True)
class OwnDirection(Method):
    length = "newton"
    own: object

    @property
    def name(self) -> str:
        return str(getattr(self.own, "name", type(self.own).__name__))

    def direction_function(self, context: Workspace) -> Proposer:
        own: Any = self.own
        propose = own.direction_function(context)

        def checked(point: Point) -> Vector | None:
            direction = propose(Point(_read_only(point.x), point.f, _read_only(point.g)))
            if direction is None:
                return None
            if np.shape(direction) != point.x.shape:
                raise ModelError(f"{self.name} gave a direction of shape {np.shape(direction)}, not {point.x.shape}")
            return np.asarray(direction, dtype=float)

        return checked


@dataclass(frozen=True)
class OwnRule(Rule):
    name = "the step rule"
    monotone = False
    own: object

    def _begin(self) -> Search:
        own: Any = self.own
        search = own.search_function()

        def checked(line: Ray) -> float | None:
            step = search(line)
            if step is not None and not 0 <= step < math.inf:
                raise ModelError(f"{type(own).__name__} gave the step {step}; it must be positive and finite, or None")
            return float(step) if step else None

        return checked


def _read_only(array: Vector) -> Vector:
    view = array.view()
    view.flags.writeable = False
    return view
