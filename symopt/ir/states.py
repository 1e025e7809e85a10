"""States, their differential equations and their jumps."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from symopt.errors import Source, Span
from symopt.ir.nodes import Node, make, postorder, substituted
from symopt.ir.problem import Array

DEFAULT_TOLERANCE = 1e-10


class Clock(Array):
    """A time within the integration. It counts as varying, since no range or subscript can depend on it."""

    @property
    def varying(self) -> bool:
        return True


NOW = Clock("t", Span(Source(""), 0, 0), (), ()).at()


@dataclass(frozen=True, eq=False, repr=False)
class State(Array):
    """At the time `start`, element `indices` is `initial`. The last argument of an element node is its time."""

    indices: tuple[Node, ...]
    start: Node
    initial: Node
    dynamics: Dynamics

    @property
    def varying(self) -> bool:
        return True

    @property
    def evolves(self) -> bool:
        return True

    @property
    def system(self) -> System:
        return self.dynamics.systems[self]

    def at(self, *subscripts: Node) -> Node:
        """With no time after the subscripts, at the present one."""
        return make("element", (*subscripts, NOW)[: len(self.shape) + 1], self)


class Equation(NamedTuple):
    """At each point of the clauses, `element` changes at this rate."""

    element: Node
    rate: Node
    clauses: tuple[Node, ...]
    span: Span


class Jump(NamedTuple):
    """At each point of the clauses, `element` changes at its time by `amount`, or to it."""

    element: Node
    amount: Node
    is_reset: bool
    clauses: tuple[Node, ...]
    span: Span


@dataclass(frozen=True, eq=False)
class System:
    """States that are coupled, and so are integrated together."""

    states: tuple[State, ...]
    equations: tuple[Equation, ...]
    jumps: tuple[Jump, ...]
    tolerance: float

    @property
    def formulas(self) -> list[Node]:
        starts = (node for state in self.states for node in (state.start, state.initial))
        jumps = (node for jump in self.jumps for node in (*jump.element.args, jump.amount))
        return [*starts, *(equation.rate for equation in self.equations), *jumps]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A model's systems. They are known only at its end, after the nodes that read their states were made."""

    systems: dict[State, System] = field(default_factory=dict)


def is_sample(node: Node) -> bool:
    """Whether it is a state at some given time."""
    return node.op == "element" and isinstance(node.value, State) and node.args[-1] is not NOW


def is_present(node: Node) -> bool:
    """Whether it is a state at the present time."""
    return node.op == "element" and isinstance(node.value, State) and node.args[-1] is NOW


def is_timed(root: Node) -> bool:
    """Whether it reads the present time, or a state at it."""
    return NOW in postorder([root], lambda node: node.varying)


def present_states(root: Node) -> list[Node]:
    return list(filter(is_present, postorder([root], lambda node: node.varying)))


def at_time(root: Node, time: Node) -> Node:
    return substituted(root, {NOW: time}, lambda node: node.varying)
