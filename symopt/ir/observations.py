"""What `fit` statements say, and the objective that they make together."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

from symopt.errors import Span
from symopt.ir.distributions import NORMAL, Distribution
from symopt.ir.nodes import Node, apply, make, reduction

Criterion = Literal["squares", "chi-square", "likelihood"]


@dataclass(frozen=True, eq=False)
class Observations:
    """`observed` follows `distribution(*arguments)` at each point of the clauses.

    A plain fit is a normal one whose sd is 1. Its true sd is unknown, and is shared by all the plain fits of a model.
    """

    span: Span  # of the left side
    observed: Node
    distribution: Distribution
    arguments: tuple[Node, ...]
    argument_spans: tuple[Span, ...]
    clauses: tuple[Node, ...]
    size: int
    is_plain: bool

    @property
    def name(self) -> str:
        return " ".join(self.span.text.split())

    @property
    def has_known_errors(self) -> bool:
        return self.distribution is NORMAL and not self.is_plain and not self.arguments[1].varying

    @property
    def indices(self) -> frozenset[Node]:
        return frozenset(clause.args[0] for clause in self.clauses if clause.op == "over")

    @property
    def centre(self) -> Node:
        return self.distribution.centre(*self.arguments)

    @property
    def loss(self) -> Node:
        return self.distribution.loss(self.observed, *self.arguments)

    @property
    def square(self) -> Node:
        """For normal errors."""
        return ((self.observed - self.arguments[0]) / self.arguments[1]) ** 2

    def total(self, term: Node) -> Node:
        return reduction("sum", term, self.clauses) if self.clauses else term


def criterion_of(fits: Sequence[Observations]) -> Criterion:
    if all(fit.is_plain for fit in fits):
        return "squares"
    return "chi-square" if all(fit.has_known_errors for fit in fits) else "likelihood"


def objective_of(fits: Sequence[Observations]) -> Node:
    """Beside a likelihood, the plain fits' error size takes its best value, √(RSS/n), at every point."""
    if criterion_of(fits) != "likelihood":
        return _sum(fit.total(fit.square) for fit in fits)
    terms = [fit.total(fit.loss) for fit in fits if not fit.is_plain]
    if plain := [fit for fit in fits if fit.is_plain]:
        count = make("count", (), float(sum(fit.size for fit in plain)))
        terms.append(0.5 * count * (apply("log", objective_of(plain) / count) + (1 + math.log(2 * math.pi))))
    return _sum(terms)


def _sum(terms: Iterable[Node]) -> Node:
    return reduce(Node.__add__, terms)
