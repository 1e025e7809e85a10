"""Solving from the search's candidates, to the best fit and its rivals."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from symopt.engines.outcome import Outcome, StartSearch, is_better
from symopt.engines.state import Status
from symopt.errors import ModelError
from symopt.fitting.deviance import criterion, deviance_unit, observations
from symopt.fitting.fitted import fitted_rows
from symopt.fitting.starts.candidates import Candidates
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.task import solve_once
from symopt.vectors import Vector

_NEARLY_AS_GOOD = 6.0  # in twice the log-likelihood: a twentieth as likely as the best
_MAX_SOLVES, _BRIEF = 6, 200  # and the iterations of each, until one is chosen
_FEW_ROWS = 5000  # up to here a further solve costs little
_SAME_CURVE = 1e-2  # of the largest residual
_STOPPED = (Status.INTERRUPTED, Status.TIME_LIMIT)


class Selection:
    def __init__(self, model: CompiledModel, candidates: Candidates, deadline: float) -> None:
        self._model, self._candidates, self._deadline = model, candidates, deadline
        self._outcomes: list[Outcome] = []

    def best(self, settings: Mapping[str, Any]) -> Outcome:
        starts, most = self._candidates.starts, settings.get("max_iter", math.inf)
        brief = {**settings, "max_iter": _BRIEF} if len(starts) > 1 and most > _BRIEF else settings
        best = self._solved(start := starts[0], brief)
        for number, other in enumerate([*starts[1:_MAX_SOLVES], *self._candidates.reserve], 1):
            if self._is_stopped or not self._is_worth_a_solve(number, best):
                break
            with contextlib.suppress(ModelError):  # it is outside the domain
                if is_better(outcome := self._solved(other, brief), best):
                    best, start = outcome, other
        if brief is not settings and best.status is Status.ITERATION_LIMIT and not self._is_stopped:
            best = self._solved(start, settings)
        best = self._from_given_starts(best, brief)
        if self._is_stopped and not best.status.success:
            best = best._replace(status=self._outcomes[-1].status, message=self._outcomes[-1].message)
        search = StartSearch(self._candidates.searched, self._candidates.trials, self._rivals(best))
        counts: dict[str, Any] = {k: sum(getattr(own, k) for own in self._outcomes) for k in ("nfev", "njev", "nhev")}
        return best._replace(search=search, **counts)

    @property
    def _is_stopped(self) -> bool:
        return self._outcomes[-1].status in _STOPPED

    def _solved(self, start: Vector, settings: Mapping[str, Any]) -> Outcome:
        left = max(0.0, self._deadline - time.perf_counter())
        self._outcomes.append(solve_once(self._model.task, start, {**settings, "time_limit": left}))
        return self._outcomes[-1]

    def _is_worth_a_solve(self, number: int, best: Outcome) -> bool:
        """The search sees neither constraints nor the true likelihood, so with those its ranking is less sure."""
        if number >= min(len(self._candidates.starts), _MAX_SOLVES):
            return best.status is Status.STALLED
        if number < self._candidates.contenders or not best.status.success:
            return True
        is_unsure = self._model.constraints is not None or (criterion(self._model) == "likelihood" and number < 3)
        return is_unsure and observations(self._model) <= _FEW_ROWS

    def _from_given_starts(self, best: Outcome, settings: Mapping[str, Any]) -> Outcome:
        """A searched width may be so large that a peak slides away from the centre that was given. With the fitted
        width, that centre leads to the peak that was meant."""
        given = self._candidates.given_nonlinear
        if not given.any() or not best.status.success or self._is_stopped:
            return best
        with contextlib.suppress(ModelError):
            other = self._solved(np.where(given, self._candidates.starts[0], best.point.x), settings)
            if other.status is Status.OPTIMAL and not self._are_same(other, best):
                return other
        return best

    def _rivals(self, best: Outcome) -> tuple[Outcome, ...]:
        """A mere symmetry of a better fit gives the same curve, and is left out."""
        dof = max(1, observations(self._model) - len(best.point.x))
        limit, kept = best.point.f + _NEARLY_AS_GOOD * deviance_unit(self._model, best.point.f / dof), [best]
        for outcome in sorted(self._outcomes, key=lambda outcome: outcome.point.f):
            is_near = best.status.success and outcome.status.success and outcome.point.f <= limit
            if is_near and not any(self._are_same(outcome, own) for own in kept):
                kept.append(outcome)
        return tuple(kept[1:])

    def _are_same(self, first: Outcome, second: Outcome) -> bool:
        if np.allclose(first.point.x, second.point.x, rtol=1e-7, atol=0):
            return True
        for one, other in zip(*(fitted_rows(self._model, own.point.x) for own in (first, second))):
            gap, misfit = np.abs(one.centre - other.centre).max(), np.abs(one.centre - one.observed).max()
            if gap > _SAME_CURVE * misfit + 1e-10 * np.abs(one.observed).max():
                return False
        return True
