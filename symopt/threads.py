"""Threads. Work is cut into fixed pieces and combined in a fixed order, so no result depends on their number."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")
_MAX_DEFAULT_THREADS = 16  # the loops are bound by memory well before this


def thread_count() -> int:
    """OMP_NUM_THREADS if it is set, or else the cores that this process may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MAX_DEFAULT_THREADS)


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(workers, thread_name_prefix="symopt")


def share(work: Callable[[], object], pieces: int) -> None:
    """Call `work`, which takes pieces from a common store until none is left, on this thread and on spare ones."""
    spare = thread_count() - 1
    helpers = []
    with suppress(RuntimeError):  # once the main thread has ended, Python starts no more pools and no more tasks
        for _ in range(min(spare, pieces - 1)):
            helpers.append(_pool(os.getpid(), spare).submit(work))
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()


def mapped(function: Callable[[Piece], Answer], pieces: Sequence[Piece]) -> list[Answer]:
    """`function` of each piece, in order, for functions that spend their time in numpy."""
    import numpy as np

    answers: list[Any] = [None] * len(pieces)
    numbers = iter(range(len(pieces)))

    def work() -> None:
        with np.errstate(all="ignore"):
            for number in numbers:
                answers[number] = function(pieces[number])

    with serial_blas():
        share(work, len(pieces))
    return answers


class _BlasLimit:
    """BLAS's thread count belongs to the process, so concurrent solves hold one limit between them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.counts: list[int] = []  # of each library, before the limit


_blas = _BlasLimit()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads scipy's own copy of BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _set_blas_threads(counts: Sequence[int]) -> None:
    for library, count in zip(_controller().lib_controllers, counts):
        library.set_num_threads(count)
    # From threadpoolctl 3.8, a thread that sets OpenBLAS's count owns it, until it leaves its outermost `with` block.
    with _controller().limit():
        pass


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. Its sums depend on its thread count, and its idle threads spin against ours."""
    with _blas.lock:
        if _blas.holders == 0:
            _blas.counts = [library.num_threads for library in _controller().lib_controllers]
            _set_blas_threads([1] * len(_blas.counts))
        _blas.holders += 1
    try:
        yield
    finally:
        with _blas.lock:
            _blas.holders -= 1
            if _blas.holders == 0:
                _set_blas_threads(_blas.counts)
