"""The loop of every line-search method: a direction, and a step along it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from symopt.engines.methods.line_search.active_set import ActiveSet, cautious_reach
from symopt.engines.methods.line_search.directions.base import Length, Method, Workspace
from symopt.engines.methods.line_search.first_trial import FirstTrial
from symopt.engines.methods.line_search.preconditioners import Preconditioner
from symopt.engines.methods.line_search.steps.base import Rule
from symopt.engines.methods.line_search.steps.hager_zhang import HagerZhang
from symopt.engines.methods.line_search.steps.ray import NOISE, Ray
from symopt.engines.methods.line_search.steps.wolfe import Wolfe
from symopt.engines.outcome import Steps, Stop
from symopt.engines.state import Point, Run, Step
from symopt.linalg.base import all_finite
from symopt.vectors import Vector

# Newton's direction at condition number κ has a cosine as low as 2/√κ, so only a hopeless angle may be refused.
MIN_COSINE = 1e-12
_HAIR = 1e-8  # of a variable, or of 1
_PATIENCE = 20  # iterations with no new low in f or ‖g‖; ten times as many for a rule that lets f rise


def _suited(rule: Rule, method: Method) -> Rule:
    """The rule, with the accuracy that the method needs unless the user has chosen one."""
    if isinstance(rule, Wolfe | HagerZhang) and rule.eta is None:
        eta = method.eta if method.eta > rule.sigma else min(2 * rule.sigma, (1 + rule.sigma) / 2)
        return dataclasses.replace(rule, eta=eta)
    return rule


class Stepper:
    """The state of one solve."""

    def __init__(self, run: Run, method: Method, rule: Rule, preconditioner: Preconditioner | None = None) -> None:
        self.run, self.method, self.rule = run, method, rule
        self.context = Workspace(run, preconditioner)
        self.propose = self.method.direction_function(self.context)
        self.search = _suited(rule, method).search_function()
        self.first_trial = FirstTrial(self.context, rule)
        self.active: ActiveSet | None = None
        self.reach = 0.0
        self.nit = 0

    def steps(self, point: Point) -> Steps:
        """With no stopping test: they end where the method can go no further."""
        progress = _Progress(point, self.rule.monotone)
        reason = "the line search found no decrease"
        while (step := self._advance(point)) is not None:
            if self.run.bounds is not None:
                self.reach = cautious_reach(point, step.point, self.reach)
            point = step.point
            self.nit += 1
            yield step
            if progress.has_ended(point, self.run, self.nit):
                reason = f"{progress.idle} iterations in a row lowered neither the objective nor the gradient"
                break
        if point.f > progress.best.f + NOISE * abs(progress.best.f):
            yield Step(progress.best)
        return Stop(reason)

    def land(self, point: Point) -> Point | None:
        """A final point that is a hair from some bounds, moved onto them if it stays there and f is no higher."""
        if self.run.bounds is None:
            return None
        active = ActiveSet(self.run.bounds, point, self.reach, _HAIR * np.maximum(np.abs(point.x), 1))
        if not active.arriving.size:
            return None
        landed = self.run.evaluate(active.landed())
        harmless = -math.inf < landed.f <= point.f + NOISE * abs(point.f) and all_finite(landed.g)
        return landed if harmless and not self.run.bounds.free(landed)[active.arriving].any() else None

    def _advance(self, point: Point) -> Step | None:
        """One step along the method's direction, or by steepest descent where that is unfit or fails."""
        self._look_around(point)
        free = self.context.free
        direction = self.propose(point) if free is None or free.any() else None
        if direction is None:
            return self._search_downhill(point) or self._fall_back(point)
        slope = float(point.g.dot(direction))
        if self._cosine(point, direction, slope) >= MIN_COSINE:
            step = self._search(point, direction, slope, self.method.length)
        elif slope < 0:  # in badly scaled variables, a poor angle may still be the only way on
            step = self._search_downhill(point) or self._search(point, direction, slope, self.method.length)
        else:
            step = None
        if step is None:
            self.propose = self.method.direction_function(self.context)
            if self.method.length == "secant":
                self.propose(point)  # so that it learns from the step that follows
        return step or self._fall_back(point)

    def _look_around(self, point: Point) -> None:
        if self.run.bounds is not None:
            self.active = ActiveSet(self.run.bounds, point, self.reach)
        # Gaps that double keep a preconditioner up to date at the price of a few Hessians.
        rebuild = self.method.length == "newton" or self.nit & (self.nit - 1) == 0
        self.context.move(point, self.active.free if self.active else None, rebuild)

    def _cosine(self, point: Point, direction: Vector, slope: float) -> float:
        """−gᵀd/(‖g‖_{M⁻¹}‖d‖_M), over the free variables."""
        if (metric := self.context.metric) is None:
            g = self.context.masked(point.g)
            squares = float(g.dot(g)), float(direction.dot(direction))
        else:
            squares = -float(point.g.dot(self.context.downhill(point))), metric.squared_length(direction)
        return -slope / math.sqrt(squares[0]) / math.sqrt(squares[1]) if squares[0] > 0 and squares[1] > 0 else 0.0

    def _fall_back(self, point: Point) -> Step | None:
        """Steepest descent, trusting nothing that earlier steps suggested."""
        self.first_trial.forget()
        return self._search_downhill(point)

    def _search_downhill(self, point: Point) -> Step | None:
        direction = self.context.downhill(point)
        return self._search(point, direction, float(point.g.dot(direction)), "arbitrary")

    def _search(self, point: Point, direction: Vector, slope: float, length: Length) -> Step | None:
        initial = self.first_trial.choose(point, direction, slope, length) if -math.inf < slope < 0 else 1.0
        if self.active is not None:
            direction = self.active.without_outward(direction)
            self.active.add_arrivals(direction, initial)
            slope = float(point.g.dot(direction))
        if not (-math.inf < slope < 0 and 0 < initial < math.inf):
            return None
        line = Ray(self.run, point, direction, slope, initial)
        step = self.search(line)
        if step is None or (accepted := line.at(step)).value == math.inf or not line.moves(accepted):
            return None
        self.first_trial.record(line, accepted, direction, length)
        return Step(line.point(step), float(step))


class _Progress:
    """Notices when steps are still accepted but achieve nothing, as they are once the gradient is rounding noise."""

    def __init__(self, start: Point, monotone: bool) -> None:
        self.best, self.gradient_norm = start, math.inf
        self.patience = _PATIENCE if monotone else 10 * _PATIENCE
        self.idle = 0

    def has_ended(self, point: Point, run: Run, nit: int) -> bool:
        if point.f < self.best.f:
            self.best, self.idle = point, 0
        elif (norm := float(np.linalg.norm(run.projected_gradient(point)))) < self.gradient_norm:
            self.gradient_norm, self.idle = norm, 0
        else:
            self.idle += 1
        return self.idle >= max(self.patience, nit // 10)  # a slow method has long plateaus
