"""AMPL's syntax tree. Arithmetic uses the nodes of `syntax`, with `less` as one more operator of the `+ -` level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from symopt.errors import Span
from symopt.language import syntax
from symopt.language.lalr import Token
from symopt.language.syntax import Expression, Statement

Atom = float | str
Key = tuple[Atom, ...]  # a member of a set, or the subscripts of an element
COMPARATORS = frozenset({"<", "<=", ">", ">=", "==", "!="})


@dataclass(frozen=True, slots=True, eq=False)
class Text(Expression):
    value: str


@dataclass(frozen=True, slots=True, eq=False)
class Tuple(Expression):
    items: tuple[Expression, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Braces(Expression):
    """`{i in S, T: condition}` or `{1, 2, 3}`: only the declarations can tell which."""

    items: tuple[Expression, ...]
    condition: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Interval(Expression):
    start: Expression
    stop: Expression
    step: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Membership(Expression):
    member: Expression
    members: Expression


@dataclass(frozen=True, slots=True, eq=False)
class SetOperation(Expression):
    """`union`, `diff`, `symdiff`, `inter`, `cross`, or the test `within`."""

    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Iterated(Expression):
    operator: str
    over: Braces
    body: Expression


class Attribute(NamedTuple):
    """`>= 0`, `default 1`, `integer`."""

    span: Span
    word: str
    value: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Declaration(Statement):
    """`kind` is set, param, var, minimize, maximize or constraint. The last three have one attribute, `=`."""

    kind: str
    name: str
    over: Braces | None
    attributes: tuple[Attribute, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Check(Statement):
    over: Braces | None
    condition: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Assignment(Statement):
    """`let`, `fix` or `unfix`."""

    kind: str
    over: Braces | None
    target: syntax.Name | syntax.Subscript
    value: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Selection(Statement):
    """`objective`, `drop` or `restore`."""

    kind: str
    name: str


@dataclass(frozen=True, slots=True, eq=False)
class ForLoop(Statement):
    over: Braces
    body: tuple[Statement, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Branch(Statement):
    condition: Expression
    then: tuple[Statement, ...]
    otherwise: tuple[Statement, ...] = ()


@dataclass(frozen=True, slots=True, eq=False)
class Repeat(Statement):
    """Goes on while `before` holds ahead of a pass, and `after` behind it."""

    before: Expression | None
    body: tuple[Statement, ...]
    after: Expression | None


@dataclass(frozen=True, slots=True, eq=False)
class Jump(Statement):
    kind: str


@dataclass(frozen=True, slots=True, eq=False)
class Data(Statement):
    """The tokens between `set`, `param` or `var` and the `;`, without commas."""

    kind: str
    items: Sequence[Token]


def children(node: Expression) -> Sequence[Expression]:
    match node:
        case syntax.Number() | syntax.Name():
            return ()
        case syntax.Chain():
            return node.operands
        case syntax.Subscript():
            return node.indices
        case syntax.Call():
            return node.arguments
        case Tuple() | Braces():
            condition = getattr(node, "condition", None)
            return node.items if condition is None else (*node.items, condition)
        case syntax.Reduction():
            ends = [clause.values for clause in node.domain.clauses]
            parts = [part for end in ends for part in _clause_parts(end)]
            return [part for part in (node.body, node.domain.condition, *parts) if part is not None]
    fields = [getattr(node, field) for field in node.__match_args__]
    return [field for field in fields if isinstance(field, Expression)]


def _clause_parts(values: syntax.Range | Expression) -> tuple[Expression | None, ...]:
    return (values.start, values.stop, values.step) if isinstance(values, syntax.Range) else (values,)


def descendants(*roots: Expression | None) -> list[Expression]:
    """The roots and everything below them."""
    found = [root for root in roots if root is not None]
    for node in found:
        found.extend(children(node))
    return found


def mentions(*roots: Expression | None) -> set[str]:
    """Every name that the expressions use, dummy indices included."""
    return {node.name for node in descendants(*roots) if isinstance(node, syntax.Name | syntax.Subscript)}


def parts(node: Expression) -> tuple[Expression, ...]:
    """The components of a member, which may be a tuple."""
    return node.items if isinstance(node, Tuple) else (node,)


def subscripts(node: syntax.Name | syntax.Subscript) -> tuple[Expression, ...]:
    return node.indices if isinstance(node, syntax.Subscript) else ()


def label(name: str, key: Key) -> str:
    """An element as AMPL shows it: `x[1,'a']`."""
    shown = [repr(atom) if isinstance(atom, str) else f"{atom:.15g}" for atom in key]
    return f"{name}[{','.join(shown)}]" if key else name
