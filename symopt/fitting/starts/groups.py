"""A start for each of many groups. Pooled, their peaks or waves would blur, so each gets a short search of its own."""

from __future__ import annotations

import copy
import time
from collections import defaultdict
from typing import Any

import numpy as np

from symopt.fitting.starts.formulas import elements_in
from symopt.fitting.starts.sample import restricted
from symopt.fitting.starts.search import Search
from symopt.fitting.starts.space import HELD, Formulas, Space
from symopt.fitting.starts.symmetry import conventional
from symopt.vectors import Mask, Vector

_MAX_GROUPS = 1000
_PILOTS = 7
_ROWS_FOR_EACH = 3  # coordinate, for a group to be fitted alone


def group_by_group(pooled: Search, point: Vector, start: Vector) -> Vector:
    """`start`, with the elements that the groups' own searches found. `point` is the best of the pooled search."""
    space, found = pooled.space, defaultdict[int, list[float]](list)
    for formulas in space.formulas:
        elements = {element: formulas.places(element) for element in elements_in(formulas.curve)}
        by_row = [places for places in elements.values() if len(places) > 1]
        if not by_row or len(groups := _partition(by_row)) > _MAX_GROUPS:
            continue
        shared = ~np.any([space.touched_by(element) for element, places in elements.items() if len(places) > 1], axis=0)
        own = _with_shared_found(pooled, formulas, groups, point) if (shared & space.in_curves).any() else point
        for rows in groups:
            best = _searched(pooled, formulas, rows, own, shared) if (space.nonlinear & ~shared).any() else own
            for place in (int(places[rows[0] % len(places)]) for places in elements.values()):
                if space.coordinates[place] != HELD:
                    found[place].append(best[space.coordinates[place]])
    everything = space.model.unknowns.everything(start).copy()
    for place, values in found.items():
        everything[place] = np.median(values)
    return space.model.unknowns.start_from(everything[space.model.unknowns.placement.free])


def _with_shared_found(pooled: Search, formulas: Formulas, groups: list[Any], point: Vector) -> Vector:
    """The median over a few groups that are large enough to be fitted alone."""
    large, nothing = [rows for rows in groups if len(rows) >= _ROWS_FOR_EACH * len(point)], np.zeros(len(point), bool)
    pilots = large[:: 1 + len(large) // (_PILOTS + 1)]
    return (
        np.median([_searched(pooled, formulas, rows, point, nothing) for rows in pilots], axis=0) if pilots else point
    )


def _partition(places: list[Any]) -> list[Any]:
    """The rows that read the same elements."""
    order = np.lexsort(places)
    return np.split(order, 1 + np.flatnonzero(np.diff([own[order] for own in places]).any(axis=0)))


def _searched(pooled: Search, formulas: Formulas, rows: Any, point: Vector, held: Mask) -> Vector:
    if time.perf_counter() > pooled.deadline:
        return point
    space: Space = copy.copy(pooled.space)
    space.formulas = [restricted(formulas, rows)]
    space.lower, space.upper = np.where(held, point, space.lower), np.where(held, point, space.upper)
    search = Search(space, int(rows[0]), pooled.deadline)
    best = search.briefly(point)
    pooled.trials += search.trials
    return conventional(search.curves, best)
