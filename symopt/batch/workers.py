"""Running one task for many items: here, on local cores, or wherever joblib has been pointed."""

from __future__ import annotations

import hashlib
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from symopt.errors import ModelError
from symopt.pipeline.compiled import CompiledModel
from symopt.runtime.threads import thread_count

Answer = TypeVar("Answer")
Task = Callable[[CompiledModel, Any], Answer]
OnRun = Callable[[int, int], None]  # is told how many runs are done, and of how many

_WORTH_PROCESSES = 4.0  # seconds of work left; a new process needs over a second to import and compile
_MAX_KEPT_MODELS = 2

_kept: dict[bytes, CompiledModel] = {}
_keeping = threading.Lock()


def answers(
    task: Task[Answer], model: CompiledModel, items: Sequence[Any], jobs: int | None
) -> Generator[Answer | ModelError, None, None]:
    """`task(model, item)` for each item in order, or the error that it met."""
    if jobs is None and _has_chosen_backend():
        yield from _in_parallel(task, model, items, None)
        return
    if jobs not in (None, 1) and len(items) > 1:
        yield from _in_parallel(task, model, items, jobs)
        return
    cores, spent = thread_count() if jobs is None else 1, 0.0
    for done, item in enumerate(items):
        left = len(items) - done
        if cores > 1 and min(done, left) > 1 and spent / (done - 1) * left > _WORTH_PROCESSES and spent > 0.2:
            yield from _in_parallel(task, model, items[done:], min(cores, left))
            return
        began = time.perf_counter()
        answer = _attempted(task, model, item)
        spent += (time.perf_counter() - began) * (done > 0)  # the first run compiles, so its time is no guide
        yield answer


def jobs_for(settings: dict[str, Any]) -> int | None:
    if settings.get("callback") is None:
        return settings.get("jobs")
    if settings.get("jobs", 1) != 1:
        raise ModelError("a callback runs in this process, and so cannot be used with jobs")
    return 1


def _has_chosen_backend() -> bool:
    """Whether the caller is inside `joblib.parallel_config`. If so, joblib is imported already."""
    if "joblib" not in sys.modules:
        return False
    from joblib.parallel import LokyBackend, get_active_backend

    backend, jobs = get_active_backend()
    return jobs is not None or not isinstance(backend, LokyBackend)


def _attempted(task: Task[Answer], model: CompiledModel, item: Any) -> Answer | ModelError:
    try:
        return task(model, item)
    except ModelError as error:
        return error.with_traceback(None)
    except Exception as error:  # whatever went wrong, the other runs are still wanted
        failure = ModelError(f"the run failed with {type(error).__name__}: {error}")
        failure.__cause__ = error
        return failure


def _in_parallel(
    task: Task[Answer], model: CompiledModel, items: Sequence[Any], jobs: int | None
) -> Iterator[Answer | ModelError]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    packed = pickle.dumps(model)
    key, done = hashlib.sha256(packed).digest(), 0
    return_as = "generator" if get_active_backend()[0].supports_return_generator else "list"
    parallel = Parallel(n_jobs=jobs, return_as=return_as, max_nbytes=None)
    calls = (delayed(_in_worker)(task, key, packed, item) for item in items)
    with _children_ignoring_sigint(return_as == "generator"):
        arriving = iter(parallel(calls))
    try:
        for answer in arriving:
            done += 1
            yield answer
    except BrokenExecutor:
        yield from [ModelError("a worker process died, perhaps for lack of memory")] * (len(items) - done)
    finally:
        with warnings.catch_warnings(action="ignore"):  # joblib warns of the runs that a limit or Ctrl-C cancels
            getattr(arriving, "close", list)()


@contextmanager
def _children_ignoring_sigint(wanted: bool) -> Iterator[None]:
    """Ctrl-C reaches every process of the terminal. Those started here ignore it, and leave the answer to this one."""
    handler = signal.getsignal(signal.SIGINT)
    if not wanted or handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _in_worker(task: Task[Answer], key: bytes, packed: bytes, item: Any) -> Answer | ModelError:
    """The model is kept, so that a worker compiles it once however many items it is given."""
    with _keeping:
        if key not in _kept:
            while len(_kept) >= _MAX_KEPT_MODELS:
                del _kept[next(iter(_kept))]
            _kept[key] = pickle.loads(packed)
        model = _kept[key]
    return _attempted(task, model, item)
