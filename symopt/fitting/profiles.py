"""Profile intervals: how far a quantity can be held from its estimate, with all else fitted again."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from symopt.engines.outcome import Outcome
from symopt.engines.state import Status
from symopt.errors import ModelError, did_you_mean
from symopt.fitting.derived import Derived, scalar_lets
from symopt.fitting.deviance import criterion, deviance_unit
from symopt.fitting.held import Holder, holding_let, holding_unknown
from symopt.fitting.starts.missing import from_searched_starts, needs_search
from symopt.fitting.statistics import Estimate, critical_value
from symopt.fitting.uncertainty import error_factor, standard_errors
from symopt.pipeline.task import solve_once
from symopt.vectors import Vector

_TOLERANCE = 1e-6  # of the root of the deviance at an end, against its target
_MAX_POINTS, _MAX_ITERATIONS = 70, 150
_GROWTH = 4.0
_FAR, _LEVEL = 30, 0.02  # a profile this many errors out, which closes this share of its gap in a step, has no end
_OUT_OF_REACH = 1e250


class Held(NamedTuple):
    """One point of a profile. `root` is that of the deviance, which is linear in `value` where errors are normal."""

    value: float
    root: float
    x: Vector


class Profile:
    def __init__(
        self,
        estimate: Estimate,
        holder: Holder,
        value: float,
        error: float,
        bounds: tuple[float, float],
        heading: Vector,
    ) -> None:
        """`heading` is how the unknowns move with the quantity, at first."""
        self._estimate, self._holder, self.bounds, self._heading = estimate, holder, bounds, heading
        self.centre, self.error = Held(value, 0.0, estimate.x), error
        self._unit = _unit_of(estimate)

    def interval(self, reach: float) -> tuple[float, float]:
        if not math.isfinite(self.centre.value):
            return math.nan, math.nan
        if self.error == 0:
            return self.centre.value, self.centre.value
        with np.errstate(all="ignore"):
            return self._end(-1, reach), self._end(1, reach)

    def along(self, values: Vector) -> Iterator[Held]:
        """At values that lead away from the estimate."""
        path = [self.centre]
        for value in values:
            with np.errstate(all="ignore"):
                point = self._held(float(value), path, None)
            path += [point] * math.isfinite(point.root)
            yield point

    def _end(self, side: int, reach: float) -> float:
        """Step outwards along the valley until the deviance is too large, and then close in by the secant method."""
        bound, inside, outside = self.bounds[side > 0], [self.centre], None
        recent, growth, is_confirmed = [self.centre], _GROWTH, False
        for _ in range(_MAX_POINTS):
            if inside[-1].value == bound:
                break
            if outside is None:
                if self._has_levelled(inside, reach):
                    return bound
                value, growth = self._further(inside, side, reach, growth)
                value = min(value, bound) if side > 0 else max(value, bound)
                if abs(inside[-1].value) > abs(self.centre.value) / 10 and value / inside[-1].value < 0:
                    value = inside[-1].value / 20  # or a step could leap to the mirror image of a width
            elif self._vanishes(inside, outside):
                return 0.0
            elif not is_confirmed and self._is_a_jump(inside[-1], outside, reach):
                value, outside, is_confirmed = outside.value, None, True  # that solve may have lost the valley
            elif self._is_a_jump(inside[-1], outside, reach) and self._is_lost_when_level(inside, outside, reach):
                return 0.0 if abs(inside[-1].value) < abs(self.centre.value) / 100 else bound
            elif abs(outside.value - inside[-1].value) <= 1e-7 * self._spans(inside[-1]):
                break  # at a jump, or at the edge of the domain
            else:
                value = _between(inside[-1].value, outside.value, recent, reach, self.centre.value)
            point = self._held(value, inside, outside)
            if abs(point.root - reach) <= _TOLERANCE * reach:
                if (lower := self._searched(point)).root >= reach * (1 - 10 * _TOLERANCE):
                    return value
                point, outside, inside, recent = lower, None, [lower], []
            recent.append(point)
            if point.root < reach:
                inside += [point] * (point is not inside[-1])
                is_confirmed &= outside is not None
            else:
                outside = point
        return inside[-1].value if outside is not None else bound

    def _spans(self, point: Held) -> float:
        """Its distance from the estimate, or from 0 if that is less."""
        return min(abs(point.value - self.centre.value), abs(point.value) or math.inf)

    def _is_a_jump(self, inner: Held, outer: Held, reach: float) -> bool:
        return abs(outer.value - inner.value) < 0.05 * self._spans(inner) and outer.root - inner.root > 0.2 * reach

    def _vanishes(self, inside: list[Held], outer: Held) -> bool:
        """Whether the profile stays level, decade after decade, on the way to 0."""
        if outer.value or len(inside) < 3 or abs(inside[-1].value) > 1e-6 * abs(self.centre.value):
            return False
        return abs(inside[-1].root - inside[-2].root) < 1e-3

    def _is_lost_when_level(self, inside: list[Held], outer: Held, reach: float) -> bool:
        """A smooth fit has no jump in its profile. One that follows a level stretch is where doubles gave out."""
        if self._estimate.model.objective.structure.kinks or outer.root == math.inf:
            return False
        long_steps = ((a, b) for a, b in itertools.pairwise(inside[1:]) if abs(b.value - a.value) > self._spans(a) / 2)
        return any(b.root - a.root < 0.1 * (reach - b.root) for a, b in long_steps)

    def _has_levelled(self, inside: list[Held], reach: float) -> bool:
        distance = abs(inside[-1].value - self.centre.value)
        if len(inside) < 3 or distance < _FAR * self.error:
            return False
        earlier, gain = np.diff([point.root for point in inside[-3:]])
        is_slowing = gain <= 0.6 * abs(earlier) + _TOLERANCE
        return distance > _OUT_OF_REACH or bool(is_slowing and gain < _LEVEL * (reach - inside[-1].root))

    def _further(self, inside: list[Held], side: int, reach: float, growth: float) -> tuple[float, float]:
        """The next value, and how much further than that the one after may be. Some ends are decades away."""
        if len(inside) == 1:
            return inside[0].value + side * (reach - inside[0].root) * self.error, growth
        distance = abs(inside[-1].value - self.centre.value)
        wished = side * (_secant(inside[-2], inside[-1], reach) - self.centre.value)
        if distance < wished < growth * distance:
            return self.centre.value + side * wished, _GROWTH
        is_far = distance > _FAR**2 * self.error
        return self.centre.value + side * growth * distance, min(2 * growth, 1e3) if is_far else growth

    def _held(self, value: float, inside: list[Held], outside: Held | None) -> Held:
        model, last = self._holder(value), inside[-1]
        near = (own for own in (*inside[-2:-1], outside) if own and math.isfinite(own.root))
        others = [own for own in near if own.value != last.value]
        headings = [(own.x - last.x) / (own.value - last.value) for own in others] or [self._heading]
        guesses = [last.x + (value - last.value) * heading for heading in headings]
        starts = [model.unknowns.start_from(x) for x in (*guesses, last.x) if np.isfinite(x).all()]
        if model.constraints is None:
            starts.sort(key=lambda x: np.nan_to_num(model.objective.value(x), nan=np.inf, posinf=np.inf))
        try:
            return self._point(value, solve_once(model.task, starts[0], {"max_iter": _MAX_ITERATIONS}))
        except ModelError:  # outside the domain
            return Held(value, math.inf, last.x)

    def _searched(self, end: Held) -> Held:
        """With a kink, such as a breakpoint, a valley ends at every row, and another may lie lower."""
        model = self._holder(end.value)
        if not (model.objective.structure.kinks and model.constraints is None and model.unknowns.unstarted(None).any()):
            return end
        given = ~model.unknowns.unstarted(None)
        x0 = {model.unknowns.label(int(k)): end.x[k] for k in np.flatnonzero(given)}
        if not needs_search(model, x0):
            return end
        found = self._point(end.value, from_searched_starts(model, x0, {"max_iter": _MAX_ITERATIONS}))
        return found if found.root < end.root else end

    def _point(self, value: float, outcome: Outcome) -> Held:
        if outcome.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        deviance = max(0.0, outcome.point.f - self._estimate.f) / self._unit
        return Held(value, math.sqrt(deviance) if outcome.is_feasible else math.inf, outcome.point.x)


def _unit_of(estimate: Estimate) -> float:
    return deviance_unit(estimate.model, (estimate.fit.residual_std or 0) ** 2)


def _secant(first: Held, second: Held, reach: float) -> float:
    if not np.isfinite(rise := np.float64(second.root - first.root)):
        return math.nan
    return float(second.value + (reach - second.root) / rise * (second.value - first.value))


def _between(inner: float, outer: float, recent: list[Held], reach: float, centre: float) -> float:
    """By the secant while that closes in; or else halfway, in the logarithm where the ends are decades apart."""
    misses = [abs(point.root - reach) for point in recent[-3:]]
    is_closing = len(recent) > 1 and (len(recent) < 4 or misses[-1] < 0.7 * misses[0])
    if is_closing and min(inner, outer) < (value := _secant(recent[-2], recent[-1], reach)) < max(inner, outer):
        return value
    ratio = np.float64(outer) / inner
    if ratio > 0:
        return float(inner * np.sqrt(ratio))
    if outer == 0 and np.sign(inner) == np.sign(centre):
        return inner * min(0.25, max(1e-8, inner / centre))
    return 0.0 if inner else outer / 2


class Profiles:
    """Those of an estimate's unknowns, and of its derived quantities."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate, model = estimate, estimate.model
        self._lets = {let.name: let for let in scalar_lets(model) if let.varying and model.problem.fits}
        self._errors = standard_errors(estimate.fit)
        self._factor = None if self._errors is None else error_factor(estimate.fit)

    def reach(self, level: float) -> float:
        """The root of the deviance at the ends: by the F distribution for plain least squares, or else by χ²."""
        return critical_value(level, self._estimate.fit.dof if criterion(self._estimate.model) == "squares" else None)

    @property
    def names(self) -> list[str]:
        return [*self._estimate.model.unknowns.by_name, *self._lets]

    def intervals(self, name: str, level: float) -> tuple[Any, Any]:
        """The ends are arrays for an array."""
        reach, unknowns = self.reach(level), self._estimate.model.unknowns
        if name not in self.names:
            raise ModelError(f"the fit has no variable or derived quantity '{name}'{did_you_mean(name, self.names)}")
        if name in self._lets:
            return self.of(name).interval(reach)
        ends, variable = np.array([self._estimate.x] * 2), unknowns.by_name[name]
        numbers = variable.part_of(unknowns.everything(np.arange(float(len(self._estimate.x))), -1)).ravel()
        for number in numbers[numbers >= 0].astype(int):
            ends[:, number] = self._of_unknown(number).interval(reach)
        return unknowns.named(ends[0])[name], unknowns.named(ends[1])[name]

    @property
    def scalars(self) -> list[str]:
        """The names for `of`."""
        return [*map(self._estimate.model.unknowns.label, range(len(self._estimate.x))), *self._lets]

    def of(self, name: str) -> Profile:
        if name not in self.scalars:
            raise ModelError(f"the fit has no unknown or derived quantity '{name}'{did_you_mean(name, self.scalars)}")
        if name not in self._lets:
            return self._of_unknown(self.scalars.index(name))
        model, x, _, fit = self._estimate
        derived = Derived(model, [self._lets[name]], x)
        value, slopes = derived.values[name], derived.slopes()[0]
        error = derived.errors(fit).get(name, math.nan)
        error = error if math.isfinite(error) else 0.01 * abs(value) or 1e-3
        holder = holding_let(model, self._lets[name], error or 1.0)
        return Profile(self._estimate, holder, value, error, (-math.inf, math.inf), self._heading(slopes))

    def _of_unknown(self, number: int) -> Profile:
        model, x, _, _ = self._estimate
        (lower, upper), own = model.unknowns.box, (np.arange(len(x)) == number).astype(float)
        error = math.nan if self._errors is None else float(self._errors[number])
        if not math.isfinite(error):  # the step in which the fit, with nothing else moved, would get that much worse
            with np.errstate(all="ignore"):
                curvature = abs(model.objective.hessian_operator(x)(own)[number])
                error = float(np.sqrt(2 * _unit_of(self._estimate) / curvature))
            error = error if 0 < error < math.inf else 0.01 * abs(x[number]) or 1e-3
        bounds = float(lower[number]), float(upper[number])
        return Profile(
            self._estimate, holding_unknown(model, number), float(x[number]), error, bounds, self._heading(own)
        )

    def _heading(self, slopes: Vector) -> Vector:
        if self._factor is None:
            return np.zeros(len(slopes))
        with np.errstate(all="ignore"):
            size = np.hypot.reduce(row := slopes @ self._factor, initial=0)
            return np.nan_to_num(self._factor @ (row / size) / size, posinf=0, neginf=0)
