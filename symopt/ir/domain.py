"""Finding the smallest subexpression, and the element, at which a formula stops being a finite number."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.evaluate import Evaluator, computed
from symopt.ir.functions import FUNCTIONS
from symopt.ir.index_sets import POINT, listed
from symopt.ir.nodes import Node, const, reduction, transformed, with_indices
from symopt.ir.printer import as_text
from symopt.ir.problem import Array, Constraint, Definition, MatrixProduct, Problem, Variable
from symopt.ir.recurrences import Recurrent
from symopt.ir.states import is_sample
from symopt.vectors import Vector


class AtPoint(dict[Array, Any]):
    """Constants and variables, with `let`s computed when first read. Recurrences and states must be `known`."""

    def __init__(
        self,
        constants: Mapping[Array, Any],
        variables: Mapping[Variable, Vector] | Vector,
        known: Mapping[Array, Any] | None = None,
    ) -> None:
        """The variables may come as one vector, with the fixed ones."""
        super().__init__(known or {})
        self.constants, self.variables = constants, variables

    def __missing__(self, array: Array) -> Any:
        if isinstance(array, Variable):
            return self.variables[array] if isinstance(self.variables, Mapping) else array.part_of(self.variables)
        if array.evolves:
            raise ModelError(f"'{array.name}' is known only during a solve, and cannot be read here")
        return self.setdefault(array, computed(array, self)) if array.varying else self.constants[array]


def constant_fault(node: Node) -> str:
    """Why an operation on literals has no finite value."""
    return f"{as_text(node)} {_cause(node, [arg.value for arg in node.args])}"


def _cause(node: Node, args: list[float]) -> str:
    op = "pow" if node.op == "power" else node.op
    domain = FUNCTIONS[op].domain if op in FUNCTIONS else None
    grows = (
        (op in ("pow", "gamma") and args[0] > 0)
        or (op == "pow" and args[0] < 0 and float(node.value or args[-1]).is_integer())
        or (op == "div" and args[1] != 0)
    )
    if domain is None or grows:
        return "overflows the range of doubles" if args else "is not finite"
    return f"is undefined: it needs {domain}"


def start_fault(problem: Problem, values: AtPoint, constraint: Constraint | None) -> ModelError:
    """The error for a start at which the constraint, or else the objective, is not finite."""
    root, what, span = problem.objective, "the objective", problem.spans.get(problem.objective)
    if constraint is not None:
        root = reduction("sum", constraint.body, constraint.clauses) if constraint.clauses else constraint.body
        what, span = f"the constraint {constraint.name}", constraint.span
    with np.errstate(all="ignore"):
        found = find_fault(root, values, problem.spans)
    message, place = found or ("its terms overflow the range of doubles", None)
    return ModelError(f"{what} is not finite at the start: {message}", place or span)


def find_fault(root: Node, values: Mapping[Array, Any], spans: Mapping[Node, Span]) -> tuple[str, Span | None] | None:
    """Descend from a root with no free index, always into a part that is not finite."""
    node, span, bound = root, spans.get(root), dict[Node, Node]()
    at_point = Evaluator(POINT, values)

    def value(part: Node) -> float:
        return float(at_point.value(with_indices(part, bound) if bound else part))

    if math.isfinite(value(root)):
        return None
    while True:
        span = spans.get(node, span)
        if node.op == "element" and isinstance(node.value, Definition) and _is_its_formula(node, value):
            bound, node = {i: const(value(s)) for i, s in zip(node.value.indices, node.args)}, node.value.body
        elif node.op == "element" and isinstance(node.value, Recurrent):
            if (first := _first_in_recurrence(node.value, values, root)) is None:
                return _explained(node, bound, at_point), span
            member, subscripts = first
            bound, node, root = dict(zip(member.indices, subscripts)), member.body, member.at(*subscripts)
        elif is_sample(node) and math.isfinite(time := value(node.args[-1])):
            message, state = values[node.value].fault(int(listed(at_point.place(with_indices(node, bound)), ())), time)
            return message, state.span
        elif node.op == "element" and isinstance(node.value, MatrixProduct):
            operand = node.value.operand
            if not len(bad := np.argwhere(~np.isfinite(values[operand]))):
                return f"{node.value.name} is not finite", span
            node = operand.at(*map(const, bad[0] + operand.lows))
        elif node.op == "reduce":
            if (term := _faulty_term(with_indices(node, bound), values)) is None:
                return f"this {node.value} is empty or overflows the range of doubles", span
            bound, node = bound | term, node.args[0]
        elif node.op == "select":
            node = node.args[1 if value(node.args[0]) else 2]
        elif (part := next((arg for arg in node.args if not math.isfinite(value(arg))), None)) is not None:
            node = part
        else:
            return _explained(node, bound, at_point), span


def _first_in_recurrence(
    array: Recurrent, values: Mapping[Array, Any], last: Node
) -> tuple[Recurrent, list[Node]] | None:
    """The earliest element that is not finite, which later ones only pass on. None if that was the `last` one."""
    if not array.varying:
        return None
    faults = []
    for member in array.recurrence.members:
        if len(bad := np.argwhere(~np.isfinite(values[member]))):
            faults.append((bad[0][0], member.number, member, list(map(const, bad[0] + member.lows))))
    *_, member, subscripts = min(faults, key=lambda fault: fault[:2])
    return None if member.at(*subscripts) is last else (member, subscripts)


def _is_its_formula(element: Node, value: Callable[[Node], float]) -> bool:
    """False for a parameter whose infinite value was supplied in place of a finite default."""
    let = element.value
    return not let.is_param or not math.isfinite(value(with_indices(let.body, dict(zip(let.indices, element.args)))))


def _faulty_term(reduction: Node, values: Mapping[Array, Any]) -> dict[Node, Node] | None:
    inner = Evaluator(POINT, values).entered(reduction.args[1:])
    shape = inner.scope.shape
    if inner.scope.size == 0 or not (bad := np.broadcast_to(~np.isfinite(inner.value(reduction.args[0])), shape)).any():
        return None
    point = np.unravel_index(bad.argmax(), shape)
    return {i: const(np.broadcast_to(listed(at, shape), shape)[point]) for i, at in inner.scope.indices.items()}


def _explained(node: Node, bound: dict[Node, Node], at_point: Evaluator) -> str:
    def named(part: Node) -> Node:
        if part.op != "element" or part.free:
            return part
        return part.value.at(*(const(float(at_point.value(subscript))) for subscript in part.args))

    args = [transformed(with_indices(arg, bound), named) for arg in node.args]
    numbers = [float(at_point.value(arg)) for arg in args]
    shown = Node(node.op, tuple(args), node.value)
    facts = [f"{as_text(arg)} is {number:.6g}" for arg, number in zip(args, numbers) if arg.op != "const"]
    if node.op == "element":
        return f"{as_text(shown)} is not finite"
    return f"{as_text(shown)} {_cause(node, numbers)}" + (f", and {' and '.join(facts)}" if facts else "")
