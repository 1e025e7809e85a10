"""Arrays that are defined by their own earlier elements."""

from __future__ import annotations

from dataclasses import dataclass, field

from symopt.ir.nodes import Node, postorder
from symopt.ir.problem import Array


@dataclass(frozen=True, eq=False)
class Recurrence:
    """For each value of `index` in turn, the members are computed in order, each by its body."""

    index: Node
    members: list[Recurrent] = field(default_factory=list)
    bodies: list[Node] = field(default_factory=list)

    @property
    def steps(self) -> int:
        return self.members[0].shape[0]

    def is_member(self, node: Node) -> bool:
        return node.op == "element" and node.value in self.members

    def is_read_by(self, root: Node) -> bool:
        return any(map(self.is_member, postorder([root], lambda node: node.varying)))


@dataclass(frozen=True, eq=False, repr=False)
class Recurrent(Array):
    """Member `number` of a recurrence. The first of its indices is the recurrence's.

    The members that the bodies read count as varying, since none is known before its step. If no variable has a part
    in them, the rest of the model reads copies that are constant.
    """

    indices: tuple[Node, ...]
    recurrence: Recurrence
    number: int
    is_constant: bool = False
    is_param: bool = False

    @property
    def varying(self) -> bool:
        return not self.is_constant

    @property
    def evolves(self) -> bool:
        return self.varying

    @property
    def body(self) -> Node:
        return self.recurrence.bodies[self.number]
