"""Walking a deeply nested model without leaving Python's recursion limit raised, or overrunning a small stack."""

from __future__ import annotations

import contextvars
import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from symopt.errors import ModelError
from symopt.runtime.limits import MAX_NESTING

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
_FRAMES = 25 * MAX_NESTING
_STACK_BYTES = 128 * 2**20  # a call through C takes under 1 kB of it; only the pages that are used cost memory
_deep_walk = threading.Lock()  # the limit belongs to the process, so one walk at a time may raise it
_this_thread = threading.local()


def with_deep_stack(walk: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """For a function that follows a model's nesting, and that may be begun again.

    Nearly every model fits the caller's own limit. One that does not is walked again on a thread with a large stack,
    and the limit is raised only for as long as that takes.
    """

    @functools.wraps(walk)
    def walked(*args: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        try:
            return walk(*args, **keywords)
        except RecursionError:
            if getattr(_this_thread, "is_deep", False):
                raise
        return _on_a_large_stack(functools.partial(walk, *args, **keywords))

    return walked


class TooDeep(ModelError):
    def __init__(self, message: str = "the model's definitions are nested too deeply") -> None:
        super().__init__(message)


def _on_a_large_stack(walk: Callable[[], Answer]) -> Answer:
    outcome: dict[str, Any] = {}

    def run() -> None:
        _this_thread.is_deep = True
        with _deep_walk:
            limit = sys.getrecursionlimit()
            sys.setrecursionlimit(max(limit, _FRAMES))
            try:
                outcome["answer"] = walk()
            except BaseException as error:
                outcome["error"] = TooDeep() if isinstance(error, RecursionError) else error
            finally:
                sys.setrecursionlimit(limit)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), name="symopt", daemon=True)
    with _deep_walk:
        usual = threading.stack_size(_STACK_BYTES)
        try:
            thread.start()
        except RuntimeError:  # no memory for the stack, or Python is shutting down
            raise TooDeep from None
        finally:
            threading.stack_size(usual)
    thread.join()
    if "error" in outcome:
        raise outcome["error"].with_traceback(None)
    return outcome["answer"]
