"""What a back end runs. A loop reads operands at each point of a box, computes, and adds the results in place."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from symopt.ir.functions import FUNCTIONS
from symopt.ir.index_sets import Affine, Integers, Positions, extremes
from symopt.ir.nodes import Node, make, postorder
from symopt.jit.subset import Jets
from symopt.vectors import Vector


class Buffer(IntEnum):
    VALUES = 0  # the variables, then the intermediate results, then the rows of the outputs
    DATA = 1  # the constants
    ADJOINTS = 2  # ∂f/∂values; for an output, its weight
    OUT = 3  # f, or the entries of a matrix
    TANGENTS = 4  # the change in the values along a direction
    SECOND = 5  # the change in the adjoints along it
    VARIABLES = 6  # where a large plan reads them, so that they need not be copied into VALUES
    ROWS = 7  # DATA from some row of a table on, for a loop over one block of its rows


class Slot(NamedTuple):
    """Names an input of a kernel."""

    role: str
    number: int

    @property
    def varying(self) -> bool:
        return self.role in ("variable", "intermediate")

    @property
    def may_be_nonfinite(self) -> bool:
        return self.role not in ("variable", "data", "variable tangent")


def slot(role: str, number: int = 0) -> Node:
    return make("input", (), Slot(role, number))


class Access(NamedTuple):
    buffer: int
    positions: Positions


@dataclass(frozen=True)
class Loop:
    """At each point of `shape`: write[k] += results[k], where input node `inputs[j]` has the value at reads[j]."""

    shape: tuple[int, ...]
    inputs: tuple[Node, ...]
    reads: tuple[Access, ...]
    results: tuple[Node, ...]
    writes: tuple[Access, ...]
    labels: Mapping[int, Node] = field(default_factory=dict)  # by slot number, what an input is in the model's terms
    assigned: frozenset[int] = frozenset()  # the writes that replace what was there; each fills a run, in order

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Stepped(NamedTuple):
    """Step `first + k` runs a loop's rows starts[k]..starts[k + 1] along its first axis, or with no `starts` row k."""

    loop: Loop
    first: int
    starts: Integers | None

    @property
    def steps(self) -> range:
        return range(self.first, self.first + (self.loop.shape[0] if self.starts is None else len(self.starts) - 1))


class Scan(NamedTuple):
    """Loops that take turns, each with its share of one step, so that a step can read what earlier ones wrote."""

    parts: tuple[Stepped, ...]
    steps: int
    is_backward: bool


Buffers = tuple[Vector, ...]  # contiguous float64 vectors, in the order of `Buffer`
Routine = Callable[[Buffers], None]
JetRoutine = Callable[[Jets, Vector, Jets], None]  # of the values with their tangents, the data, and the adjoints


class Backend(NamedTuple):
    """Each part prepares something to be run.

    jets       loops on jets, where lane 0 is VALUES or ADJOINTS, and the other lanes are TANGENTS or SECOND
    functions  functions in the subset of Python that `jit/subset.py` describes
    """

    loops: Callable[[Sequence[Loop]], Routine]
    scan: Callable[[Scan], Routine]
    jets: Callable[[Sequence[Loop]], JetRoutine]
    functions: Callable[..., Sequence[Any]]


def ranked(loop: Loop) -> Loop:
    """With an axis of length 1, if it is over a single point."""

    def widened(access: Access) -> Access:
        return Access(access.buffer, Affine(extremes(access.positions, ())[0], (0,)))

    if loop.shape:
        return loop
    return Loop((1,), loop.inputs, tuple(map(widened, loop.reads)), loop.results, tuple(map(widened, loop.writes)))


def merged(groups: Iterable[Sequence[Loop]]) -> list[Loop]:
    """One loop for each group, whose loops have one box, name their inputs alike, and share most of their work."""
    found = []
    for loops in filter(None, groups):
        reads = {node: access for loop in loops for node, access in zip(loop.inputs, loop.reads)}
        results, writes = zip(*(pair for loop in loops for pair in zip(loop.results, loop.writes)))
        found.append(Loop(loops[0].shape, tuple(reads), tuple(reads.values()), results, writes))
    return found


def needed_sizes(loops: Sequence[Loop]) -> dict[int, int]:
    """The least length of each buffer that the loops touch."""
    sizes: dict[int, int] = {}
    for loop in loops:
        for buffer, positions in loop.reads + loop.writes:
            least, most = extremes(positions, loop.shape)
            if least < 0:
                raise IndexError("a loop reaches before the start of a buffer")
            sizes[buffer] = max(sizes.get(buffer, 0), most + 1)
    return sizes


def operations(results: Sequence[Node]) -> int:
    """The rough cost of one point, in additions."""
    total = 0
    for node in postorder(results):
        row = FUNCTIONS.get(node.op)
        if row is None or (row.native or "vector") != "vector":
            total += 4 if node.op in ("div", "sqrt") else 1
        else:
            total += 25 if row.native or row.definition else 150
    return total
