"""The two methods that take constraints, as engines and as attempts that `auto` can combine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial
from types import SimpleNamespace

import numpy as np

from symopt.callables.constraints import CallableConstraints
from symopt.engines.constraints.nlp import Nlp
from symopt.engines.constraints.presolve import FAR, crosses_a_far_limit
from symopt.engines.constraints.start import prepared
from symopt.engines.methods.constrained.augmented import AugmentedLagrangianIteration, trust_newton
from symopt.engines.methods.constrained.barrier_parameter import Adaptive, Monotone
from symopt.engines.methods.constrained.choices import AugmentedLagrangian, InteriorPoint
from symopt.engines.methods.constrained.interior_point import InteriorPointIteration
from symopt.engines.outcome import DIVERGED, Attempt, Engine, Steps, Stop
from symopt.engines.state import Point, Run, Status
from symopt.engines.strategy.constrained.attempts import attempt
from symopt.engines.strategy.constrained.conflicts import infeasible
from symopt.engines.strategy.constrained.kinks import in_smooth_form
from symopt.engines.strategy.schedule import relayed
from symopt.engines.verdict.judge import judge
from symopt.engines.verdict.row_face import RowFace
from symopt.errors import ModelError
from symopt.vectors import Vector


class ConstrainedMethod(ABC):
    name: str
    presolves = True

    @abstractmethod
    def attempt(self, nlp: Nlp, x: Vector) -> Attempt: ...

    def solver(self, run: Run, x: Vector) -> Attempt:
        outcome = yield from self._solved(run, x, FAR)
        if crosses_a_far_limit(run, outcome.point.x):
            return (yield from self._solved(run, x, math.inf))
        return outcome

    def _solved(self, run: Run, x: Vector, far: float) -> Attempt:
        nlp, sample = prepared(run, x, self.presolves, far)
        if not sample.is_finite:
            raise ModelError("the slope of a constraint is not finite at the start or near it; start somewhere else")
        run.method = self.name
        if nlp.free.any():
            return (yield from self.attempt(nlp, sample.x))
        outcome = judge(RowFace(nlp, nlp.without_multipliers(sample)), Stop("no variable can move"))
        return outcome if outcome.is_feasible else infeasible(nlp, sample)

    def iterate(self, run: Run, start: Point) -> Attempt:
        return self._without_rows(run, start) if run.constraints is None else in_smooth_form(run, start.x, self.solver)

    def _without_rows(self, run: Run, start: Point) -> Attempt:
        """The method is given one row that limits nothing."""
        row = SimpleNamespace(A=np.zeros((1, len(start.x))), lb=-math.inf, ub=math.inf)
        with run.nested(run.objective, run.bounds) as inner:
            inner.constraints, inner.gtol = CallableConstraints([row], start.x, run.bounds), run.gtol
            return (yield from relayed(run, inner, self.iterate(inner, start), lambda step: step._replace(duals=None)))


class InteriorPointMethod(ConstrainedMethod):
    name = InteriorPoint.name

    def __init__(self, barrier: str = "adaptive") -> None:
        self._rule = Adaptive if barrier == "adaptive" else Monotone

    def attempt(self, nlp: Nlp, x: Vector) -> Attempt:
        return attempt(nlp, x, lambda nlp, x, warm: InteriorPointIteration(nlp, x, self._rule, warm))


class AugmentedLagrangianMethod(ConstrainedMethod):
    def __init__(self, engine: Engine | None = None, takes_bounds: bool = True) -> None:
        self._inner, self.presolves = trust_newton if engine is None else partial(_as_method, engine), takes_bounds
        self.name = AugmentedLagrangian.name + ("" if engine is None else f" + {getattr(engine, 'name', 'own')}")

    def attempt(self, nlp: Nlp, x: Vector) -> Attempt:
        return attempt(nlp, x, lambda nlp, x, _: AugmentedLagrangianIteration(nlp, x, self._inner))


def _as_method(engine: Engine, run: Run, start: Point) -> Steps:
    outcome = yield from engine.iterate(run, start)
    return DIVERGED if outcome.status is Status.UNBOUNDED else Stop(outcome.message)
