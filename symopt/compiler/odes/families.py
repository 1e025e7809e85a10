"""Finding that a system is many independent ones, such as one for each subject. Each then takes its own steps."""

from __future__ import annotations

from collections.abc import Sequence

from symopt.compiler.stages.base import Constants
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, Affine
from symopt.ir.nodes import ONE, Node, postorder, with_indices
from symopt.ir.problem import new_index, ranges_over
from symopt.ir.states import Equation, System, present_states

MEMBER = new_index("member")


def as_family(system: System, constants: Constants) -> list[Equation] | None:
    """The equations with MEMBER for their first index, if no element reads one with another first subscript."""
    ranges = {(state.lows[:1], state.shape[:1]) for state in system.states}
    if len(ranges) > 1 or not (first := system.states[0]).shape or first.shape[0] == 1:
        return None
    over = ranges_over(first, [MEMBER])[0]
    equations = []
    for element, rate, clauses, span in system.equations:
        if not clauses or element.args[0] is not (index := clauses[0].args[0]):
            return None
        whole = Evaluator(POINT, constants).entered(clauses[:1]).scope
        if whole.shape != first.shape[:1] or whole.indices[index] != Affine(first.lows[0], (1,)):
            return None
        element, rate = (with_indices(node, {index: MEMBER}) for node in (element, rate))
        if not all(map(_is_own, [element, *present_states(rate)])) or not _are_plain(clauses[1:]):
            return None
        sums = (node for node in postorder([rate], lambda node: node.varying) if node.op == "reduce" and node.varying)
        if not all(_are_plain(node.args[1:]) for node in sums if MEMBER in node.free):
            return None
        equations.append(Equation(element, rate, (over, *clauses[1:]), span))
    return equations


def _is_own(element: Node) -> bool:
    return element.args[0] is MEMBER and not any(MEMBER in subscript.free for subscript in element.args[1:])


def is_plain(over: Node) -> bool:
    return len(over.free) == 1 and over.args[3] is ONE


def _are_plain(clauses: Sequence[Node]) -> bool:
    """So that they are the same for all members, and what differs can be held in a box."""
    return all(is_plain(clause) if clause.op == "over" else MEMBER not in clause.free for clause in clauses)
