"""Of the points that give one curve, the one that a person would write: widths positive, terms in order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from symopt.fitting.starts.curves import Curves
from symopt.fitting.starts.formulas import elements_in
from symopt.fitting.starts.projection import EXACT, screened
from symopt.fitting.starts.space import Space
from symopt.ir.linear import linear_terms
from symopt.vectors import Mask, Vector

_SAME_LOSS = 1e-9
_MAX_COORDINATES = 30
_MAX_SHIFT = 9 * math.pi  # of an angle, for one turn of its phase. At whole times, a frequency can turn too


def conventional(curves: Curves, point: Vector) -> Vector:
    """Nothing is assumed of the formula: a change is kept only if the loss stays the same."""
    space, loss = curves.space, screened(curves, point[np.newaxis]).losses[0]

    def equals(points: list[Vector]) -> tuple[Vector, Mask]:
        found = screened(curves, np.array(points))
        is_inside = ((found.points >= space.lower) & (found.points <= space.upper)).all(axis=1)
        return found.points, is_inside & (np.abs(found.losses - loss) <= _SAME_LOSS * loss + EXACT)

    if not 0 < space.nonlinear.sum() <= _MAX_COORDINATES:
        return point
    phases, turned = np.zeros(space.n, bool), point + 2 * math.pi * np.eye(space.n)
    if angles := curves.angles(np.vstack([point, turned])):
        shifts = np.max([np.abs(own[1:] - own[0]).max(axis=1) for own in angles], axis=0)
        phases = space.nonlinear & equals(list(turned))[1] & (shifts < _MAX_SHIFT)

    def oddness(x: Vector) -> tuple[float, ...]:
        is_far = np.abs(x[phases]) > math.pi
        return int(is_far.sum()), int((x[~phases] < 0).sum()), *x[space.nonlinear & ~phases]

    for _ in range(space.n + 1):
        points, are_equal = equals([_wrapped(x, phases) for x in _changes(space, point, phases)])
        if (best := min([point, *points[are_equal]], key=oddness)) is point:
            break
        point = best
    return point


def _wrapped(point: Vector, phases: Mask) -> Vector:
    return np.where(phases, (point + math.pi) % (2 * math.pi) - math.pi, point)


def _changes(space: Space, point: Vector, phases: Mask) -> Iterator[Vector]:
    each, negative = np.eye(space.n, dtype=bool), space.nonlinear & ~phases & (point < 0)
    for flipped in (np.zeros(space.n, bool), negative, *each[negative]):
        yield (x := np.where(flipped, -point, point))
        for phase in each[phases]:
            yield from (x + math.pi * phase, np.where(phase, -x, x), np.where(phase, math.pi - x, x))
    for first, second in itertools.combinations(_terms(space), 2):
        own, other = ([k for k in a if k not in b] for a, b in ((first, second), (second, first)))
        if own and len(own) == len(other):
            exchanged = point.copy()
            exchanged[own + other] = point[other + own]
            yield exchanged


def _terms(space: Space) -> set[tuple[int, ...]]:
    """The nonlinear coordinates of each term of each curve, in the order of the text."""
    terms = (term for own in space.formulas for term in linear_terms(own.surrogate.curve))
    touched = ((np.flatnonzero(space.touched_by(e) & space.nonlinear) for e in elements_in(term)) for term in terms)
    return {tuple(int(k) for own in term for k in own) for term in touched}
