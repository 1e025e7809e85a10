"""Finding the way round a cycle of definitions, to show it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Part = TypeVar("Part", bound=Hashable)


def path_between(first: Part, last: Part, neighbours: Callable[[Part], Iterable[Part]]) -> list[Part] | None:
    """A shortest one, with both its ends."""
    paths, waiting = {first: [first]}, deque([first])
    while waiting and last not in paths:
        for other in neighbours(part := waiting.popleft()):
            if other not in paths:
                paths[other] = [*paths[part], other]
                waiting.append(other)
    return paths.get(last)
