"""The compiler's driver: rewrite, lower, and then derive and compile each part when it is first asked for."""

from __future__ import annotations

import dataclasses
import importlib.util
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, operations
from symopt.compiler.hessians import Assembly, exact_curvature
from symopt.compiler.inlining import Inliner
from symopt.compiler.jacobians import Sensitivities
from symopt.compiler.lowering import lower
from symopt.compiler.plan import Plan, Stage
from symopt.compiler.smoothing import rounded
from symopt.compiler.squares import Squares
from symopt.compiler.stability import stabilised
from symopt.compiler.structure import structure_of
from symopt.compiler.sweeps import Sweeps
from symopt.errors import ModelError, Source, Span, did_you_mean
from symopt.ir.evaluate import arrays_used
from symopt.ir.nodes import Node, postorder, transformed
from symopt.ir.problem import Array, Given, Problem
from symopt.limits import allow_deep_recursion
from symopt.protocol import Structure

BACKENDS = ("auto", "numpy", "native")
WIDTH = Given("width", Span(Source(""), 0, 0), (), ())  # over which the kinks of a smoothed program are rounded
_MAX_NATIVE_OPERATIONS = 20_000  # in all the distinct kernels


class Program:
    """The objective to be minimised, for any values of the constants that do not shape it."""

    def __init__(self, problem: Problem, constants: Mapping[Array, Any], backend: str) -> None:
        allow_deep_recursion()
        self.problem, self.constants = problem, constants
        self._has_kinks_to_round = False
        inliner = Inliner(problem)
        objective = self._rewritten(inliner.inlined(problem.objective))
        objective, variables = -objective if problem.maximize else objective, len(problem.placement.start)
        try:
            self.plan = lower(objective, lambda let: self._rewritten(inliner.body(let)), constants, variables)
        except ModelError as error:
            raise (error if error.line else ModelError(error.message, problem.spans.get(problem.objective))) from None
        free = problem.placement.free
        self.unknowns = int(np.count_nonzero(free))
        self.free = slice(0, len(free)) if self.unknowns == len(free) else np.flatnonzero(free)
        self.backend_name = _chosen_backend(backend, self.plan)
        self.backend = _load_backend(self.backend_name)
        self.sweeps = Sweeps(self.plan, self.backend)

    def _rewritten(self, root: Node) -> Node:
        root, width = transformed(root, stabilised, _varies), WIDTH.at()
        if WIDTH in self.constants:
            return transformed(root, lambda node: rounded(node, width), _varies_freely)
        self._has_kinks_to_round |= any(rounded(node, width) is not node for node in postorder([root], _varies_freely))
        return root

    @cached_property
    def exact(self) -> Assembly:
        stages = [stage for stage in self.plan.stages if isinstance(stage, Stage) and stage.differentiated]
        return Assembly(self.plan, stages, exact_curvature, self.backend)

    @cached_property
    def sensitivities(self) -> Sensitivities:
        return Sensitivities(self.plan, self.backend)

    @cached_property
    def squares(self) -> Squares | None:
        return Squares.find(self.plan, self.backend)

    @cached_property
    def structure(self) -> Structure:
        """Whether it is a least-squares problem also depends on the signs of the weights, and is left out here."""
        return structure_of(self.plan, self.exact, self.constants, self._has_kinks_to_round)

    @cached_property
    def least_squares_structure(self) -> Structure:
        return dataclasses.replace(self.structure, least_squares=True)

    @cached_property
    def reads_data(self) -> bool:
        return any(array.shape and not array.varying for array in arrays_used(self.problem.objective))

    @cached_property
    def smoothed(self) -> Program | None:
        if not self._has_kinks_to_round:
            return None
        return Program(self.problem, {**self.constants, WIDTH: np.array(1.0)}, self.backend_name)


def _varies(node: Node) -> bool:
    return node.varying


def _varies_freely(node: Node) -> bool:
    return node.varying and node.op != "frozen"


def _chosen_backend(name: str, plan: Plan) -> str:
    if name not in BACKENDS:
        raise ModelError(f"unknown backend '{name}'{did_you_mean(str(name), BACKENDS)} (one of {', '.join(BACKENDS)})")
    available = name != "numpy" and importlib.util.find_spec("llvmlite") is not None
    if name == "native" and not available:
        raise ModelError("the native backend needs llvmlite, which is not installed")
    if name != "auto":
        return name
    # Machine code takes about as long to make as a lambdified function, until there is a great deal of it.
    stages = [stage for stage in plan.stages if isinstance(stage, Stage)]
    text = sum(operations([kernel]) for kernel in {stage.kernel for stage in stages})
    pays = text <= _MAX_NATIVE_OPERATIONS or sum(stage.size for stage in stages) > 100 * text
    return "native" if available and pays else "numpy"


def _load_backend(name: str) -> Backend:
    if name == "native":
        from symopt.backends.native import prepare
    else:
        from symopt.backends.lambdified import prepare
    return prepare
