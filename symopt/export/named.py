"""A model's formulas in terms of named arrays only."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, extremes
from symopt.ir.nodes import ONE, Node, const, make, postorder, reduction, substituted, transformed, with_indices
from symopt.ir.printer import unused_name
from symopt.ir.problem import Array, Constraint, Definition, Given, Problem, new_index
from symopt.ir.states import NOW
from symopt.language.check.products import general_element


class Named:
    """The checker stores matrix products and their operands as arrays without a name. Here they are written out.

    `bodies` holds the formula of each `let`, and later those of their derivatives. A literal array gets a name.
    """

    def __init__(self, problem: Problem, constants: Mapping[Array, Any]) -> None:
        self.constants, self.taken = dict(constants), set(problem.arrays)
        self.literals: dict[Array, Given] = {}
        self._declared = {*problem.arrays.values(), NOW.value}
        self._general: dict[Array, tuple[tuple[Node, ...], Node]] = {}
        lets = [array for array in problem.arrays.values() if isinstance(array, Definition) and array.varying]
        self.bodies: dict[Array, Node] = {let: self.spelled(let.body) for let in lets}
        self.objective = Definition(
            self.claim("f", "F", "objective"), problem.variables[0].span, (), (), (), self.spelled(problem.objective)
        )
        self.bodies[self.objective] = self.objective.body
        constraints = [self._in_own_subscripts(constraint) for constraint in problem.constraints if constraint.size]
        self.rows = list(map(self._defined, constraints))
        self.constraints: dict[Array, Constraint] = dict(zip(self.rows, constraints))

    def _in_own_subscripts(self, constraint: Constraint) -> Constraint:
        """All three formulas go through the rewriting of one sum, which gives them the same new indices."""
        together = make("tuple", (constraint.body, constraint.lower, constraint.upper), 3)
        parts, *clauses = self.spelled(reduction("sum", together, constraint.clauses)).args
        body, lower, upper = parts.args
        return dataclasses.replace(constraint, body=body, lower=lower, upper=upper, clauses=tuple(clauses))

    def _defined(self, constraint: Constraint) -> Definition:
        """Its body as an array, over the box that its points lie in."""
        with np.errstate(all="ignore"):
            scope = Evaluator(POINT, self.constants).entered(constraint.clauses).scope
        indices = tuple(clause.args[0] for clause in constraint.clauses if clause.op == "over")
        ends = [extremes(scope.indices[index], scope.shape) for index in indices]
        frame = tuple(high - low + 1 for low, high in ends), tuple(low for low, _ in ends), indices
        array = Definition(self.claim(constraint.name), constraint.span, *frame, constraint.body)
        self.bodies[array] = array.body
        return array

    def claim(self, *wishes: str) -> str:
        self.taken.add(name := unused_name(wishes, self.taken))
        return name

    def needed_by(self, shown: Collection[Definition]) -> list[Definition]:
        """The other definitions that these refer to, each after those that it needs."""
        needed, waiting = set[Array](), list[Array](shown)
        while waiting:
            used = {node.value for node in postorder([self.bodies[waiting.pop()]]) if node.op == "element"}
            waiting += (new := {array for array in used if array in self.bodies} - needed)
            needed |= new
        return [array for array in self.bodies if array in needed and isinstance(array, Definition)]

    def spelled(self, root: Node) -> Node:
        return transformed(root, lambda node: _by_subscript(node) if node.op == "reduce" else self._element(node))

    def _element(self, node: Node) -> Node:
        if node.op != "element" or (array := node.value) in self._declared:
            return node
        if isinstance(array, Given):
            if array not in self.literals:
                self.literals[array] = Given(self.claim("c", "list"), array.span, array.shape, array.lows)
                self.constants[self.literals[array]] = self.constants[array]
            return self.literals[array].at(*node.args)
        if array not in self._general:
            indices, body = general_element(array)
            self._general[array] = indices, self.spelled(body)
        indices, body = self._general[array]
        return with_indices(body, dict(zip(indices, node.args)))


def _by_subscript(node: Node) -> Node:
    """`sum(u)` counts positions from 1. If `u` starts at 0, let it run over `u[i]` from 0, and not over `u[i - 1]`."""
    body, *clauses = node.args
    for k, over in enumerate(clauses):
        is_alone = all(other is over or not other.free & over.free for other in clauses)
        if over.op == "over" and over.args[1::2] == (ONE, ONE) and over.args[2].op == "count" and is_alone:
            index, uses = over.args[0], postorder([body], lambda part: part.free)
            shifted, *others = [part for part in uses if index in part.args] or [index]
            if not others and shifted.op == "add" and shifted.args[1].op == "const" and shifted.args[1].value % 1 == 0:
                own, shift = new_index(index.value.name), shifted.args[1]
                body = substituted(body, {shifted: own}, lambda part: part.free)
                clauses[k] = make("over", (own, over.args[1] + shift, const(over.args[2].value) + shift, ONE))
    return reduction(node.value, body, clauses)
