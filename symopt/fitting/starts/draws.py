"""Drawing trials by reading the formula from the top down, so that they suit the data in any units.

Each part is told what it should come to: the whole is about the data; the terms of a sum are alike in size, or cancel
somewhere among the rows; a function's argument is about 1. One factor of a product makes up for the others.

The shares and ranges below are rough. They decide how many trials are wasted, and not which fit wins.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from symopt.fitting.starts.formulas import PERIODIC, parts_of, reads_data
from symopt.fitting.starts.periodogram import Spectrum
from symopt.fitting.starts.sample import Sample
from symopt.fitting.starts.time_scales import Hint
from symopt.ir.linear import linear_terms, scaled
from symopt.ir.nodes import CONDITIONS, MINUS_ONE, ONE, ZERO, Node, apply
from symopt.vectors import Mask, Vector

_OSCILLATING = (*PERIODIC, "besselj0", "besselj1")
_ROOTS = {"sqrt": 0.5, "cbrt": 1 / 3}
_PRODUCTS, _MAX_FACTORS = ("mul", "div", "neg", "power", *_ROOTS), 200
_LOGARITHMS = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
_POSITIVE, _POSITIVE_RATE = 0.7, 0.95  # people mostly write a model so that its variables are


class Aim(NamedTuple):
    """For each trial. With neither a level nor a size, only the part's own form says what suits it."""

    level: Vector | None = None  # its value at the trial's anchor row
    size: Vector | None = None  # of its terms
    has_pole: bool = False  # it should not pass through 0 among the rows
    is_phase: bool = False
    is_rate: bool = False  # its size is that where it is large

    @property
    def magnitude(self) -> Vector | None:
        return self.size if self.size is not None or self.level is None else np.abs(self.level)


class Guide(NamedTuple):
    """What is known of one statement's data."""

    sample: Sample
    sizes: Mapping[Node, float]  # for an element of which nothing else is known
    chances: Vector  # of each row, to be an anchor or a location
    spectrum: Callable[[Node, Vector], Spectrum]  # against a formula, given some trial's values


class Drawer:
    """Fills in the `wanted` coordinates of `trials`, and takes them off that list and off the `unknown` ones."""

    def __init__(self, guide: Guide, trials: Vector, wanted: Mask, unknown: Mask, random: np.random.Generator) -> None:
        self._sample, self._sizes, chances, self._spectrum = guide
        self._trials, self._wanted, self._unknown, self._random = trials, wanted, unknown, random
        self._count, self._reach = len(trials), np.cumsum(chances)
        self._anchors, self._positive = self._rows(), _POSITIVE
        parts = parts_of(self._sample.formulas.surrogate.curve)
        self._is_modulated = any(_waves(node) > 1 for node in parts if node.varying and node.op in ("mul", "power"))

    def draw(self, spread: float) -> None:
        """`spread` is that of the target about the curve, as far as that is known."""
        formulas = self._sample.formulas
        self._follow(formulas.hints)
        observed = np.broadcast_to(self._sample.data(formulas.fit.observed), self._sample.rows.shape)[self._anchors]
        levels = formulas.fit.distribution.typical(observed, spread * self._about(0.3, 2), self._about(1, 30))
        for argument, level in zip(formulas.arguments, levels):
            self._aim(argument, Aim(level))
        for element in formulas.elements:
            self._aim(element, Aim())

    def _follow(self, hints: Sequence[Hint]) -> None:
        """Paces are mostly alike, and rates are written to be positive."""
        if not hints:
            return
        pace, likeness = self._random.random(self._count), self._random.random(self._count) * self._sometimes(0.7)
        self._positive = _POSITIVE_RATE
        for node, sizes, is_beside in hints:
            if sizes is None:
                self._aim(node, Aim(has_pole=is_beside))
            else:
                place = likeness * pace + (1 - likeness) * self._random.random(self._count)
                self._aim(node, Aim(None, sizes[0] ** (1 - place) * sizes[1] ** place, is_rate=True))
        self._positive = _POSITIVE

    def _about(self, least: float, most: float) -> Vector:
        return np.exp(self._random.uniform(math.log(least), math.log(most), self._count))

    def _sometimes(self, chance: float) -> Mask:
        return self._random.random(self._count) < chance

    def _rows(self) -> Any:
        return np.searchsorted(self._reach, self._reach[-1] * self._random.random(self._count))

    def _at(self, values: Vector, rows: Any) -> Vector:
        return values[np.arange(self._count), rows]

    def _value(self, node: Node) -> Vector:
        return self._sample.value(node, self._trials)

    def _is_open(self, node: Node) -> bool:
        return bool(self._unknown[self._sample.reached(node)].any())

    def _is_wanted(self, node: Node) -> bool:
        return bool(self._wanted[self._sample.reached(node)].any())

    def _in_order(self, nodes: Iterable[Node]) -> list[Node]:
        """The open ones. Those that read data come first, and tend to be the more intricate: they say the most."""
        keys = {n: (reads_data(n), n.size * self._random.uniform(1, 2)) for n in nodes if self._is_open(n)}
        return sorted(keys, key=keys.__getitem__, reverse=True)

    def _scale(self, node: Node) -> Vector:
        """How far the node gets, from 0 or from its least size, within a few rows or within all of them."""
        if not reads_data(node):
            return np.abs(self._at(self._value(node), self._anchors))
        sizes = np.sort(np.abs(self._value(node)), axis=1)
        rows = sizes.shape[1]
        few, any_number = self._about(min(2, rows), rows), self._random.uniform(0, rows, self._count)
        ranks = np.where(self._sometimes(0.5), few, any_number)
        scale = self._at(sizes, np.minimum(ranks.astype(int), rows - 1)) - self._sometimes(0.6) * sizes[:, 0]
        return np.where(scale > 0, scale, sizes[:, -1])

    def _aim(self, node: Node, aim: Aim) -> None:
        if not self._is_wanted(node):
            return
        if node.op == "element":
            self._assign(node, aim)
        elif len(terms := linear_terms(node)) > 1:
            self._sum([scaled(coefficient, term) for term, coefficient in terms.items() if term is not ZERO], aim)
        elif node.op in ("add", "sub"):
            self._aim(scaled(*next(iter(terms.items()))[::-1]), aim)
        elif node.op in _PRODUCTS:
            self._product(node, aim)
        elif node.op == "pow":
            self._power(node.args[0], node.args[1], aim)
        else:
            self._function(node, aim)

    def _assign(self, element: Node, aim: Aim) -> None:
        values = aim.level if aim.size is None else None
        if values is None:
            values = self._sizes.get(element, 1.0) * self._about(0.1, 10) if aim.size is None else aim.size
            values = np.where(self._sometimes(self._positive), values, -values)
        space, own = self._sample.space, self._sample.reached(element)
        own = own[self._wanted[own]]
        self._trials[:, own] = self._inside(values[:, np.newaxis], space.lower[own], space.upper[own])
        self._wanted[own] = self._unknown[own] = False

    def _inside(self, values: Vector, lower: Vector, upper: Vector) -> Vector:
        """A value out of bounds changes its sign, or else gives way to one from the bounds themselves."""
        shares, is_boxed = self._random.random((self._count, 1)), np.isfinite(upper - lower)
        across = np.where(lower > 0, lower ** (1 - shares) * upper**shares, lower + shares * (upper - lower))
        beside = np.where(np.isfinite(lower), lower + np.abs(values), upper - np.abs(values))
        chosen = np.where(is_boxed, across, beside)
        is_kept = ~(is_boxed & self._sometimes(0.2)[:, np.newaxis])
        for option in (-values, values):
            chosen = np.where(is_kept & (lower < option) & (option < upper), option, chosen)
        return chosen

    def _sum(self, terms: list[Node], aim: Aim) -> None:
        size = aim.magnitude
        for term in self._in_order(terms):
            if not self._is_wanted(term):
                continue
            known = [other for other in terms if not self._is_open(other)]
            rest, is_last = reduce(Node.__add__, known, ZERO), len(known) + 1 == len(terms)
            if size is None and known:
                size = self._scale(rest) * self._about(0.3, 3)
            if is_last and aim.is_phase and not reads_data(term):
                self._aim(term, Aim(self._random.uniform(-math.pi, math.pi, self._count)))
            elif is_last and aim.level is not None and not reads_data(term):
                self._aim(term, Aim(aim.level - self._at(self._value(rest), self._anchors)))
            elif is_last and reads_data(rest) and not reads_data(term):
                self._aim(term, Aim(-self._location(self._value(rest), aim.has_pole)))
            else:
                self._aim(term, Aim(None, None if size is None else size * self._about(0.2, 2), False, aim.is_phase))

    def _location(self, values: Vector, has_pole: bool) -> Vector:
        """Among the values, or beside them, or of their size with the other sign."""
        least, most = values.min(axis=1), values.max(axis=1)
        picked, span = self._at(values, self._rows()), most - least
        among = picked + span / values.shape[1] * self._random.uniform(-0.5, 0.5, self._count)
        gap = span * self._about(0.01, 10)
        beside = np.where(self._sometimes(0.7), least - gap, most + gap)
        outside = np.where(self._sometimes(0.5), beside, -picked * self._about(0.1, 10))
        return np.where(self._sometimes(0.2 if has_pole else 0.85), among, outside)

    def _product(self, node: Node, aim: Aim) -> None:
        powers = _factors(node)
        for factor in self._in_order(factor for factor, power in powers.items() if power):
            if not self._is_wanted(factor):
                continue
            has_pole = aim.has_pole or powers[factor] < 0 or not float(powers[factor]).is_integer()
            others = {other: power for other, power in powers.items() if other is not factor and power}
            is_last = not any(map(self._is_open, others))
            if is_last and aim.magnitude is None and any(map(reads_data, others)):
                aim = Aim(None, self._about(0.3, 3))  # at least the units of the data cancel
            if is_last and aim.magnitude is not None:
                self._aim(factor, self._making_up(others, powers[factor], aim)._replace(has_pole=has_pole))
            else:
                self._aim(factor, Aim(has_pole=has_pole))

    def _making_up(self, others: dict[Node, float], power: float, aim: Aim) -> Aim:
        """What the last factor must be."""
        if aim.size is None:
            assert aim.level is not None
            ratio = aim.level / self._at(self._value(_product_of(others)), self._anchors)
            return Aim(ratio**power) if abs(power) == 1 else Aim(None, np.abs(ratio) ** (1 / power))
        if aim.is_rate:
            large = np.quantile(np.abs(self._value(_product_of(others))), 0.8, axis=1)
            return Aim(None, (aim.size / large) ** (1 / power), is_rate=True)
        ratio = aim.size / self._scale(_product_of(others))
        by_row = {other: own for other, own in others.items() if reads_data(other)}
        if aim.is_phase and by_row:
            found = self._spectrum(_product_of(by_row), self._trials[0])
            constant = self._scale(_product_of({other: own for other, own in others.items() if other not in by_row}))
            ratio = np.minimum(ratio * constant, found.nyquist * self._random.random(self._count))
            if len(found.frequencies):
                ratio = np.where(self._sometimes(0.8), self._frequency(found.frequencies), ratio)
            ratio = ratio / constant
        return Aim(None, ratio ** (1 / power), False, aim.is_phase and not by_row and power == 1)

    def _frequency(self, found: Vector) -> Vector:
        """Mostly one of the strongest. A product of two waves shows the sum and the difference of theirs."""
        ranks, gaps = (len(found) * self._random.random((2, self._count)) ** 3).astype(int)
        first, second = found[ranks], found[(ranks + 1 + gaps) % len(found)]
        mixed = np.abs(first + self._random.integers(-1, 2, self._count) * second) / 2
        return np.where(self._sometimes(0.7 if self._is_modulated else 0.1) & (mixed > 0), mixed, first)

    def _power(self, base: Node, exponent: Node, aim: Aim) -> None:
        if not self._is_open(base) and (reads_data(exponent) or not reads_data(base)):
            self._function(apply("exp", exponent * apply("log", base)), aim)
            return
        self._aim(exponent, Aim(None, self._about(0.3, 5)))
        if reads_data(exponent) and not reads_data(base):
            rate = self._argument_size() / self._scale(exponent)
            self._aim(base, Aim(np.exp(np.where(self._sometimes(0.5), rate, -rate))))
        elif aim.magnitude is not None:
            self._aim(base, Aim(None, aim.magnitude ** (1 / self._at(self._value(exponent), self._anchors)), True))
        self._aim(base, Aim(has_pole=True))

    def _argument_size(self) -> Vector:
        """A function mostly bends within the rows, and now and then is nearly straight."""
        return np.where(self._sometimes(0.8), self._about(0.5, 4), self._about(0.03, 1))

    def _function(self, node: Node, aim: Aim) -> None:
        op, (first, *others) = node.op, node.args
        if op == "exp" and aim.magnitude is not None:
            level = np.log(aim.magnitude if aim.level is None else np.abs(aim.level))
            self._aim(first, Aim(level, self._argument_size()) if reads_data(first) else Aim(level))
        elif op in _LOGARITHMS and aim.level is not None and aim.size is None:
            self._aim(first, Aim(np.exp(_LOGARITHMS[op] * aim.level), has_pole=True))
        elif op in _LOGARITHMS:
            self._aim(first, Aim(None, None if first.op in ("add", "sub") else self._about(0.3, 3), True))
        elif op == "abs":
            self._aim(first, Aim(None, aim.magnitude, aim.has_pole))
        elif op in ("min", "max", "hypot", "lt", "le", "eq", "ne"):
            self._aim(first - others[0], Aim(None, aim.magnitude))
        elif op == "select" and aim.is_rate and aim.size is not None:
            self._aim(first, Aim())
            for branch in others:
                self._aim(branch, aim._replace(size=aim.size * self._about(0.3, 3)))
        elif op == "select" or op in CONDITIONS:
            for part in node.args:
                self._aim(part, Aim() if part.op in CONDITIONS else aim)
        elif op == "interp":  # where the data stand out, so does the table
            knots, values = map(self._sample.data, others)
            chances = np.cumsum((own := np.abs(values - np.median(values))) + own.mean() + 1e-300)
            self._aim(first, Aim(knots[np.searchsorted(chances, chances[-1] * self._random.random(self._count))]))
        elif others:  # the later arguments are widths or periods of the first
            self._aim(first, Aim())
            for other in others:
                self._aim(other, Aim(self._scale(first) * self._about(0.1, 1)))
        elif op in _OSCILLATING:
            self._aim(first, Aim(None, self._about(0.3, 10), False, True))
        else:
            self._aim(first, Aim(None, self._argument_size()))


def _factors(node: Node) -> dict[Node, float]:
    """With their powers."""
    powers = defaultdict[Node, float](float)
    waiting = [(node, 1.0)]
    while waiting:
        part, power = waiting.pop()
        if not part.varying or part.op not in _PRODUCTS or len(powers) + len(waiting) > _MAX_FACTORS:
            powers[part] += power
        elif part.op in ("mul", "div"):
            waiting += [(part.args[0], power), (part.args[1], power if part.op == "mul" else -power)]
        elif part.op == "neg":
            waiting += [(part.args[0], power), (MINUS_ONE, float(round(power) % 2))]
        else:
            waiting.append((part.args[0], power * _ROOTS.get(part.op, part.value)))
    return dict(powers)


def _waves(product: Node) -> float:
    return sum(power for factor, power in _factors(product).items() if factor.op in PERIODIC)


def _product_of(powers: dict[Node, float]) -> Node:
    """A root is taken of a factor's size, since the sign may lie with another."""
    factors = ((n if float(power).is_integer() else apply("abs", n)) ** power for n, power in powers.items())
    return reduce(Node.__mul__, factors, ONE)
