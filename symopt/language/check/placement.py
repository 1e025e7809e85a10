"""Starts, bounds and fixings of the variables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.domain import AtPoint
from symopt.ir.evaluate import Evaluator, arrays_in, inputs_of
from symopt.ir.index_sets import POINT, Scope, check_stored, spread
from symopt.ir.nodes import Node
from symopt.ir.problem import Array, Definition, Labels, Placement, Variable
from symopt.language.check.namespace import Namespace
from symopt.language.check.subscripts import Clauses
from symopt.runtime.limits import MAX_VARIABLES
from symopt.vectors import Mask, Vector


class Placer:
    def __init__(self, names: Namespace) -> None:
        self.names = names
        self.size = 0
        self.starts: dict[Variable, Vector] = {}
        self.formulas: dict[Array, Definition] = {}  # the starts that read data
        self._bounds: dict[Variable, tuple[Any, Any]] = {}
        self._fixed: dict[Variable, Mask] = {}
        self._started: dict[Variable, list[Any]] = {}  # the places that were given a start

    def declare(self, name: str, span: Span, shape: tuple[int, ...], lows: tuple[int, ...], labels: Labels) -> Variable:
        variable = Variable(name, span, shape, lows, self.size, labels=labels)
        self.size += variable.size
        if self.size > MAX_VARIABLES:
            raise ModelError(f"this makes {self.size:.3g} variables, and the limit is {MAX_VARIABLES:,}", span)
        self.starts[variable] = np.zeros(shape)
        return variable

    def _values(self, variable: Variable, indices: tuple[Node, ...], formula: Node, constants: Any) -> Any:
        if formula.op == "const":
            return formula.value
        return Evaluator(Scope.of(variable, indices), constants).value(formula) if variable.size else 0.0

    def set_start(self, variable: Variable, indices: tuple[Node, ...], formula: Node, span: Span) -> None:
        self.starts[variable][...] = self._values(variable, indices, formula, self.names.constants)
        if arrays_in(formula):
            self.formulas[variable] = Definition(variable.name, span, variable.shape, variable.lows, indices, formula)
        self._started[variable] = [slice(None)]
        self._check_start(variable, span)

    def _check_start(self, variable: Variable, span: Span) -> None:
        if not (finite := np.isfinite(self.starts[variable])).all():
            position = int(finite.argmin())
            value = self.starts[variable].flat[position]
            raise ModelError(f"{variable.label(position)} is set to {value}, which is not finite", span)

    def set_bounds(self, variable: Variable, indices: tuple[Node, ...], limits: list[Node], span: Span) -> None:
        lower, upper = self._bounds[variable] = tuple(
            self._values(variable, indices, limit, self.names.watched) for limit in limits
        )
        check_bounds(variable, lower, upper, span)

    def assign(self, element: Node, clauses: Clauses, formula: Node | None, fix: bool, span: Span) -> None:
        variable = element.value
        reads_starts = any(node.varying for node in (formula, *element.args, *clauses) if node)
        for own in [own for own in self.formulas if reads_starts or own is variable]:
            self.names.watched.read |= inputs_of(self.formulas.pop(own))  # new data must now run the statements again
        inner = Evaluator(POINT, AtPoint(self.names.watched, self.starts)).entered(clauses)
        if inner.scope.size == 0:
            return
        check_stored(inner.scope.size, span)
        places = spread(inner.place(element), inner.scope.shape)
        self._started.setdefault(variable, []).append(places)
        if formula is not None:
            # A copy, since the formula may read the starts that it replaces.
            self.starts[variable].flat[places] = np.broadcast_to(inner.value(formula), inner.scope.shape).flatten()
            self._check_start(variable, span)
        if fix:
            self._fixed.setdefault(variable, np.zeros(variable.size, bool))[places] = True

    def unstarted(self) -> Mask:
        unstarted = np.ones(self.size, bool)
        for variable, started in self._started.items():
            for places in started:
                unstarted[variable.offset : variable.offset + variable.size][places] = False
        return unstarted

    def placement(self) -> Placement:
        start = np.concatenate([np.empty(0), *(part.ravel() for part in self.starts.values())])
        free = np.ones(self.size, bool)
        for variable, fixed in self._fixed.items():
            variable.part_of(free)[...] = ~fixed.reshape(variable.shape)
        if not self._bounds:
            return Placement(start, None, None, free)
        lower, upper = np.full(self.size, -math.inf), np.full(self.size, math.inf)
        for variable, (least, most) in self._bounds.items():
            variable.part_of(lower)[...], variable.part_of(upper)[...] = least, most
        return Placement(start, lower, upper, free)


def check_bounds(variable: Variable, lower: Any, upper: Any, span: Span | None) -> None:
    valid = np.asarray((lower <= upper) & (lower < math.inf) & (upper > -math.inf))
    if not valid.all() and variable.size:
        position = int(np.broadcast_to(valid, variable.shape).argmin())
        least, most = (np.broadcast_to(limit, variable.shape).flat[position] for limit in (lower, upper))
        raise ModelError(f"the bounds [{least:g}, {most:g}] of {variable.label(position)} leave it no value", span)
