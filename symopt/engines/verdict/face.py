"""What the judge sees of a point: the directions that are free there, the curvature along them, a way back to
feasibility, and the noise. This is the face that bounds give. `row_face.py` has the one that constraints give."""

from __future__ import annotations

from typing import Any

import numpy as np

from symopt.engines.history import FAR_BELOW, RUNAWAY, History, way_from
from symopt.engines.noise import least_noise
from symopt.engines.outcome import DIVERGED, Outcome, Stop
from symopt.engines.scaling import scale, scattered
from symopt.engines.state import Point, Run, Status
from symopt.engines.verdict.first_order import Level, level_at
from symopt.engines.verdict.runaway import POLE, limit_of, runaway_message
from symopt.engines.verdict.second_order import Curvature, curvature_at
from symopt.vectors import Mask, Operator, Vector


class Face:
    """`point` is the one to be judged. Its attempt began at `origin`, and the whole solve at `first`."""

    has_rows = False
    is_far_out = False  # so that the first-order conditions may hold only for want of digits
    gradient_name = "the projected gradient"

    def __init__(self, run: Run, point: Point, history: History, known: Curvature | None = None) -> None:
        self.run, self.point, self.history, self._known = run, point, history, known
        self.structure, self.bounds, self.is_cheap = run.structure, run.bounds, run.is_cheap
        self.origin, self.first = history.start.x, history.first

    def at(self, x: Vector, hold: int | None = None) -> Point:
        """A feasible point near `x`, with the slope along the face. Variable `hold` is not moved to get there."""
        return self.run.at(x)

    def feasible_near(self, x: Vector, hold: int | None = None) -> Point:
        """The same, however far away that is."""
        return self.run.at(x)

    def straight(self, x: Vector) -> Point:
        """With no way back to the rows, whose violation is priced by their multipliers instead."""
        return self.run.at(x)

    def free(self, point: Point, hold: int | None = None) -> Mask | None:
        """None for all the variables."""
        free = self.run.free(point)
        return free if hold is None else (np.arange(len(point.x)) != hold) & (True if free is None else free)

    def unconfined(self) -> Mask | bool:
        """The variables that can move alone and stay on the face."""
        return True if (free := self.free(self.point)) is None else free

    def curvature(self, point: Point, hold: int | None = None) -> Curvature:
        return curvature_at(self.run, point, self.free(point, hold))

    def factor(self, shift: Vector) -> Operator | None:
        """Solves with the shifted Hessian along the face, if that is definite."""
        free = self.free(self.point)
        own = slice(None) if free is None else free
        solve = self.run.curvature(self.point.x, free).factor(shift[own]) if len(shift[own]) else None
        return solve and (lambda b: scattered(solve(b[own]), free))

    def noise(self, point: Point) -> float:
        """The least rounding error in f."""
        return least_noise(point.f)

    def underflows(self, x: Vector) -> bool:
        return self.run.objective.underflows(x)

    def sizes(self) -> Vector:
        """How far each variable might well move."""
        return scale(self.point.x)

    def slope_terms(self) -> Vector:
        """The size of what each element of the slope is made of."""
        return np.abs(self.point.g)

    def slope(self) -> float:
        return self.run.slope(self.point)

    def meets_gtol(self) -> bool:
        return self.run.gtol is not None and self.slope() <= self.run.gtol

    def violation(self) -> str | None:
        """In words, why the point is not known to be feasible."""
        return None

    def level(self, stop: Stop) -> Level:
        return level_at(self.run, self.point, self.history.start, stop, self._known)

    def outcome(self, status: Status, message: str, **found: Any) -> Outcome:
        return Outcome(self.point, status, message, **found)

    def runaway(self, heading: Vector, limit: float | None = None) -> Outcome | None:
        """The verdict that variables go on for ever along `heading`, where f is known to fall, to `limit` if that is
        given. None if bounds stop them all."""
        heading = heading if self.bounds is None else heading * self.bounds.is_open(heading)
        if not heading.any():
            return None
        limit = limit_of(self.structure, self.first, self.point, heading) if limit is None else limit
        return self.outcome(Status.UNBOUNDED, runaway_message(self.run, self.point.x, heading, limit))

    def divergence(self, stop: Stop) -> Outcome | None:
        """The verdict, if the attempt can go no further only because doubles cannot follow it."""
        history, point, start = self.history, self.point, self.history.start
        values, is_falling = history.values, history.is_still_falling()
        is_steep = history.has_grown() and self.slope() > 1e-6 * (self.run.slope(start) or np.inf)
        has_fallen = is_steep and (is_falling or values[-1] < -RUNAWAY * abs(values[0]))
        has_run_away = stop is DIVERGED or has_fallen or history.has_diverged()
        if has_run_away and (found := self.runaway(way_from(self.first.x, point.x))):
            return found
        pull = np.abs(point.g if (free := self.free(point)) is None else point.g * free)
        # From a start on a plateau any slope is steep, so the mean slope of the way counts too.
        usual = max(np.abs(start.g).max(), 1e-4 * (start.f - point.f) / (np.abs(point.x - start.x).max() or np.inf))
        has_steepened = not self.structure.least_squares and pull.max() > RUNAWAY * usual > 0
        # The last steps may have been lost in rounding; at a pole, the slope says that f would fall as far again.
        is_pole = has_steepened and (is_falling or float(pull @ np.abs(point.x)) > 1e-4 * (values[0] - values[-1]) > 0)
        return self.outcome(Status.UNBOUNDED, POLE) if is_pole or (stop is DIVERGED and point.f < FAR_BELOW) else None
