"""Where a rate is not smooth in time. The integrator stops there, and decides each branch once for an interval."""

from __future__ import annotations

from typing import NamedTuple

from symopt.compiler.odes.families import MEMBER
from symopt.errors import ModelError, Span
from symopt.ir.interpolation import segments_of
from symopt.ir.linear import affine_in, root_in
from symopt.ir.nodes import ONE, ZERO, Node, apply, postorder, rebuilt, substituted, with_indices
from symopt.ir.printer import as_text
from symopt.ir.states import NOW, Clock, at_time, is_timed, present_states

MIDDLE = Clock("t", NOW.value.span, (), ()).at()  # of the present interval
STEPS = ("lt", "le", "sign", "floor", "ceil", "floordiv")
_KINKS = ("abs", "min", "max")
Clauses = tuple[Node, ...]


class Stop(NamedTuple):
    """At each point of the clauses: a time; or a constant function of the time, that changes only by steps."""

    formula: Node
    clauses: Clauses


class Update(NamedTuple):
    """At each point of the clauses, a held value becomes `amount` at `time`, or with no time at the start."""

    held: Node
    amount: Node
    time: Node | None
    clauses: Clauses


class Switches:
    def __init__(self, family: Clauses) -> None:
        """`family` has the range of the members, if there are several."""
        self.times: list[Stop] = []
        self.steps: list[Stop] = []
        self.updates: list[Update] = []
        self._family = family
        self._done: dict[tuple[Node, Clauses], Node] = {}
        self._tables: dict[Node, Node | None] = {}

    def settled(self, node: Node, clauses: Clauses, span: Span) -> Node:
        """`node`, which is then smooth within each interval."""
        if not node.varying or node.op == "element":
            return node
        if (node, clauses) not in self._done:
            self._done[node, clauses] = self._settled(node, clauses, span)
        return self._done[node, clauses]

    def _settled(self, node: Node, clauses: Clauses, span: Span) -> Node:
        if node.op == "reduce":
            if node not in self._tables:
                self._tables[node] = self._looked_up(node)
            inner = clauses + node.args[1:]
            return self._tables[node] or rebuilt(node, [self.settled(node.args[0], inner, span), *node.args[1:]])
        node = rebuilt(node, [self.settled(arg, clauses, span) for arg in node.args])
        if node.op not in (*STEPS, *_KINKS, "mod", "eq", "ne") or not is_timed(node) or present_states(node):
            return node
        first, last = node.args[0], node.args[-1]
        if node.op in ("eq", "ne"):  # which hold for no length of time, or for all but none
            return ZERO if node.op == "eq" else ONE
        if node.op == "mod":
            return first - last * self.settled(apply("floordiv", first, last), clauses, span)
        if node.op in _KINKS:
            self._add_stops(apply("lt", first, ZERO if node.op == "abs" else last), clauses)
            return node
        if not self._add_stops(node, clauses):
            hint = "compare t itself with each time, as in `start <= t < start + length`"
            raise ModelError(f"the times at which `{as_text(node)}` switches depend on a variable; {hint}", span)
        return at_time(node, MIDDLE)

    def _add_stops(self, step: Node, clauses: Clauses) -> bool:
        gap = step.args[0] - step.args[1] if step.op in ("lt", "le") else step.args[0]
        leaves = {node for node in postorder([step]) if node.op == "element" and node.varying}
        is_single = step.op in STEPS[:3] and not any(isinstance(own.value, Clock) for own in leaves - {NOW})
        if is_single and (time := root_in(gap, NOW)) is not None:
            self.times.append(Stop(time, clauses))
            return True
        if not leaves <= {NOW, MIDDLE}:
            return False
        self.steps.append(Stop(substituted(step, {MIDDLE: NOW}), clauses))
        return True

    def _looked_up(self, total: Node) -> Node | None:
        """`interp` along the time, from the segment that it is in alone. That is held, and changed at each knot."""
        if (segments := segments_of(total)) is None or not total.free <= {MEMBER} or present_states(total):
            return None
        (x, slope, left, right), over = segments, total.args[1]
        line = affine_in(x, NOW)
        if line is None or line[0].op != "const" or not line[0].value > 0 or is_timed(slope):
            return None
        if slope.op != "div" or slope.args[0].op != "sub" or slope.args[1] is not right - left:
            return None
        (index, first, last, _), (after, before) = over.args, slope.args[0].args
        if with_indices(before, {index: index + 1}) is not after or with_indices(left, {index: index + 1}) is not right:
            return None
        held = {own: Clock("held", NOW.value.span, (), ()).at() for own in (before, after, left, right)}
        for amount, own in held.items():
            self.updates.append(Update(own, with_indices(amount, {index: first}), None, self._family))
            self.updates.append(Update(own, amount, root_in(x - left, NOW), (*self._family, over)))
        end = root_in(x - with_indices(right, {index: last}), NOW)
        assert end is not None
        self.times.append(Stop(end, self._family))
        return substituted(total.args[0], held) + (held[before] - with_indices(before, {index: first}))
