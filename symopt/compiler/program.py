"""The compiler's driver: rewrite, lower, and then derive and compile each part when it is first asked for."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from symopt.backends.loops import Backend, operations
from symopt.compiler.divisors import negative_divisors
from symopt.compiler.inlining import Inliner
from symopt.compiler.lowering import Lowering
from symopt.compiler.outputs import Code
from symopt.compiler.plan import Plan
from symopt.compiler.rounding import RoundingAnalysis
from symopt.compiler.smoothing import rounded, rounded_branch
from symopt.compiler.squares import Squares
from symopt.compiler.stability import stabilised
from symopt.compiler.stages.base import Constants
from symopt.compiler.structure import structure_of
from symopt.errors import ModelError, Source, Span, did_you_mean
from symopt.ir.evaluate import arrays_used
from symopt.ir.nodes import Node, postorder, reduction, transformed
from symopt.ir.problem import Given, Output, Problem
from symopt.jit import native_obstacle
from symopt.protocol import Structure
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Vector

BACKENDS = ("auto", "numpy", "native")
WIDTH = Given("width", Span(Source(""), 0, 0), (), ())  # over which the kinks of a smoothed program are rounded
_MAX_KEPT, _MAX_KEPT_SIZE = 4, 100_000
_MAX_NATIVE_OPERATIONS = 20_000  # in all the distinct kernels


class Program:
    """A problem's objective, to be minimised, for any values of the constants that do not shape it.

    Given `outputs`, it computes those in place of the objective; `CompiledOutputs` then runs its code.
    """

    def __init__(
        self, problem: Problem, constants: Constants, backend: str, outputs: Sequence[Output] | None = None
    ) -> None:
        self.problem, self.constants, self._outputs = problem, constants, outputs
        self._has_kinks_to_round = False
        self._others: dict[tuple[Output, ...], Program] = {}
        try:
            self.plan = self._lowered(outputs, backend)
        except ModelError as error:
            raise (error if error.line else ModelError(error.message, problem.spans.get(problem.objective))) from None
        self.backend_name = _chosen_backend(backend, None if problem.evolves else self.plan)
        self.code = Code(self.plan, problem.placement, _load_backend(self.backend_name))

    def _lowered(self, outputs: Sequence[Output] | None, backend: str) -> Plan:
        problem = self.problem
        inliner = Inliner(problem, [problem.objective] if outputs is None else [output.body for output in outputs])

        def rewritten(body: Node, indices: Iterable[Node]) -> Node:
            return self._rewritten(inliner.inlined(body, frozenset(indices)))

        def prepared(body: Node, clauses: Sequence[Node] = ()) -> Node:
            return rewritten(body, (clause.args[0] for clause in clauses if clause.op == "over"))

        roots: Sequence[Output] | Node
        if outputs is None:
            roots = -prepared(problem.objective) if problem.maximize else prepared(problem.objective)
        else:
            roots = [Output(name, prepared(body, clauses), clauses) for name, body, clauses in outputs]
        variables = len(problem.placement.start)
        if not problem.evolves:
            return Lowering(rewritten, self.constants, variables).plan(roots)
        from symopt.compiler.dynamics_lowering import DynamicsLowering

        runner = _load_backend(_chosen_backend(backend, None))
        return DynamicsLowering(rewritten, self.constants, variables, runner).plan(roots)

    def _rewritten(self, root: Node) -> Node:
        root, width = transformed(root, stabilised, _varies), WIDTH.at()
        if WIDTH in self.constants:
            smooth = transformed(root, lambda node: rounded_branch(rounded(node, width), width), _varies_freely)
            self._has_kinks_to_round |= smooth is not root
            return smooth
        self._has_kinks_to_round |= any(rounded(node, width) is not node for node in postorder([root], _varies_freely))
        return root

    @cached_property
    @with_deep_stack
    def squares(self) -> Squares | None:
        return Squares.find(self.code)

    @cached_property
    def structure(self) -> Structure:
        """Whether it is a least-squares problem also depends on the signs of the weights, and is left out here."""
        return structure_of(self.code, self.constants, self._has_kinks_to_round)

    @cached_property
    def least_squares_structure(self) -> Structure:
        return dataclasses.replace(self.structure, least_squares=True)

    @cached_property
    def reads_data(self) -> bool:
        return any(array.shape and not array.varying for array in arrays_used(self.problem.objective))

    @cached_property
    @with_deep_stack
    def smoothed(self) -> Program | None:
        if not self.structure.kinks:
            return None
        program = Program(self.problem, {**self.constants, WIDTH: np.array(1.0)}, self.backend_name, self._outputs)
        return program if program._has_kinks_to_round else None

    def of_outputs(self, outputs: tuple[Output, ...], constants: Constants) -> Program:
        """The last few are kept, since each of many fits asks for the same ones."""
        known = self._others.get(outputs)
        if known is None or not known.serves(constants):
            known = Program(self.problem, constants, self.backend_name, outputs)
        if len(constants) == len(self.constants) and known.plan.data.size + known.code.size <= _MAX_KEPT_SIZE:
            self._others = dict([*self._others.items(), (outputs, known)][-_MAX_KEPT:])
        return known

    def serves(self, constants: Constants) -> bool:
        shaping = self.plan.shaping
        return constants.keys() == self.constants.keys() and all(constants[a] is self.constants[a] for a in shaping)

    def data_for(self, constants: Constants) -> Vector:
        """What the kernels read, for other values of the constants that do not shape the model."""
        changed = {array for array, numbers in constants.items() if numbers is not self.constants[array]}
        return self.plan.refilled(self.plan.data, constants, changed) if changed else self.plan.data

    @cached_property
    @with_deep_stack
    def negative_divisors(self) -> Node:
        return negative_divisors(self.problem)

    @cached_property
    def rounding(self) -> RoundingAnalysis:
        """Of the objective, or of the sum of the outputs."""
        if self._outputs is None:
            return RoundingAnalysis(self.problem, self.problem.objective)
        sums = (reduction("sum", body, clauses) if clauses else body for _, body, clauses in self._outputs)
        return RoundingAnalysis(self.problem, functools.reduce(operator.add, sums))


def _varies(node: Node) -> bool:
    return node.varying


def _varies_freely(node: Node) -> bool:
    return node.varying and node.op != "frozen"


def _chosen_backend(name: str, plan: Plan | None) -> str:
    """With no plan, for work that runs in sequence, which numpy does slowly at any size."""
    if name not in BACKENDS:
        raise ModelError(f"unknown backend '{name}'{did_you_mean(str(name), BACKENDS)} (one of {', '.join(BACKENDS)})")
    obstacle = None if name == "numpy" else native_obstacle()
    if name == "native" and obstacle:
        raise ModelError(f"the native backend {obstacle}")
    if name != "auto":
        return name
    if plan is None:
        return "numpy" if obstacle else "native"
    # Machine code takes about as long to make as a lambdified function, until there is a great deal of it.
    kernels = [found for stage in plan.stages for found in stage.kernels()]
    text = sum(operations([kernel]) for kernel in {kernel for kernel, _ in kernels})
    pays = text <= _MAX_NATIVE_OPERATIONS or sum(points for _, points in kernels) > 100 * text
    return "native" if pays and not obstacle else "numpy"


def _load_backend(name: str) -> Backend:
    if name == "native":
        from symopt.backends.native import BACKEND
    else:
        from symopt.backends.stepwise import BACKEND
    return BACKEND
