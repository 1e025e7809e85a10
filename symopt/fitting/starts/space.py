"""What the search moves: a coordinate for each element with no start, and which of them enter linearly."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symopt.compiler.stability import stabilised
from symopt.fitting.starts.formulas import Unroller, elements_in, is_affine
from symopt.fitting.starts.time_scales import Hint, Reading, read_through
from symopt.ir.distributions import Surrogate
from symopt.ir.evaluate import Evaluator, arrays_used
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
    hints: tuple[Hint, ...]

    @property
    def elements(self) -> list[Node]:
        return elements_in(*self.arguments, *(hint.node for hint in self.hints))

    def places(self, element: Node) -> Any:
        """Among all the variables' elements: at each row, or one for all."""
        shape = self.rows.scope.shape
        places = listed(self.rows.place(element), shape) + element.value.offset
        return np.broadcast_to(places, shape).ravel() if places.size > 1 else places.ravel()


class Space:
    """`coordinates` has that of each element of each variable, or HELD.

    If many elements belong to groups of rows, those in one place of the formula share a coordinate, and `is_pooled`.
    """

    def __init__(self, model: CompiledModel, start: Vector, unstarted: Mask, deadline: float = math.inf) -> None:
        self.deadline = deadline
        self.model, self.start, unroll = model, start, Unroller(model.objective.constants)
        fits = model.problem.fits
        rows = [Evaluator(POINT, model.objective.constants).entered(fit.clauses) for fit in fits]
        self.formulas = list(map(_written_out, fits, rows, read_through(fits, rows, unroll)))
        self.is_exact, self.everything = unroll.is_exact, model.unknowns.everything(start)
        is_searched = model.unknowns.everything(unstarted.astype(float), 0.0) > 0
        keys = np.where(is_searched, np.arange(len(is_searched)), HELD)
        self.is_pooled = (self.is_exact or model.problem.evolves) and self._pool(keys)
        self.coordinates = _numbered(keys, model.problem.variables)
        self.of_unknowns = self.coordinates[model.unknowns.placement.free]
        self.n, moved = int(self.coordinates.max()) + 1, self.of_unknowns != HELD
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        for tighter, limits, own in zip((np.maximum, np.minimum), (self.lower, self.upper), model.unknowns.box):
            tighter.at(limits, self.of_unknowns[moved], own[moved])

    @property
    def origin(self) -> Vector:
        return np.clip(0.0, self.lower, self.upper)

    def _pool(self, keys: Any) -> bool:
        grouped, nonlinear = [], set[int]()
        for own in self.formulas:
            hinted = elements_in(*(hint.node for hint in own.hints))
            for element in (element for element in own.elements if element.free):
                places = np.unique(own.places(element))
                grouped.append(places := places[keys[places] != HELD])
                nonlinear.update(() if element not in hinted and is_affine(own.curve, {element}) else places.tolist())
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
        return np.any([self._evolving_in(lambda fit: fit.centre), *self._in_curves.values()], axis=0)

    @cached_property
    def evolving(self) -> Mask:
        """Those that a recurrence or a differential equation reads."""
        return self._evolving_in(lambda fit: fit.loss)

    def _evolving_in(self, formula: Callable[[Observations], Node]) -> Mask:
        touched = np.zeros(self.n + 1, bool)
        arrays = {array for own in self.formulas for array in arrays_used(formula(own.fit)) if array.evolves}
        for variable in (own for array in arrays for own in arrays_used(array.at()) if isinstance(own, Variable)):
            touched[variable.part_of(self.coordinates)] = True
        return touched[:-1]

    def filled(self, trials: Vector, missed: Mask) -> Vector:
        """Elements of a long array that no draw has reached are like those that one has."""
        for variable in self.model.problem.variables if missed.any() else ():
            own = np.setdiff1d(variable.part_of(self.coordinates), HELD)
            drawn, left = own[~missed[own]], own[missed[own]]
            level = np.median(trials[:, drawn], axis=1, keepdims=True) if len(drawn) else 1.0
            trials[:, left] = np.clip(level, self.lower[left], self.upper[left])
        return trials

    @cached_property
    def linear(self) -> Mask:
        """Coordinates in which all the curves are affine together: each in turn is taken if that still holds."""
        linear = np.zeros(self.n, bool)
        for touched in sorted(self._in_curves.values(), key=lambda own: (-int(own.sum()), int(own.argmax()))):
            wider = {element for element, own in self._in_curves.items() if (own & (linear | touched)).any()}
            if not (touched & self.evolving).any() and all(is_affine(own.curve, wider) for own in self.formulas):
                linear |= touched
        return linear

    @cached_property
    def nonlinear(self) -> Mask:
        return self.in_curves & ~self.linear

    def unknowns(self, trial: Vector) -> Vector:
        """The model's flat vector."""
        return self.model.unknowns.start_from(np.where(self.of_unknowns == HELD, self.start, trial[self.of_unknowns]))


def _written_out(fit: Observations, rows: Evaluator, reading: Reading) -> Formulas:
    (arguments, hints), law = reading, fit.distribution
    surrogate, loss = law.surrogate(fit.observed, *arguments), law.loss(fit.observed, *arguments)
    curve, loss = (transformed(root, stabilised, lambda node: node.varying) for root in (surrogate.curve, loss))
    return Formulas(fit, rows, arguments, surrogate, curve, loss, hints)


def _numbered(keys: Any, variables: Sequence[Variable]) -> Any:
    """Equal keys share a number."""
    for variable in sorted(variables, key=lambda variable: -variable.size):
        if len(np.unique(keys)) <= _MAX_COORDINATES:
            break
        own = variable.part_of(keys)
        own[own != HELD] = variable.offset
    return np.unique(np.append(keys, HELD), return_inverse=True)[1][:-1] - 1
