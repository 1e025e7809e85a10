"""The subset of Python in which the integrator, and the few loops that numpy does slowly, are written. The numpy back
end runs it as it is, and `translate.py` makes machine code of it.

Values are `int`, `float`, `bool` and `Jet`; arrays are `Ints`, `Reals` and `Jets`. A function annotates its parameters
with these or with a dataclass of them, whose other fields are functions that return nothing. There are `if`, `while`,
`for` over a `range`, assignments, arithmetic, `abs`, `min`, `max`, `np.fmax`, `largest` and the functions of `math`.
`array[k:]` is the array from element k on, and `reals[k : k + LANES]` is a jet. A module's constants may be read.

Both sides of `and`, `or` and `a if c else b` are computed. A name keeps one type, and is not read outside the block
that first assigns it. Nothing is allocated, and no subscript is checked.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from symopt.vectors import Vector

LANES = 8  # on every machine, so that the steps do not depend on it
DIRECTIONS = LANES - 1

Jet = Vector  # a value, then its derivatives along some directions
Jets = Vector  # a row for each jet
Reals = Vector
Ints = NDArray[np.int64]


def largest(jet: Jet) -> float:
    """Of the lanes that are numbers."""
    return np.fmax.reduce(jet)


def zero_jets(*counts: int) -> list[Jets]:
    """Arrays in which each jet fills one line of the cache: one that straddles two takes twice as long."""
    whole = np.zeros(LANES * (sum(counts) + 1))
    skipped = -whole.ctypes.data // 8 % LANES
    jets, ends = whole[skipped : skipped - LANES].reshape(-1, LANES), list(itertools.accumulate(counts, initial=0))
    return [jets[begin:end] for begin, end in itertools.pairwise(ends)]
