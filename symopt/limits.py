"""The sizes past which a model is refused. docs/limits.md states them for users."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

MAX_MODEL_BYTES = 50 * 2**20
MAX_TABLE_BYTES = 2 * 2**30
MAX_NESTING = 2_000
MAX_RANK = 16
MAX_VARIABLES = 100_000_000
MAX_TERMS = 10_000_000_000
MAX_STORED = 200_000_000  # elements of one array, or terms of a sum whose indices must be listed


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
