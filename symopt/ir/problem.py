"""A checked model: arrays with known shapes, and a scalar objective and constraints over explicit indices."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from symopt.errors import ModelError, Span
from symopt.ir.nodes import ONE, Node, const, make
from symopt.ir.observations import Observations
from symopt.runtime.limits import MAX_RANK
from symopt.vectors import Mask, Vector

Labels = Mapping[int, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Index:
    name: str
    span: Span | None = None


def new_index(name: str, span: Span | None = None) -> Node:
    return make("index", (), Index(name, span))


def ranges_over(array: Array, indices: Sequence[Node]) -> tuple[Node, ...]:
    """The clauses by which these indices go through all the subscripts of an array."""
    axes = zip(indices, array.lows, array.shape)
    return tuple(make("over", (index, const(low), const(low + length - 1), ONE)) for index, low, length in axes)


def check_rank(rank: int, span: Span | None) -> None:
    if rank > MAX_RANK:
        raise ModelError(f"an array has at most {MAX_RANK} dimensions, and this has {rank}", span)


@dataclass(frozen=True, eq=False, repr=False)
class Array:
    """Anything that can be subscripted. A scalar has the shape (). `lows` are the first subscripts.

    `labels` has, by the number of an axis, a name for each place along it.
    """

    name: str
    span: Span
    shape: tuple[int, ...]
    lows: tuple[int, ...]
    labels: Labels = field(default_factory=dict, kw_only=True)

    @property
    def varying(self) -> bool:
        return False

    @property
    def evolves(self) -> bool:
        """Whether it is computed in sequence at each point: a state, or a member of a recurrence."""
        return False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __repr__(self) -> str:
        return self.name

    def at(self, *subscripts: Node) -> Node:
        return make("element", subscripts, self)

    def subscripts(self, axis: int) -> Sequence[int | str]:
        return self.labels.get(axis) or range(self.lows[axis], self.lows[axis] + self.shape[axis])

    def label(self, position: int) -> str:
        """The name of the element at a row-major position, such as `u[0, 3]`."""
        subscripts = []
        for axis in reversed(range(len(self.shape))):
            position, within = divmod(position, self.shape[axis])
            subscripts.append(str(self.subscripts(axis)[within]))
        return f"{self.name}[{', '.join(subscripts[::-1])}]" if subscripts else self.name


@dataclass(frozen=True, eq=False, repr=False)
class Given(Array):
    """Numbers from outside, from a file or from a literal."""


@dataclass(frozen=True, eq=False, repr=False)
class Codes(Given):
    """The column `name` as places among some labels: 1 stands for the first of `levels`."""

    levels: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Variable(Array):
    offset: int  # in the vector of all variables, fixed ones included

    @property
    def varying(self) -> bool:
        return True

    def part_of(self, everything: NDArray[Any]) -> NDArray[Any]:
        """A view of this variable's elements, in its shape."""
        return everything[self.offset : self.offset + self.size].reshape(self.shape)


@dataclass(frozen=True, eq=False, repr=False)
class Definition(Array):
    """A `let`, or a `param` with a formula: element `indices` is `body`."""

    indices: tuple[Node, ...]
    body: Node
    is_param: bool = False

    @property
    def varying(self) -> bool:
        return self.body.varying


@dataclass(frozen=True, eq=False, repr=False)
class MatrixProduct(Array):
    """A constant matrix, or its transpose, times a vector or matrix."""

    matrix: Array
    transposed: bool
    operand: Array

    @property
    def varying(self) -> bool:
        return self.operand.varying


class Output(NamedTuple):
    """A named vector: `body` at each point of the clauses, in order. With no clauses it has one row."""

    name: str
    body: Node
    clauses: tuple[Node, ...] = ()


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower ≤ body ≤ upper at each point of the clauses. The limits are constant, and infinite where there is none."""

    name: str  # made up, unless `is_named`
    is_named: bool
    span: Span  # of the relation
    body: Node
    lower: Node
    upper: Node
    clauses: tuple[Node, ...]
    subscripts: tuple[Node, ...]  # which tell its rows apart
    shape: tuple[int, ...]  # a vector, if its points fill no box

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Watched(Mapping[Array, Any]):
    """Constants, noting each one that is read. Those that shape a model cannot be swapped without rebuilding it."""

    def __init__(self, constants: Mapping[Array, Any]) -> None:
        self.constants = constants
        self.read: set[Array] = set()

    def __getitem__(self, array: Array) -> Any:
        self.read.add(array)
        return self.constants[array]

    def __iter__(self) -> Iterator[Array]:
        return iter(self.constants)

    def __len__(self) -> int:
        return len(self.constants)


@dataclass(frozen=True, eq=False)
class Placement:
    """Start, bounds and freedom of every element of every variable. The bounds are None if all are infinite.

    `unstarted` marks the elements whose start is to be searched for, and is None unless the model is a fit.
    """

    start: Vector
    lower: Vector | None
    upper: Vector | None
    free: Mask
    unstarted: Mask | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    arrays: dict[str, Array]  # by name, in the order of declaration
    variables: tuple[Variable, ...]
    constants: dict[Array, Any]  # ndarrays or scipy sparse arrays, each after those that it depends on
    derived: dict[Array, set[Array]]  # the computed constants, in order, and what each is computed from
    shaping: frozenset[Array]  # the constants read by ranges, subscripts, bounds, and `start` and `fix` statements
    placement: Placement
    objective: Node
    maximize: bool
    options: dict[str, tuple[str | float | bool, Span]]
    spans: dict[Node, Span] = field(repr=False)  # where each operation was first written
    warnings: tuple[str, ...]
    constraints: tuple[Constraint, ...] = ()
    fits: tuple[Observations, ...] = ()  # if there are any, they make the objective
    timed: Mapping[str, Definition] = field(default_factory=dict)  # the `let`s that read states at the present time
    starts: Mapping[Array, Definition] = field(default_factory=dict)  # of the variables whose declarations read data

    @property
    def evolves(self) -> bool:
        return any(array.evolves for array in self.arrays.values())

    @property
    def is_system(self) -> bool:
        """Whether there are only constraints to meet."""
        return bool(self.constraints) and not self.objective.varying
