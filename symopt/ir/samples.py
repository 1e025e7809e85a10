"""What an integration found of one state, for the evaluator to look up."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from symopt.ir.index_sets import Integers
from symopt.ir.states import State
from symopt.vectors import Vector


class Samples(NamedTuple):
    """The vectors have an element for each sample. `failure` says why some are missing, and which state is at fault."""

    state: State
    places: Integers
    times: Vector
    starts: Vector
    values: Vector
    failure: tuple[str, State] | None

    def joined(self, other: Samples) -> Samples:
        vectors: list[Any] = list(map(np.concatenate, zip(self[1:5], other[1:5])))
        places, times, starts, values = vectors
        return Samples(self.state, places, times, starts, values, self.failure or other.failure)

    def _nearest(self, places: Any, times: Any) -> Any:
        """A time that was computed in another way may differ in its last digit."""
        order, wanted = np.lexsort((self.times, self.places)), places + 1j * np.nan_to_num(times)
        after = np.searchsorted((self.places + 1j * np.nan_to_num(self.times))[order], wanted)
        pair = order[np.clip([after - 1, after], 0, len(order) - 1)]
        gaps = np.where(self.places[pair] == places, np.abs(self.times[pair] - times), np.inf)
        return np.where(gaps[0] < gaps[1], pair[0], pair[1])

    def at(self, places: Any, times: Any) -> Any:
        return np.where(np.isfinite(times), self.values[self._nearest(places, times)], np.nan)

    def fault(self, place: int, time: float) -> tuple[str, State]:
        """Why this sample is not finite."""
        if time < (start := self.starts[self._nearest(place, time)]):
            return f"the time {time:.12g} is before {start:.12g}, where {self.state.label(place)} starts", self.state
        return self.failure or (f"{self.state.label(place)} is not finite at t = {time:.6g}", self.state)
