"""What a report reads of a result. `symopt.Result` prints itself, so it lies above this folder."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

from symopt.engines.outcome import Iteration
from symopt.engines.state import Status
from symopt.fitting.uncertainty import Fit
from symopt.vectors import Vector

if TYPE_CHECKING:
    from symopt.batch.minima import Minimum


class Solved(Protocol):
    x: Vector
    fun: float
    status: Status
    success: bool
    method: str
    nit: int
    nfev: int
    njev: int
    nhev: int
    seconds: float
    trace: list[Iteration] | None
    minima: list[Minimum] | None

    @property
    def message(self) -> str: ...

    @property
    def variables(self) -> dict[str, Any]: ...

    @property
    def violation(self) -> float: ...

    @property
    def constraints(self) -> dict[str, Any]: ...

    @property
    def multipliers(self) -> dict[str, Any]: ...

    @property
    def fit(self) -> Fit | None: ...

    @property
    def stderr(self) -> dict[str, Any] | None: ...

    @property
    def derived(self) -> dict[str, float]: ...

    @property
    def labels(self) -> dict[str, Any]: ...

    @property
    def warnings(self) -> list[str]: ...
