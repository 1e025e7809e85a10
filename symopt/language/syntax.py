"""The syntax tree that both grammars produce. Nothing here is checked or evaluated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Literal

from symopt.data.columns import Column
from symopt.errors import Span


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    span: Span


@dataclass(frozen=True, slots=True, eq=False)
class Number(Expression):
    value: float


@dataclass(frozen=True, slots=True, eq=False)
class Name(Expression):
    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Text(Expression):
    """A label in quotes."""

    text: str


@dataclass(frozen=True, slots=True, eq=False)
class Subscript(Expression):
    name: str
    indices: tuple[Expression, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Call(Expression):
    name: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Sample(Expression):
    """`C[j](time)`. With no subscript, `C(time)` is read as a call."""

    target: Name | Subscript
    time: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Unary(Expression):
    operator: Literal["-", "not"]
    operand: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Power(Expression):
    base: Expression
    exponent: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Chain(Expression):
    """Operands joined from left to right by operators of one precedence; flat, so a long sum is not a deep tree.

    The levels are `or`; `and`; `< <= > >= == !=`; `+ -`; and `* / @ div mod`.
    """

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Conditional(Expression):
    condition: Expression
    then: Expression
    otherwise: Expression


@dataclass(frozen=True, slots=True, eq=False)
class ArrayLiteral(Expression):
    items: tuple[Expression, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Range:
    span: Span
    start: Expression
    stop: Expression
    step: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Clause:
    """`i in 1..n`, or `i in S` over a constant vector. A declaration takes only ranges, and may leave out the index."""

    span: Span
    index: str | None
    values: Range | Expression


@dataclass(frozen=True, slots=True, eq=False)
class Domain:
    """`for i in 1..n, j in 1..n if i != j`."""

    clauses: tuple[Clause, ...]
    condition: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Reduction(Expression):
    """`name(body for ...)`, where the name should be sum, prod, mean, min, max, norm or logsumexp."""

    name: str
    body: Expression
    domain: Domain


@dataclass(frozen=True, slots=True, eq=False)
class Statement:
    """One item of a statement: `var x, y` gives two. For a declaration, `span` covers the name."""

    span: Span


@dataclass(frozen=True, slots=True, eq=False)
class Param(Statement):
    name: str
    dimensions: tuple[Clause, ...] = ()
    value: Expression | None = None
    is_joined: bool = False  # to the one before it, by a comma


@dataclass(frozen=True, slots=True, eq=False)
class Data(Statement):
    """`data t, y from "f.csv"`, then any of `drop missing`, `decimal ","` and `dates "dmy"`. `span` covers the path."""

    columns: tuple[Column, ...]
    path: str
    drop_missing: bool = False
    decimal: str | None = None
    dates: str | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Var(Statement):
    name: str
    dimensions: tuple[Clause, ...] = ()
    bounds: tuple[Expression, Expression] | None = None
    start: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Assignment(Statement):
    """`fix x[i] = e for ...` holds elements; `start x[i] = e for ...` only sets where they begin.

    Without subscripts it covers the whole variable; `fix` without a value holds them at their start. The value may
    read variables, and sees their starts as they stand before this statement.
    """

    kind: Literal["fix", "start"]
    name: str
    indices: tuple[Expression, ...] = ()
    value: Expression | None = None
    domain: Domain | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Let(Statement):
    name: str
    dimensions: tuple[Clause, ...]
    value: Expression
    is_joined: bool = False  # to the one before it, by a comma


@dataclass(frozen=True, slots=True, eq=False)
class State(Statement):
    """`state C[j in 1..n](time) = value`."""

    name: str
    dimensions: tuple[Clause, ...]
    time: Expression
    value: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Ode(Statement):
    """`ode C'[j in 1..n](t) = rate`. A dimension may be one subscript, and `parameters` holds the name of the time."""

    name: str
    dimensions: tuple[Clause, ...]
    parameters: tuple[str]
    rate: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Jump(Statement):
    """`jump C[j](time) by amount for ...`, or `to` it."""

    sample: Sample
    amount: Expression
    is_reset: bool
    domain: Domain | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Function(Statement):
    """`let peak(t, centre) = ...`."""

    name: str
    parameters: tuple[str, ...]
    body: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Fit(Statement):
    """`fit observed ~ model for ...`, where the model is a formula or a distribution. `span` covers the left side."""

    observed: Expression
    model: Expression
    domain: Domain | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Objective(Statement):
    maximize: bool
    value: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Constraint(Statement):
    """`subject to name[i in 1..n]: relation for j in 1..m`, where `domain` has the clauses of both places.

    `span` covers the name, or the relation if there is none.
    """

    name: str | None
    relation: Expression
    domain: Domain | None = None


OptionValue = str | float | bool


@dataclass(frozen=True, slots=True, eq=False)
class Option(Statement):
    """`option method = lbfgs(memory = 20)`. A word (hyphens allowed), with any settings after it, is kept as text."""

    name: str
    value: OptionValue


Declaration = Param | Var | Let | Function | State


def children(part: Any) -> tuple[Any, ...]:
    """What lies directly in a node of the tree, or in a tuple of nodes."""
    if type(part) is tuple:
        return part
    return tuple(getattr(part, field.name) for field in fields(part)) if is_dataclass(part) else ()


def walk(*roots: Any) -> Iterator[Any]:
    """Everything in the trees, in the order of the text."""
    waiting = list(roots[::-1])
    while waiting:
        yield (part := waiting.pop())
        waiting += children(part)[::-1]
