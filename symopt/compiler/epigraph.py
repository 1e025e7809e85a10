"""The exact smooth form of abs, max and min: |u| becomes a variable t with t ≥ u and t ≥ −u.

That is the same problem wherever a smaller t can only help, since t then comes down to |u| if it matters. The walk
keeps track of this as a sense: 1 where a smaller value helps, −1 where a larger one does.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.compiler.composition import Prover
from symopt.compiler.stages.base import Constants
from symopt.ir.domain import AtPoint
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, extremes, spread
from symopt.ir.nodes import INFINITY, MINUS_INFINITY, ZERO, Node, apply, make, rebuilt, with_indices
from symopt.ir.problem import Array, Constraint, Definition, Placement, Problem, Variable
from symopt.runtime.limits import MAX_RANK
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Mask, Vector

Clauses = tuple[Node, ...]
_RISING = ("add", "exp", "expm1", "softplus", "log", "log1p", "sqrt")
_MAX_SPARE = 20  # elements of a new variable for each that is used, where its subscripts fill no box


class _StandIn(NamedTuple):
    """At each point of the clauses, `element` of a new variable stands for `kink`."""

    element: Node
    kink: Node
    clauses: Clauses
    used: Mask


class EpigraphForm(NamedTuple):
    problem: Problem
    stand_ins: Sequence[_StandIn]

    @with_deep_stack
    def extended(self, everything: Vector, constants: Constants, known: Mapping[Array, Any]) -> Vector:
        """The free unknowns of the new problem, from all the variables of the old one and what evolves from them."""
        whole = self.problem.placement.start.copy()
        whole[: len(everything)] = everything
        at_point = AtPoint(constants, whole, known)
        for element, kink, clauses, _ in self.stand_ins:
            inside = Evaluator(POINT, at_point).entered(clauses)
            places = element.value.offset + spread(inside.place(element), inside.scope.shape)
            whole[places] = inside.column(kink)
        return whole[self.problem.placement.free]


def epigraph_form(problem: Problem, constants: Constants) -> EpigraphForm | None:
    walk = _Walk(problem, constants)
    with np.errstate(all="ignore"):
        objective = walk.smooth(problem.objective, -1 if problem.maximize else 1, ())
        constraints = [
            dataclasses.replace(c, body=walk.smooth(c.body, _sense_of(c), c.clauses)) for c in problem.constraints
        ]
    if not walk.stand_ins:
        return None
    smooth = dataclasses.replace(
        problem,
        variables=(*problem.variables, *(stand_in.element.value for stand_in in walk.stand_ins)),
        placement=_widened(problem.placement, np.concatenate([stand_in.used for stand_in in walk.stand_ins])),
        objective=objective,
        constraints=(*constraints, *walk.rows),
    )
    return EpigraphForm(smooth, walk.stand_ins)


def _sense_of(constraint: Constraint) -> int:
    return (constraint.lower is MINUS_INFINITY) - (constraint.upper is INFINITY)


def _widened(placement: Placement, free: Mask) -> Placement:
    def padded(values: Vector | None, filling: float) -> Vector | None:
        return None if values is None else np.append(values, np.full(len(free), filling))

    start = np.append(placement.start, np.zeros(len(free)))
    lower, upper = padded(placement.lower, -math.inf), padded(placement.upper, math.inf)
    return Placement(start, lower, upper, np.append(placement.free, free))


class _Walk:
    def __init__(self, problem: Problem, constants: Constants) -> None:
        self.stand_ins: list[_StandIn] = []
        self.rows: list[Constraint] = []
        self._constants, self._prover = constants, Prover(constants, problem.placement)
        self._size, self._span = len(problem.placement.start), problem.variables[0].span
        self._done: dict[tuple[Node, int, Clauses], Node] = {}
        self._has_kinks: dict[Node, bool] = {}

    def smooth(self, node: Node, sense: int, clauses: Clauses) -> Node:
        if not sense or not self._has_kink(node):
            return node
        key = node, sense, _bearing_on(node, clauses)
        if key not in self._done:
            self._done[key] = self._rewritten(*key)
        return self._done[key]

    def _has_kink(self, node: Node) -> bool:
        if node not in self._has_kinks:
            parts = [node.value.body] if isinstance(node.value, Definition) else node.args
            self._has_kinks[node] = node.varying and (bool(_sense_of_kink(node)) or any(map(self._has_kink, parts)))
        return self._has_kinks[node]

    def _rewritten(self, node: Node, sense: int, clauses: Clauses) -> Node:
        if _sense_of_kink(node) == sense:
            return self._replaced(node, sense, clauses)
        if node.op == "element":
            body = with_indices(node.value.body, dict(zip(node.value.indices, node.args)))
            return node if (smooth := self.smooth(body, sense, clauses)) is body else smooth
        if node.op == "reduce" and node.value != "prod":
            return rebuilt(node, [self.smooth(node.args[0], sense, clauses + node.args[1:]), *node.args[1:]])
        if node.op == "select" and not (test := node.args[0]).varying:
            guards = (make("where", (test,)), make("where", (apply("not", test),)))
            branches = (self.smooth(arg, sense, (*clauses, guard)) for arg, guard in zip(node.args[1:], guards))
            return rebuilt(node, [test, *branches])
        slopes = self._slope_signs(node, clauses)
        return rebuilt(node, [self.smooth(arg, sense * sign, clauses) for arg, sign in zip(node.args, slopes)])

    def _slope_signs(self, node: Node, clauses: Clauses) -> list[int]:
        """How the node moves with each of its arguments; 0 where that is not known."""

        def sign(part: Node) -> int:
            curvature = self._prover.curvature(part, clauses)
            return 1 if curvature.low >= 0 else -1 if curvature.high <= 0 else 0

        match node.op, node.args:
            case op, args if op in (*_RISING, "max", "min"):
                return [1] * len(args)
            case (("sub" | "neg"), args):
                return [1, -1][-len(args) :]
            case "mul", (a, b) if not (a.varying and b.varying):
                return [sign(b if a.varying else a)] * 2
            case "div", (_, b) if not b.varying:
                return [sign(b), 0]
            case "power", (a,) if node.value > 0:
                return [int(sign(a) > 0)]
        return [0] * len(node.args)

    def _replaced(self, kink: Node, sense: int, clauses: Clauses) -> Node:
        if (stand_in := self._new_variable(kink, clauses)) is None:
            return kink
        self.stand_ins.append(stand_in)
        self._size += stand_in.element.value.size
        inner = clauses + kink.args[1:] if kink.op == "reduce" else clauses
        pieces = {"abs": (kink.args[0], -kink.args[0]), "reduce": kink.args[:1]}.get(kink.op) or _pieces(kink)
        for piece in pieces:
            excess = self.smooth(piece, sense, inner) - stand_in.element
            self._add_row(excess if sense > 0 else -excess, inner)
        return stand_in.element

    def _new_variable(self, kink: Node, clauses: Clauses) -> _StandIn | None:
        inside = Evaluator(POINT, self._constants).entered(clauses)
        indices = [clause.args[0] for clause in clauses if clause.op == "over" and clause.args[0] in kink.free]
        if not inside.scope.size or len(indices) > MAX_RANK:
            return None
        ends = [extremes(inside.scope.indices[index], inside.scope.shape) for index in indices]
        shape, lows = tuple(high - low + 1 for low, high in ends), tuple(low for low, _ in ends)
        variable = Variable("", self._span, shape, lows, self._size)
        if variable.size > _MAX_SPARE * inside.scope.size + 100_000:
            return None
        element, used = variable.at(*indices), np.zeros(variable.size, bool)
        used[spread(inside.place(element), inside.scope.shape)] = True
        return _StandIn(element, kink, clauses, used)

    def _add_row(self, body: Node, clauses: Clauses) -> None:
        shape = (Evaluator(POINT, self._constants).entered(clauses).scope.size,)
        name = f" {len(self.rows)}"  # which no model can use
        self.rows.append(Constraint(name, False, self._span, body, MINUS_INFINITY, ZERO, clauses, (), shape))


def _sense_of_kink(node: Node) -> int:
    """1 for the largest of some pieces, −1 for the least, and 0 for any other node."""
    kind = node.value if node.op == "reduce" else node.op
    return (kind in ("abs", "max")) - (kind == "min")


def _pieces(kink: Node) -> list[Node]:
    """Those of max(max(a, b), c) are a, b and c."""
    return [piece for arg in kink.args for piece in (_pieces(arg) if arg.op == kink.op else [arg])]


def _bearing_on(node: Node, clauses: Clauses) -> Clauses:
    """The clauses that decide where the node is evaluated, so that its rows are not repeated for other indices."""
    needed, kept = set(node.free), []
    for _ in clauses:
        kept = [c for c in clauses if (c.args[0] in needed if c.op == "over" else not c.free or c.free & needed)]
        needed.update(*(clause.free for clause in kept))
    return tuple(kept)
