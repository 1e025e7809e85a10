"""The schedule: after a first attempt, a table says what to try next."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterable
from typing import Generic, Literal, NamedTuple, TypeVar

from symopt.engines.outcome import Attempt, End, Outcome, Resumable, is_better
from symopt.engines.state import Run, Step
from symopt.runtime.limits import OutOfTime

Setting = TypeVar("Setting")
_MAX_STEPS = 500  # of a rival


class Next(NamedTuple, Generic[Setting]):
    """A row of the table. An attempt that "goes on" from the outcome so far replaces it. A rival runs unseen, and
    replaces it only if it is better; a "second opinion" must also be a success."""

    applies: Callable[[Setting, Outcome], bool]
    attempt: Callable[[Setting, Outcome], Attempt]
    role: Literal["goes on", "rival", "second opinion"] = "goes on"


def follow(table: Iterable[Next[Setting]], run: Run, setting: Setting, outcome: Outcome) -> Attempt:
    for applies, attempt, role in table:
        if not applies(setting, outcome):
            continue
        if role == "goes on":
            outcome = yield from attempt(setting, outcome)
            continue
        method, (steps, other) = run.method, run_to_its_end(attempt(setting, outcome))
        if other and is_better(other, outcome) and (role == "rival" or other.status.success):
            yield from (step for step in steps if step.rank < outcome.step.rank)
            outcome = other
        else:
            run.method = method
    return outcome


def run_to_its_end(attempt: Generator[Step, None, End]) -> tuple[list[Step], End | None]:
    """The steps, and the end unless that takes long. A second attempt must not cost the first one its verdict."""
    try:
        return list(itertools.islice(steps := Resumable(attempt), _MAX_STEPS)), steps.end
    except OutOfTime:
        return [], None


def relayed(run: Run, inner: Run, attempt: Attempt, restated: Callable[[Step], Step]) -> Attempt:
    """An attempt on a nested run, in the terms of `run`."""
    for step in (steps := Resumable(attempt)):
        run.method = inner.method
        yield restated(step)
    run.method, (point, _, duals) = inner.method, restated(steps.end.step)
    return steps.end._replace(point=point, duals=duals, lower=None)
