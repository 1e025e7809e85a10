"""Refusing a rate that jumps where a state crosses a limit.

The time of such a switch moves with the variables, and the derivatives of the steps taken would leave that out.
"""

from __future__ import annotations

import numpy as np

from symopt.errors import ModelError
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.linear import root_in
from symopt.ir.nodes import ONE, ZERO, Node, const, postorder, substituted
from symopt.ir.printer import as_text
from symopt.ir.states import Equation, present_states
from symopt.language.check.namespace import Namespace

_STEPS = ("sign", "floor", "ceil", "floordiv", "mod")
_HINT = "write it with max, min or abs if it is continuous, or else smooth it, as in sigmoid((x - limit)/width)"
_NEAR = 1e-6  # the share by which continuous sides may differ: at a square root, that of a rounding error's root


def check_continuity(equation: Equation, names: Namespace) -> None:
    for node in postorder([equation.rate], lambda node: node.varying):
        if node.varying and node.op in (*_STEPS, "lt", "le") and present_states(node):
            if node.op in ("lt", "le"):
                gap, sides = node.args[0] - node.args[1], (ZERO, ONE)
            else:
                gap, sides = node.args[0], (-ONE, ONE)
            if node.op in _STEPS[1:] or not _sides_meet(equation, node, gap, sides, names):
                message = f"this rate may jump where `{as_text(node)}` does, and a switch on a state is not supported"
                raise ModelError(f"{message}; {_HINT}", names.spans.get(node, equation.span))


def _sides_meet(equation: Equation, switch: Node, gap: Node, sides: tuple[Node, Node], names: Namespace) -> bool:
    """Whether the rate is the same on both sides where the gap closes, for some values of all else that varies."""
    solved = ((element, root_in(gap, element)) for element in present_states(gap))
    if (crossing := next(({element: root} for element, root in solved if root is not None), None)) is None:
        return False
    random, inside = np.random.default_rng(0), Evaluator(POINT, names.constants).entered(equation.clauses)
    rates = [substituted(substituted(equation.rate, {switch: side}), crossing) for side in sides]
    leaves = [
        node for node in postorder(rates, lambda node: node.varying and node.op != "element") if node.op == "element"
    ]
    for size in (1e-3, 1.0, 1e3):
        values = {leaf: const(size * random.uniform(0.5, 2)) for leaf in leaves if leaf.varying}
        before, after = (inside.column(substituted(rate, values)) for rate in rates)
        if (np.abs(before - after) > _NEAR * np.maximum(np.abs(before) + np.abs(after), _NEAR * size)).any():
            return False
    return True
