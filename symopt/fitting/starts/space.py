"""What the search moves: a coordinate for each element with no start, and which of them enter linearly."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from symopt.compiler.stability import stabilised
from symopt.fitting.starts.formulas import Unroller, elements_in, is_affine
from symopt.ir.distributions import Surrogate
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT
from symopt.ir.nodes import Node, transformed
from symopt.ir.observations import Observations
from symopt.pipeline.compiled import CompiledModel
from symopt.vectors import Mask, Vector

_MAX_COORDINATES = 80  # above this, the elements of the largest arrays move as one
HELD = -1


class Formulas(NamedTuple):
    """Those of one `fit` statement, written out. `curve` and `loss` are in the forms that the compiler would use."""

    fit: Observations
    rows: Evaluator
    arguments: tuple[Node, ...]
    surrogate: Surrogate
    curve: Node
    loss: Node


class Space:
    def __init__(self, model: CompiledModel, start: Vector, unstarted: Mask) -> None:
        self.model, self.start, unroll = model, start, Unroller(model.objective.constants)
        self.formulas = [self._written_out(fit, unroll) for fit in model.problem.fits]
        self.is_exact, self.everything = unroll.is_exact, model.unknowns.everything(start)
        self.coordinates = self._numbered(
            model.unknowns.everything(unstarted.astype(float), 0.0) > 0
        )  # of each element, or HELD
        self.of_unknowns = self.coordinates[model.unknowns.placement.free]
        self.n, moved = int(self.coordinates.max()) + 1, self.of_unknowns != HELD
        self.lower, self.upper = np.full(self.n, -np.inf), np.full(self.n, np.inf)
        for tighter, limits, own in zip((np.maximum, np.minimum), (self.lower, self.upper), model.unknowns.box):
            tighter.at(limits, self.of_unknowns[moved], own[moved])
        self.origin = np.clip(0.0, self.lower, self.upper)

    def _written_out(self, fit: Observations, unroll: Unroller) -> Formulas:
        arguments, law = tuple(map(unroll, fit.arguments)), fit.distribution
        surrogate, loss = law.surrogate(fit.observed, *arguments), law.loss(fit.observed, *arguments)
        stable = (transformed(root, stabilised, lambda node: node.varying) for root in (surrogate.curve, loss))
        return Formulas(
            fit, Evaluator(POINT, self.model.objective.constants).entered(fit.clauses), arguments, surrogate, *stable
        )

    def _numbered(self, unstarted: Mask) -> np.ndarray:
        keys, variables = np.where(unstarted, np.arange(len(unstarted)), HELD), self.model.problem.variables
        count = int(unstarted.sum())
        for variable in sorted(variables, key=lambda variable: -variable.size):
            if count > _MAX_COORDINATES and (own := variable.part_of(unstarted)).any():
                variable.part_of(keys)[own] = variable.offset
                count -= int(own.sum()) - 1
        return np.unique(np.append(keys, HELD), return_inverse=True)[1][:-1] - 1

    def touched_by(self, element: Node) -> Mask:
        """The coordinates that an element of a written-out formula may stand for."""
        variable, touched = element.value, np.zeros(self.n + 1, bool)
        own = variable.part_of(self.coordinates).ravel()
        if self.is_exact and not element.free and element.args:
            own = own[np.ravel(Evaluator(POINT, self.model.objective.constants).place(element))[0]]
        touched[own] = True
        return touched[:-1]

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
