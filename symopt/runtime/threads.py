"""Threads. Work is cut into fixed pieces and combined in a fixed order, so no result depends on their number."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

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


class _Pool:
    """Daemon threads on one queue. A `ThreadPoolExecutor` takes longer over a task than some loops do."""

    def __init__(self) -> None:
        self.queue: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self.size = 0

    def grown_to(self, size: int) -> int:
        with suppress(RuntimeError):  # once the main thread has ended, Python starts no more
            while self.size < size:
                threading.Thread(target=self._serve, name="symopt", daemon=True).start()
                self.size += 1
        return min(size, self.size)

    def _serve(self) -> None:
        while True:
            with suppress(Exception):
                self.queue.get()()


@cache
def _pool(process: int) -> _Pool:
    """One for each process, since threads do not survive a fork."""
    return _Pool()


def offer(work: Callable[[int], object], threads: int) -> None:
    """Have spare threads call `work` with 1, 2, ... below `threads`, sooner or later. It must report its own end and
    its own errors, and not count on being called."""
    if threads > 1:
        pool = _pool(os.getpid())
        for thread in range(pool.grown_to(threads - 1)):
            pool.queue.put(partial(work, thread + 1))


def mapped(function: Callable[[Piece], Answer], pieces: Sequence[Piece]) -> list[Answer]:
    """`function` of each piece, in order, for functions that spend their time outside Python."""
    import numpy as np

    waiting, finished = deque(enumerate(pieces)), SimpleQueue[tuple[int, Any, BaseException | None]]()

    def work(thread: int) -> None:
        with np.errstate(all="ignore"), suppress(IndexError):
            while True:
                number, piece = waiting.pop() if thread % 2 else waiting.popleft()
                try:
                    finished.put((number, function(piece), None))
                except BaseException as error:
                    waiting.clear()
                    finished.put((number, None, error))

    answers: list[Any] = [None] * len(pieces)
    with serial_blas():
        offer(work, min(len(pieces), thread_count()))
        work(0)
        for _ in pieces:
            number, answer, error = finished.get()
            if error is not None:
                raise error
            answers[number] = answer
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
