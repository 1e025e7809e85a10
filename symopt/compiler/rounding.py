"""What doubles make of the formula at one point: how large its rounding error can be, and whether it underflows."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from symopt.compiler.inlining import Inliner
from symopt.compiler.stability import stabilised
from symopt.errors import ModelError
from symopt.ir.derivatives import plus
from symopt.ir.domain import AtPoint
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import CONDITIONS, ZERO, Node, apply, is_sum, postorder, reduction, transformed
from symopt.ir.problem import Definition, Problem
from symopt.ir.recurrences import Recurrent
from symopt.ir.rules import partials
from symopt.ir.states import State
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import EPS

_CARRIED = 8


class RoundingAnalysis:
    """A running error bound (Wilkinson): each operation adds its own size, and passes on its operands' errors."""

    @with_deep_stack
    def __init__(self, problem: Problem, root: Node) -> None:
        self._inliner = Inliner(problem, [root])
        self._errors: dict[Node, Node] = {}
        self._lets: dict[Definition, Definition] = {}
        self._value = self._as_compiled(self._inliner.inlined(root))
        self._bound = self._error(self._value)

    def _as_compiled(self, root: Node) -> Node:
        return transformed(root, stabilised, lambda node: node.varying)

    def _error(self, root: Node) -> Node:
        """In units of ε. The variables and the data count as exact."""
        errors = self._errors
        for node in postorder([root], lambda n: n.varying and n not in errors and n.op not in ("element", "reduce")):
            if node in errors:
                continue
            if not node.varying or node.op == "element":
                errors[node] = self._of_element(node) if node.varying else ZERO
            elif node.op == "reduce":
                inner = reduction("sum", self._error(node.args[0]), node.args[1:]) if is_sum(node) else ZERO
                errors[node] = plus(inner, apply("abs", node))
            else:
                total = ZERO if node.op in CONDITIONS else apply("abs", node)
                for arg, partial in zip(node.args, partials(node)):
                    if arg.varying and partial is not ZERO:
                        total = plus(total, apply("strong", apply("abs", partial), errors[arg]))
                if node.op == "power" and node.value == 2:  # a residual that has rounded to 0 has no slope
                    total = plus(total, EPS * errors[node.args[0]] ** 2)
                errors[node] = total
        return errors[root]

    def _of_element(self, element: Node) -> Node:
        let = element.value
        if isinstance(let, Recurrent | State):  # as if earlier errors faded within a few steps
            return (_CARRIED + (let.system.tolerance / EPS if isinstance(let, State) else 0)) * apply("abs", element)
        if not isinstance(let, Definition):
            return ZERO
        if let not in self._lets:
            body = self._error(self._as_compiled(self._inliner.body(let)))
            self._lets[let] = Definition(let.name, let.span, let.shape, let.lows, let.indices, body)
        return self._lets[let].at(*element.args) if self._lets[let].varying else ZERO

    @with_deep_stack
    def _evaluated(self, root: Node, at_x: AtPoint, **raised: Any) -> float:
        at_x = copy.copy(at_x)  # a `let` that is kept would not raise again
        try:
            with np.errstate(all="ignore", **raised):
                return float(Evaluator(POINT, at_x).value(root))
        except ModelError:  # too many terms to hold at once
            return math.nan

    def error(self, at_x: AtPoint) -> float:
        bound = EPS * self._evaluated(self._bound, at_x)
        return bound if math.isfinite(bound) else 0.0

    def underflows(self, at_x: AtPoint, has_branches: bool) -> bool:
        """The bound holds every partial derivative, so a slope that underflows shows too, as that of tanh(1000)."""
        try:
            self._evaluated(self._bound, at_x, under="raise", over="raise")  # as in 1/exp(800)
            if not has_branches:
                self._evaluated(self._value, at_x, divide="raise")  # as in exp(-1/0)
        except FloatingPointError:
            return True
        return False
