"""Keeping freed memory for the next array. Fresh pages cost several times the arithmetic that fills them."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's names for two settings
_LARGEST_KEPT = 32 * 2**20  # glibc's limit for a block; it comes to this by itself once one so large is freed
_ALL = 2**31 - 1

_lock = threading.Lock()
_holders = 0


@cache
def _glibc() -> Any:
    """None elsewhere, or if the user has tuned its allocator."""
    if sys.platform != "linux" or any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ):
        return None
    library = ctypes.CDLL(None)
    return library if hasattr(library, "gnu_get_libc_version") else None


@cache
def keep_large_blocks() -> None:
    if library := _glibc():
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT)
        library.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """All of it, until the last of the solves that run at once has ended."""
    keep_large_blocks()
    _hold(1)
    try:
        yield
    finally:
        _hold(-1)


def _hold(change: int) -> None:
    global _holders
    with _lock:
        _holders += change
        if library := _glibc():
            library.mallopt(_TRIM_THRESHOLD, _ALL if _holders else 2 * _LARGEST_KEPT)
