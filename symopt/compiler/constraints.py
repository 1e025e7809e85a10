"""A problem's constraints as the rows of one vector: the constraints that the engines see."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from symopt.compiler.composition import Prover
from symopt.compiler.epigraph import EpigraphForm, epigraph_form
from symopt.compiler.objective import CompiledObjective
from symopt.compiler.outputs import CompiledOutputs
from symopt.compiler.program import WIDTH, Program
from symopt.compiler.stages.base import Constants
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import Node
from symopt.ir.problem import Constraint, Output, Problem
from symopt.linalg.definiteness import is_semidefinite
from symopt.protocol import Epigraph, Structure
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Mask, Vector

_MAX_TESTED_ALONE = 50  # rows, at one factorisation each


def constraint_program(problem: Problem, constants: Constants, backend: str) -> Program:
    return Program(problem, constants, backend, [Output(c.name, c.body, c.clauses) for c in problem.constraints])


class CompiledConstraints(CompiledOutputs):
    def __init__(self, program: Program, constants: Constants) -> None:
        super().__init__(program.code, constants, program.data_for(constants))
        self.program, self._constraints = program, program.problem.constraints
        with np.errstate(all="ignore"):
            self.lower = np.concatenate([self._at_each_row(c.lower, c) for c in self._constraints])
            self.upper = np.concatenate([self._at_each_row(c.upper, c) for c in self._constraints])

    def _at_each_row(self, limit: Node, constraint: Constraint) -> Vector:
        if limit.op == "const" or not constraint.size:
            return np.full(constraint.size, limit.value if constraint.size else 0.0)
        inside = Evaluator(POINT, self.constants).entered(constraint.clauses)
        return inside.column(limit)

    def _by_row(self, by_constraint: list[float] | list[bool]) -> Vector:
        return np.repeat(by_constraint, [constraint.size for constraint in self._constraints])

    @cached_property
    def _degrees(self) -> Vector:
        return self._by_row(list(self.program.plan.degrees.values()))

    @cached_property
    def linear(self) -> Mask:
        return self._degrees <= 1

    @property
    def structure(self) -> Structure:
        return self.program.structure

    def offsets(self) -> Vector:
        return self.values(np.zeros(self.n))

    def underflows(self, x: Vector) -> bool:
        return self.program.rounding.underflows(self.at_point(x), self.structure.kinks)

    def has_convex_rows(self, x: Vector, weights: Vector) -> bool:
        """Whether each weighted row is proved convex by itself, which a convex sum of them does not show."""
        if not (unproved := np.flatnonzero(self._unproved(weights))).size:
            return True
        alone = (weights * (np.arange(len(weights)) == row) for row in unproved)
        return len(unproved) <= _MAX_TESTED_ALONE and all(self.is_convex(x, own) for own in alone)

    def is_convex(self, x: Vector, weights: Vector) -> bool:
        """By the rules of composition, or for the quadratic rows by their constant Hessian."""
        if not (unproved := self._unproved(weights)).any():
            return True
        if (self._degrees[unproved] > 2).any() or self.structure.hessian == "matrix-free":
            return False
        return is_semidefinite(self.hessian(x, weights * (self._degrees == 2)))

    @with_deep_stack
    def _unproved(self, weights: Vector) -> Mask:
        prover, unproved = Prover(self.constants, self.program.problem.placement), np.zeros(len(weights), bool)
        for constraint in self._constraints:
            rows = self.rows[constraint.name]
            if (own := weights[rows] * ~self.linear[rows]).any():
                curvature = prover.curvature(constraint.body, constraint.clauses)
                unproved[rows] = ((own > 0) & (not curvature.convex)) | ((own < 0) & (not curvature.concave))
        return unproved

    @with_deep_stack
    def smoothed(self, width: float) -> CompiledConstraints | None:
        program = self.program.smoothed
        return None if program is None else CompiledConstraints(program, {**self.constants, WIDTH: np.array(width)})

    @cached_property
    @with_deep_stack
    def _epigraph(self) -> tuple[EpigraphForm, CompiledObjective, CompiledConstraints] | None:
        """It depends on the signs of the constants, so other parameters need another."""
        constants, backend = self.constants, self.program.backend_name
        if (form := epigraph_form(self.program.problem, constants)) is None:
            return None
        program = Program(form.problem, constants, backend)
        constraints = CompiledConstraints(constraint_program(form.problem, constants, backend), constants)
        return form, CompiledObjective(program, constants, program.plan.data), constraints

    def epigraph(self, x: Vector) -> Epigraph | None:
        if self._epigraph is None:
            return None
        form, objective, constraints = self._epigraph
        known = constraints.at_point(np.append(x, np.zeros(constraints.n - self.n)))  # the kinks lie in its rows
        return Epigraph(
            objective, constraints, form.extended(self._values(x)[: self._variables], self.constants, known)
        )
