"""Some rows of one `fit` statement, on which formulas are evaluated for many trials at once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from symopt.fitting.starts.formulas import elements_in, parts_of
from symopt.fitting.starts.space import HELD, Formulas, Space
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, Affine, Positions, Scope
from symopt.ir.nodes import Node
from symopt.vectors import Vector


class RowChooser:
    """Half the rows are drawn by their distance from the mean, so that a narrow peak among a million is still seen."""

    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas

    @cached_property
    def _reach(self) -> Vector:
        """The running sum of the rows' chances."""
        target = self._formulas.rows.column(self._formulas.surrogate.target)
        if not np.isfinite(mean := target.mean()):
            mean = (target := np.nan_to_num(target, posinf=0, neginf=0)).mean()
        chances = target - mean
        chances /= np.abs(chances[:: 1 + len(chances) // 1000]).max() or np.abs(chances).max() or 1
        np.minimum(np.square(chances, out=chances), 1e100, out=chances)
        chances += chances.mean() or 1
        return np.cumsum(chances, out=chances)

    def __call__(self, count: int, random: np.random.Generator) -> tuple[Any, Vector]:
        """About `count` rows, and how many each stands for."""
        if (size := self._formulas.fit.size) <= 1.5 * count:
            return np.arange(size), np.ones(size)
        reach, step = self._reach, self._reach[-1] / count
        rows, times = np.unique(
            np.searchsorted(reach, step * (np.arange(count) + random.random(count))), return_counts=True
        )
        return rows, times * step / (reach[rows] - np.where(rows, reach[rows - 1], 0))


class Sample:
    """Values have a row for each trial and a column for each row of the data, or length 1 where that is all one."""

    def __init__(self, space: Space, formulas: Formulas, rows: Any, shares: Vector) -> None:
        self.space, self.formulas, self.rows, self.shares = space, formulas, rows, shares
        self._own = restricted(formulas, rows)
        self._places: dict[Node, Any] = {}
        self._reached: dict[Node, Any] = {}
        self._leaves: dict[tuple[Node, ...], list[Node]] = {}
        target, weight = (np.broadcast_to(self.data(node), rows.shape) for node in formulas.surrogate[::2])
        is_usable = np.isfinite(target)  # as the logarithm of a waiting time of 0 is not
        self.target, self.weight = np.where(is_usable, target, 0), np.where(is_usable, weight * np.sqrt(shares), 0)

    def data(self, node: Node) -> Any:
        return node.value.numbers if node.op == "table" else self._own.rows.value(node)

    def coordinates(self, element: Node) -> Any:
        """That of the element at each row, or one for all."""
        return self.space.coordinates[self._place(element)]

    def reached(self, node: Node) -> Any:
        """All the coordinates that a formula reads."""
        if node not in self._reached:
            every = np.concatenate([[HELD], *map(self.coordinates, elements_in(node))])
            self._reached[node] = np.unique(every)[1:]
        return self._reached[node]

    def _place(self, element: Node) -> Any:
        if element not in self._places:
            places = self._own.places(element)
            self._places[element] = places if np.ptp(places) else places[:1]
        return self._places[element]

    def _element(self, element: Node, trials: Vector) -> Vector:
        coordinates = self.coordinates(element)
        if (is_held := coordinates == HELD).any():
            return np.where(is_held, self.space.everything[self._place(element)], trials[:, coordinates])
        return trials[:, coordinates]

    def values(self, roots: tuple[Node, ...], trials: Vector) -> list[Any]:
        if roots not in self._leaves:
            self._leaves[roots] = [node for node in parts_of(*roots) if not node.varying or node.op == "element"]
        inputs = {n: self._element(n, trials) if n.varying else self.data(n) for n in self._leaves[roots]}
        return list(map(Evaluator(POINT, {}, inputs).value, roots))

    def value(self, root: Node, trials: Vector) -> Vector:
        return np.broadcast_to(self.values((root,), trials)[0], (len(trials), len(self.rows)))


def restricted(formulas: Formulas, rows: Any) -> Formulas:
    whole = formulas.rows.scope
    at = np.unravel_index(rows, whole.shape) if whole.shape else ()
    scope = Scope(
        (len(rows),), {index: _taken(positions, whole.shape, at) for index, positions in whole.indices.items()}
    )
    return formulas._replace(fit=replace(formulas.fit, size=len(rows)), rows=Evaluator(scope, formulas.rows.values))


def _taken(positions: Positions, shape: tuple[int, ...], at: tuple[Any, ...]) -> Positions:
    if isinstance(positions, Affine):
        return np.atleast_1d(sum((stride * own for stride, own in zip(positions.strides, at)), positions.offset))
    return np.broadcast_to(positions, shape)[at]
