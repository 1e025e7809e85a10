"""What the search moves: a coordinate for each element with no start, and which of them enter linearly."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.compiler.stability import stabilised
from symopt.fitting.starts.formulas import Unroller, elements_in, is_affine
from symopt.ir.distributions import Surrogate
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, listed
from symopt.ir.nodes import Node, transformed
from symopt.ir.observations import Observations
from symopt.ir.problem import Variable
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Mask, Vector

_MAX_COORDINATES = 80  # above this, the elements of the largest arrays move as one
_MAX_UNPOOLED = 8  # elements that belong to groups, and do not enter linearly
HELD = -1


class Formulas(NamedTuple):
    """Those of one `fit` statement, written out. `curve` and `loss` are in the forms that the compiler would use."""

    fit: Observations
    rows: Evaluator
    arguments: tuple[Node, ...]
    surrogate: Surrogate
    curve: Node
    loss: Node

    def places(self, element: Node) -> Any:
        """Among all the variables' elements: at each row, or one for all."""
        shape = self.rows.scope.shape
        places = listed(self.rows.place(element), shape) + element.value.offset
        return np.broadcast_to(places, shape).ravel() if places.size > 1 else places.ravel()


class Space:
    """`coordinates` has that of each element of each variable, or HELD.

    If many elements belong to groups of rows, those in one place of the formula share a coordinate, and `is_pooled`.
    """

    def __init__(self, model: CompiledModel, start: Vector, unstarted: Mask) -> None:
        self.model, self.start, unroll = model, start, Unroller(model.objective.constants)
        self.formulas = [self._written_out(fit, unroll) for fit in model.problem.fits]
        self.is_exact, self.everything = unroll.is_exact, model.unknowns.everything(start)
        is_searched = model.unknowns.everything(unstarted.astype(float), 0.0) > 0
        keys = np.where(is_searched, np.arange(len(is_searched)), HELD)
        self.is_pooled = self.is_exact and self._pool(keys)
        self.coordinates = _numbered(keys, model.problem.variables)
        self.of_unknowns = self.coordinates[model.unknowns.placement.free]
        self.n, moved = int(self.coordinates.max()) + 1, self.of_unknowns != HELD
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        for tighter, limits, own in zip((np.maximum, np.minimum), (self.lower, self.upper), model.unknowns.box):
            tighter.at(limits, self.of_unknowns[moved], own[moved])

    @property
    def origin(self) -> Vector:
        return np.clip(0.0, self.lower, self.upper)

    def _written_out(self, fit: Observations, unroll: Unroller) -> Formulas:
        arguments, law = tuple(map(unroll, fit.arguments)), fit.distribution
        surrogate, loss = law.surrogate(fit.observed, *arguments), law.loss(fit.observed, *arguments)
        stable = (transformed(root, stabilised, lambda node: node.varying) for root in (surrogate.curve, loss))
        rows = Evaluator(POINT, self.model.objective.constants).entered(fit.clauses)
        return Formulas(fit, rows, arguments, surrogate, *stable)

    def _pool(self, keys: Any) -> bool:
        grouped, nonlinear = [], set[int]()
        for own in self.formulas:
            for element in (element for element in elements_in(*own.arguments) if element.free):
                places = np.unique(own.places(element))
                grouped.append(places := places[keys[places] != HELD])
                nonlinear.update(() if is_affine(own.curve, {element}) else places.tolist())
        if len(nonlinear) <= _MAX_UNPOOLED and sum(map(len, grouped)) <= _MAX_COORDINATES:
            return False
        for places in grouped:
            keys[places] = keys[places[:1]]
        return True

    def touched_by(self, element: Node) -> Mask:
        """The coordinates that an element of a written-out formula may stand for."""
        touched = np.zeros(self.n + 1, bool)
        if self.is_exact:
            own = next(own for own in self.formulas if element.free <= own.fit.indices)
            touched[self.coordinates[own.places(element)]] = True
        else:
            touched[element.value.part_of(self.coordinates)] = True
        return touched[:-1]

    @property
    def given_nonlinear(self) -> Mask:
        """The unknowns that have a start, and do not merely scale a part of the curve."""
        nonlinear = np.zeros(len(self.coordinates), bool)
        for own in self.formulas:
            for element in elements_in(own.curve):
                element.value.part_of(nonlinear)[...] |= not is_affine(own.curve, {element})
        return nonlinear[self.model.unknowns.placement.free] & (self.of_unknowns == HELD)

    @cached_property
    def _in_curves(self) -> dict[Node, Mask]:
        return {element: self.touched_by(element) for element in elements_in(*(own.curve for own in self.formulas))}

    @cached_property
    def in_curves(self) -> Mask:
        """The others, such as a spread, only have a part in the likelihood."""
        return np.any([np.zeros(self.n, bool), *self._in_curves.values()], axis=0)

    @cached_property
    def linear(self) -> Mask:
        """Coordinates in which all the curves are affine together: each in turn is taken if that still holds."""
        linear = np.zeros(self.n, bool)
        for touched in sorted(self._in_curves.values(), key=lambda own: (-int(own.sum()), int(own.argmax()))):
            wider = {element for element, own in self._in_curves.items() if (own & (linear | touched)).any()}
            if all(is_affine(own.curve, wider) for own in self.formulas):
                linear |= touched
        return linear

    @cached_property
    def nonlinear(self) -> Mask:
        return self.in_curves & ~self.linear

    def unknowns(self, trial: Vector) -> Vector:
        """The model's flat vector."""
        return self.model.unknowns.start_from(np.where(self.of_unknowns == HELD, self.start, trial[self.of_unknowns]))


def _numbered(keys: Any, variables: Sequence[Variable]) -> Any:
    """Equal keys share a number."""
    for variable in sorted(variables, key=lambda variable: -variable.size):
        if len(np.unique(keys)) <= _MAX_COORDINATES:
            break
        own = variable.part_of(keys)
        own[own != HELD] = variable.offset
    return np.unique(np.append(keys, HELD), return_inverse=True)[1][:-1] - 1
