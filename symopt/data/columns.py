"""How a model names a column of a table."""

from dataclasses import dataclass

from symopt.errors import Span


@dataclass(frozen=True, slots=True, eq=False)
class Column:
    """`t`, `"Time (s)" as t` or `2 as t`. `selector` is None for the first form; positions count from 1."""

    span: Span
    name: str
    selector: str | int | None = None
