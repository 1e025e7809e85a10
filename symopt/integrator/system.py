"""A system as the integrator sees it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, JetRoutine, Loop
from symopt.integrator.workspace import Workspace
from symopt.ir.index_sets import Integers
from symopt.jit.subset import zero_jets
from symopt.runtime.limits import MAX_STORED
from symopt.vectors import Vector

_ALWAYS_FULL = 7  # states: one evaluation gives their whole Jacobian
_LEAST_BREAK_EVEN = 5


@dataclass(frozen=True, eq=False)
class Rates:
    """Of one member. `loops` and `adjoint_loops` run on a frame of `size` jets, whose first `variables` are given."""

    states: int
    variables: int
    size: int
    rows: Integers  # where the rate of each state lies
    data: Vector
    loops: Sequence[Loop]
    adjoint_loops: Callable[[], Sequence[Loop]]
    pattern: Callable[[], Any]  # of ∂rates/∂states, as a sparse matrix; None if it is best taken as full
    groups: Integers  # the first state of each array
    cost: float  # of one evaluation, in operations
    is_autonomous: bool
    has_kinks: bool  # that a state may cross
    tolerance: float
    backend: Backend

    @cached_property
    def function(self) -> JetRoutine:
        return self.backend.jets(self.loops)

    @cached_property
    def adjoint_function(self) -> JetRoutine:
        return self.backend.jets(self.adjoint_loops())

    @cached_property
    def _band(self) -> tuple[int, Integers]:
        """The half width of the Jacobian's band, and the place of each state that gives it."""
        natural = np.arange(self.states)
        if self.states <= _ALWAYS_FULL or (pattern := self.pattern()) is None:
            return self.states - 1, natural
        rows, columns = pattern.nonzero()
        if (band := int(np.abs(rows - columns).max(initial=0))) <= _ALWAYS_FULL // 2:
            return band, natural
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        order = np.argsort(reverse_cuthill_mckee((pattern + pattern.T).tocsr(), symmetric_mode=True))
        narrower = int(np.abs(order[rows] - order[columns]).max())
        return (narrower, order) if narrower < band else (band, natural)

    def equip(self, w: Workspace) -> None:
        """For the implicit method, which is compiled only for a system that turns out to be stiff."""
        from symopt.integrator import implicit, radau

        n, (w.band, w.order) = self.states, self._band
        if (entries := 6 * n * (6 * w.band + 4)) > MAX_STORED:
            w.break_even = 2**60  # so it never pays
            return
        (w.implicit_step,) = self.backend.functions(implicit.implicit_step)
        w.break_even = _LEAST_BREAK_EVEN + int(n * w.band * (20 * w.band + 100) / (12 * self.cost + 150 * n))
        pairs = (2 * (n * block + w.order) + part for block in range(1, radau.STAGES // 2 + 1) for part in range(2))
        w.places = np.concatenate([w.order, *pairs])
        w.jacobian, w.factors, w.pivots = np.zeros(n * (2 * w.band + 1)), np.empty(entries), np.empty(12 * n, np.int64)
        w.probe, w.sides, w.increments = zero_jets(self.size, 6 * n, radau.STAGES * n)
