"""What the rest of the compiler asks of a stage."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.backends.loops import Access, Buffer, Buffers, Loop, Scan
from symopt.ir.index_sets import Positions, spread
from symopt.ir.nodes import Node, postorder
from symopt.ir.problem import Array
from symopt.linalg.products import times
from symopt.vectors import Vector

Constants = Mapping[Array, Any]


class LinearMap(NamedTuple):
    """target += matrix @ source, where both are row-major runs of a buffer, with `columns` columns."""

    matrix: Array
    transposed: bool
    source: slice
    target: slice
    columns: int
    buffer: Buffer = Buffer.VALUES

    def __call__(self, buffers: Buffers, constants: Constants) -> None:
        values = buffers[self.buffer]
        operand = values[self.source].reshape(-1, self.columns) if self.columns > 1 else values[self.source]
        values[self.target] += times(constants[self.matrix], operand, self.transposed).ravel()

    def jacobian(self, constants: Constants) -> Any:
        matrix = constants[self.matrix].T if self.transposed else constants[self.matrix]
        if self.columns == 1:
            return matrix
        from scipy import sparse

        return sparse.kron(sparse.csr_array(matrix), sparse.eye_array(self.columns), format="csr")


Sweep = Callable[[Buffers, Constants], None]
Step = Loop | Scan | LinearMap | Sweep  # a back end runs the first two, and the others run themselves


class Frame(NamedTuple):
    """A box of points, and where to read each input there."""

    shape: tuple[int, ...]
    reads: Mapping[Node, Access]
    labels: Mapping[int, Node]

    def loop(self, outputs: Iterable[tuple[Node, Access]]) -> list[Loop]:
        """The loop, if there is anything to write, that adds each expression at its place."""
        if not (pairs := [(node, access) for node, access in outputs if node.op != "const" or node.value != 0]):
            return []
        return [self.computing(*zip(*pairs))]

    def computing(self, results: tuple[Node, ...], writes: tuple[Access, ...]) -> Loop:
        inputs = tuple(node for node in postorder(results) if node.op == "input")
        return Loop(self.shape, inputs, tuple(self.reads[node] for node in inputs), results, writes, self.labels)


class Supplier(NamedTuple):
    """In place of a frame, for one entry that no loop computes."""

    shape: tuple[int, ...]
    values: Callable[[Buffers], Vector]

    def loop(self, outputs: Iterable[tuple[Node, Access]]) -> list[Step]:
        ((_, (buffer, positions)),) = outputs
        places = spread(positions, self.shape)
        return [lambda buffers, _: np.add.at(buffers[buffer], places, self.values(buffers).ravel())]


class Entry(NamedTuple):
    """At each point of a frame, `value` is added to a matrix at this row and column."""

    frame: Frame | Supplier
    value: Node
    rows: Positions
    columns: Positions


def entry_loops(entries: Sequence[Entry], places: Sequence[Positions]) -> list[Step]:
    """The loops that add each entry at its place in the OUT buffer. Entries of one frame share a loop."""
    by_frame: dict[int, tuple[Frame | Supplier, list[tuple[Node, Access]]]] = {}
    for (frame, value, _, _), positions in zip(entries, places):
        by_frame.setdefault(id(frame), (frame, []))[1].append((value, Access(Buffer.OUT, positions)))
    return [loop for frame, outputs in by_frame.values() for loop in frame.loop(outputs)]


class Stage(ABC):
    """Adds to some values from values of lower levels. The variables are level 0, and the outputs level infinity."""

    level: float
    differentiated: bool = True  # False for a shift that cancels, and for all that it is made from

    @property
    def is_final(self) -> bool:
        return self.level == math.inf

    @abstractmethod
    def value_steps(self) -> Sequence[Step]: ...

    @abstractmethod
    def adjoint_steps(self) -> Sequence[Step]:
        """Carry the target's adjoints back. A final stage gives its value in the same pass."""

    @abstractmethod
    def tangent_steps(self) -> Sequence[Step]: ...

    @abstractmethod
    def second_adjoint_steps(self) -> Sequence[Step]:
        """The change in what `adjoint_steps` adds, along the tangents."""

    def first_derivatives(self) -> list[Entry]:
        """∂target/∂operands, as far as loops compute it."""
        return []

    def linear_maps(self) -> list[LinearMap]:
        """The rest of ∂target/∂operands: blocks that are constant matrices."""
        return []

    def second_derivatives(self) -> list[Entry]:
        """A matrix T for which T + Tᵀ is the Hessian of adjoints·target by the operands."""
        return []

    def prefers_columns(self, variables: int) -> bool:
        """Whether the plan's matrices are to be found a column at a time, by sweeps, rather than from entries."""
        return False

    def known(self, buffers: Buffers) -> dict[Array, Any]:
        """After a sweep, the values of those of the model's arrays that the evaluator cannot compute."""
        return {}

    @property
    def has_kinks(self) -> bool:
        """Other than those in its kernels."""
        return False

    @property
    def tolerance(self) -> float:
        """Of its values, where that is more than rounding."""
        return 0.0

    def kernels(self) -> list[tuple[Node, int]]:
        """Each formula that is compiled, and at how many points it runs."""
        return []

    @abstractmethod
    def gradient_cost(self, constants: Constants) -> float:
        """Rough operations in the value and the adjoints."""

    def hessian_cost(self) -> float:
        return 0.0

    def reads(self) -> int:
        """How many operands its loops read in all."""
        return 0
