"""The two methods that take constraints, as engines and as attempts that `auto` can combine."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from types import SimpleNamespace

import numpy as np

from symopt.engines.constrained.attempts import Attempt, attempt, relayed
from symopt.engines.constrained.augmented import AugmentedLagrangianIteration, TrustNewton
from symopt.engines.constrained.barrier_parameter import Adaptive, Monotone
from symopt.engines.constrained.callables import CallableConstraints
from symopt.engines.constrained.choices import AugmentedLagrangian, InteriorPoint
from symopt.engines.constrained.infeasibility import infeasible
from symopt.engines.constrained.interior_point import InteriorPointIteration
from symopt.engines.constrained.kinks import in_smooth_form
from symopt.engines.constrained.nlp import Nlp
from symopt.engines.constrained.presolve import FAR, crosses_a_far_limit
from symopt.engines.constrained.start import prepared
from symopt.engines.constrained.verdict import judge
from symopt.engines.state import Engine, Iterations, Point, Run, Step
from symopt.errors import ModelError
from symopt.vectors import Vector


class ConstrainedMethod(ABC):
    name: str
    presolves = True

    @abstractmethod
    def attempt(self, nlp: Nlp, x: Vector) -> Attempt: ...

    def solver(self, run: Run, x: Vector) -> Attempt:
        finding = yield from self._solved(run, x, FAR)
        if crosses_a_far_limit(run, finding.step.point.x):
            return (yield from self._solved(run, x, math.inf))
        return finding

    def _solved(self, run: Run, x: Vector, far: float) -> Attempt:
        nlp, sample = prepared(run, x, self.presolves, far)
        if not sample.is_finite:
            raise ModelError("the slope of a constraint is not finite at the start or near it; start somewhere else")
        run.method = self.name
        if nlp.free.any():
            return (yield from self.attempt(nlp, sample.x))
        finding = judge(nlp, nlp.without_multipliers(sample), "no variable can move")
        return finding if finding.is_feasible else infeasible(nlp, sample)

    def iterate(self, run: Run, start: Point) -> Iterations:
        """The verdict is on the last point that is yielded, so the best is yielded again if others came after it."""
        if run.constraints is None:
            return (yield from self._without_rows(run, start))
        steps, last = in_smooth_form(run, start.x, self.solver), None
        while True:
            try:
                yield (last := next(steps))
            except StopIteration as end:
                step, verdict = end.value[:2]
                break
        if last is None or not _is_same(last, step):
            yield step
        return verdict

    def _without_rows(self, run: Run, start: Point) -> Iterations:
        """The method is given one row that limits nothing."""
        row = SimpleNamespace(A=np.zeros((1, len(start.x))), lb=-math.inf, ub=math.inf)
        with run.nested(run.objective, run.bounds) as inner:
            inner.constraints, inner.gtol = CallableConstraints([row], start.x, run.bounds), run.gtol
            return (yield from relayed(run, inner, self.iterate(inner, start), lambda step: step._replace(duals=None)))


def _is_same(a: Step, b: Step) -> bool:
    assert a.duals is not None and b.duals is not None
    return np.array_equal(a.point.x, b.point.x) and np.array_equal(a.duals.rows, b.duals.rows)


class InteriorPointMethod(ConstrainedMethod):
    name = InteriorPoint.name

    def __init__(self, barrier: str = "adaptive") -> None:
        self._rule = Adaptive if barrier == "adaptive" else Monotone

    def attempt(self, nlp: Nlp, x: Vector) -> Attempt:
        return attempt(nlp, x, lambda nlp, x, warm: InteriorPointIteration(nlp, x, self._rule, warm))


class AugmentedLagrangianMethod(ConstrainedMethod):
    def __init__(self, engine: Engine | None = None, takes_bounds: bool = True) -> None:
        self._engine, self.presolves = engine or TrustNewton(), takes_bounds
        self.name = AugmentedLagrangian.name + ("" if engine is None else f" + {getattr(engine, 'name', 'own')}")

    def attempt(self, nlp: Nlp, x: Vector) -> Attempt:
        return attempt(nlp, x, lambda nlp, x, _: AugmentedLagrangianIteration(nlp, x, self._engine))
