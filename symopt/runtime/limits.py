"""The sizes past which a model is refused, and the effort that a solve may take. docs/limits.md states them."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

MAX_MODEL_BYTES = 50 * 2**20
MAX_TABLE_BYTES = 2 * 2**30
MAX_NESTING = 2_000
MAX_RANK = 16
MAX_VARIABLES = 100_000_000
MAX_TERMS = 10_000_000_000
MAX_STORED = 200_000_000  # elements of one array, or terms of a sum whose indices must be listed
MAX_STATES = 1_000_000
MAX_STEPS = 20_000_000  # of one integration, where an implicit step counts as the explicit ones that cost as much


class OutOfTime(Exception):
    """Unwinds an engine from inside an iteration."""


class Allowance(NamedTuple):
    """What a long evaluation needs to know of the solve around it."""

    deadline: float
    steps: int  # the most for one integration
    memories: dict[object, Any]  # what each integrator keeps from one evaluation to the next


_allowance: ContextVar[Allowance | None] = ContextVar("allowance", default=None)
current_allowance = _allowance.get


@contextmanager
def allowing(deadline: float, steps: int = MAX_STEPS) -> Iterator[None]:
    token = _allowance.set(Allowance(deadline, steps, {}))
    try:
        yield
    finally:
        _allowance.reset(token)


def check_deadline() -> None:
    if (allowance := current_allowance()) is not None and time.perf_counter() > allowance.deadline:
        raise OutOfTime


@contextmanager
def collector_paused() -> Iterator[None]:
    """Reading a long model makes many objects and no garbage; looking for some again and again doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
