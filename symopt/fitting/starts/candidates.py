"""From the minima of the search to starts for the engines, and from their solves to the best fit and its rivals."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.engines.driver import Outcome
from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.fitting.deviance import deviance_unit, observations
from symopt.fitting.fitted import fitted_rows
from symopt.fitting.starts.likelihood import by_likelihood
from symopt.fitting.starts.search import Search
from symopt.fitting.starts.space import Space
from symopt.fitting.starts.symmetry import conventional
from symopt.ir.observations import criterion_of
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.solve import Solution, StartSearch
from symopt.recursion import deeply
from symopt.threads import serial_blas
from symopt.vectors import Mask, Vector

NEARLY_AS_GOOD = 6.0  # in twice the log-likelihood: a twentieth as likely as the best
_CONTENDER = 12.0  # the same, as the search estimates it
_MAX_SOLVES, _BRIEF = 6, 200  # and the iterations of each, until one has won
_FEW_ROWS = 5000  # up to here a further solve costs little
_SAME_CURVE, _SAME_VALUE = 1e-2, 1e-9  # of the largest residual, and of the objective
_STOPPED = (Status.INTERRUPTED, Status.TIME_LIMIT)


class Candidates:
    """`starts` has the most promising first."""

    @deeply
    def __init__(self, model: CompiledModel, start: Vector, unstarted: Mask, seed: int, deadline: float) -> None:
        self._model, self._unstarted, self._deadline = model, unstarted, deadline
        self._is_likelihood = criterion_of(model.problem.fits) == "likelihood"
        with np.errstate(all="ignore"), serial_blas():
            self._search = Search(space := Space(model, start, unstarted), seed, deadline)
            points, self._contenders = self._minima(self._search)
            if any(fit.distribution.has_outliers for fit in model.problem.fits) and space.in_curves.any():
                robust = Search(space, seed, deadline, is_clipped=True)
                points = np.concatenate([points, self._minima(robust)[0]])
                self._search.trials += robust.trials
            if self._is_likelihood:
                points = by_likelihood(self._search, points)
            self.starts = list(map(space.unknowns, points)) or [start]
            # A row outside the sample may lie outside the domain.
            while len(self.starts) > 1 and not np.isfinite(model.objective.value(self.starts[0])):
                del self.starts[0]

    def _minima(self, search: Search) -> tuple[Vector, int]:
        """And how many of them may be as good as the first."""
        points, losses = search.minima()
        gaps = (search.curves.rows - search.space.n) * (losses / (losses.min(initial=np.inf) + 1e-300) - 1)
        count = int((gaps <= _CONTENDER).sum())
        for k in range(count if self._model.constraints is None else 0):
            points[k] = conventional(search.curves, points[k])
        return points, count

    def best_solution(self, settings: Mapping[str, Any]) -> Solution:
        most = settings.get("max_iter", math.inf)
        brief = {**settings, "max_iter": _BRIEF} if len(self.starts) > 1 and most > _BRIEF else settings
        solutions = [best := self._solved(start := self.starts[0], brief)]
        for number, other in enumerate(self.starts[1:_MAX_SOLVES], 1):
            if solutions[-1].outcome.verdict.status in _STOPPED or not self._is_worth_a_solve(number, best.outcome):
                break
            with contextlib.suppress(ModelError):  # it is outside the domain
                solutions.append(self._solved(other, brief))
                if _is_better(solutions[-1].outcome, best.outcome):
                    best, start = solutions[-1], other
        if brief is not settings and best.outcome.verdict.status is Status.ITERATION_LIMIT:
            solutions.append(best := self._solved(start, settings))
        search = StartSearch(self._unstarted, self._search.trials, self._rivals(best.outcome, solutions))
        counts: dict[str, Any] = {
            name: sum(getattr(own, name) for own in solutions) for name in ("nfev", "njev", "nhev")
        }
        return best._replace(search=search, **counts)

    def _solved(self, start: Vector, settings: Mapping[str, Any]) -> Solution:
        return self._model.solve(start, {**settings, "time_limit": max(0.0, self._deadline - time.perf_counter())})

    def _is_worth_a_solve(self, number: int, best: Outcome) -> bool:
        """The search sees neither constraints nor the true likelihood, so with those its ranking is less sure."""
        if number < self._contenders or not best.verdict.status.success:
            return True
        is_small = observations(self._model) <= _FEW_ROWS
        return is_small and (self._model.constraints is not None or (self._is_likelihood and number < 3))

    def _rivals(self, best: Outcome, solutions: list[Solution]) -> tuple[Outcome, ...]:
        """A mere symmetry of a better fit gives the same curve, and is left out."""
        dof = max(1, observations(self._model) - len(best.point.x))
        unit, kept = deviance_unit(self._model, best.point.f / dof), [best]
        for outcome in sorted((own.outcome for own in solutions), key=lambda outcome: outcome.point.f):
            is_near = best.verdict.status.success and outcome.point.f - best.point.f <= NEARLY_AS_GOOD * unit
            if is_near and outcome.verdict.status.success and not any(self._are_same(outcome, own) for own in kept):
                kept.append(outcome)
        return tuple(kept[1:])

    def _are_same(self, first: Outcome, second: Outcome) -> bool:
        if first is second:
            return True
        for one, other in zip(*(fitted_rows(self._model, own.point.x) for own in (first, second))):
            gap, misfit = np.abs(one.centre - other.centre).max(), np.abs(one.centre - one.observed).max()
            if gap > _SAME_CURVE * misfit + 1e-10 * np.abs(one.observed).max():
                return False
        return True


def _is_better(outcome: Outcome, best: Outcome) -> bool:
    """A feasible point beats any other. Between equal values a success wins, and then the earlier solve."""
    violations = [0.0 if own.duals is None else own.duals.infeasibility for own in (outcome, best)]
    if any(violations):
        return violations[0] < violations[1]
    if abs(outcome.point.f - best.point.f) <= _SAME_VALUE * abs(best.point.f):
        return outcome.verdict.status.success and not best.verdict.status.success
    return outcome.point.f < best.point.f
