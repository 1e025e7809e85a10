"""What every step rule has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from symopt.engines.methods.line_search.settings import Settings
from symopt.engines.methods.line_search.steps.ray import Ray

# The accepted step, or None if there is none.
Search = Callable[[Ray], float | None]


@dataclass(frozen=True)
class Rule(Settings, ABC):
    """The settings of a step rule. Whatever a solve must remember lives in the function that they make."""

    name: ClassVar[str]
    monotone: ClassVar[bool] = True
    only_shrinks: ClassVar[bool] = False  # so its first trial should err on the long side

    def search_function(self) -> Search:
        search = self._begin()
        return lambda line: search(line) if line.origin.slope < 0 else None

    @abstractmethod
    def _begin(self) -> Search:
        """A search that may assume φ′(0) < 0."""

    def _require_fraction(self, setting: str, limit: float = 1.0) -> None:
        self._require(0 < getattr(self, setting) < limit, setting, f"strictly between 0 and {limit:g}")

    def _require_trials(self, trials: int) -> None:
        self._require(trials >= 1, "max_trials", "at least 1")
