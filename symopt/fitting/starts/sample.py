"""Some rows of one `fit` statement, on which formulas are evaluated for many trials at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from symopt.fitting.starts.formulas import elements_in, parts_of
from symopt.fitting.starts.space import HELD, Formulas, Space
from symopt.ir.evaluate import Evaluator
from symopt.ir.index_sets import POINT, Scope, listed, spread
from symopt.ir.nodes import Node
from symopt.vectors import Vector


def chosen_rows(formulas: Formulas, count: int, random: np.random.Generator) -> tuple[Any, Vector]:
    """About `count` rows, and how many each stands for. Half are drawn by their distance from the mean, so that a
    narrow peak among a million rows is still seen."""
    size = formulas.fit.size
    if size <= 1.5 * count:
        return np.arange(size), np.ones(size)
    target = np.broadcast_to(formulas.rows.value(formulas.surrogate.target), formulas.rows.scope.shape).ravel()
    pull = np.nan_to_num(target, copy=True, posinf=0, neginf=0)
    pull -= pull.mean()
    pull /= max(pull.max(), -pull.min()) or 1
    pull *= pull
    pull += pull.mean() or 1
    reach = np.cumsum(pull)
    rows, times = np.unique(
        np.searchsorted(reach, (np.arange(count) + random.random(count)) / count * reach[-1]), return_counts=True
    )
    return rows, times * reach[-1] / (count * pull[rows])


class Sample:
    """Values have a row for each trial and a column for each row of the data, or length 1 where that is all one."""

    def __init__(self, space: Space, formulas: Formulas, rows: Any, shares: Vector) -> None:
        self.space, self.formulas, self.rows, self.shares = space, formulas, rows, shares
        whole = formulas.rows.scope
        at = np.unravel_index(rows, whole.shape) if whole.shape else ()
        indices: dict[Node, Any] = {
            i: np.broadcast_to(listed(p, whole.shape), whole.shape)[at].reshape(-1) for i, p in whole.indices.items()
        }
        self._evaluator = Evaluator(Scope((len(rows),), indices), formulas.rows.values)
        self._places: dict[Node, Any] = {}
        self._reached: dict[Node, Any] = {}
        self._leaves: dict[tuple[Node, ...], list[Node]] = {}
        target, weight = (np.broadcast_to(self.data(node), rows.shape) for node in formulas.surrogate[::2])
        is_usable = np.isfinite(target)  # as the logarithm of a waiting time of 0 is not
        self.target, self.weight = np.where(is_usable, target, 0), np.where(is_usable, weight * np.sqrt(shares), 0)

    def data(self, node: Node) -> Any:
        return self._evaluator.value(node)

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
            places = spread(self._evaluator.place(element), self.rows.shape) + element.value.offset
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
