"""A bare expression, as `minimize` and `solve -e` take it, with declarations put around it."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from symopt.errors import ModelError, Source, Span
from symopt.language import syntax
from symopt.language.check.builtins import CONSTANTS
from symopt.language.opt.parser import parse_expression
from symopt.runtime.recursion import with_deep_stack

_POWER_OF_E = re.compile(r"(?<![\w.])e\s*(\^|\*\*)(?!\s*[\d.])")  # but not e^2


def statements_around(
    source: Source,
    maximize: bool,
    shapes: Mapping[str, tuple[int, ...]] | None,
    params: Collection[str],
    constraints: Sequence[syntax.Constraint],
) -> list[syntax.Statement]:
    """Without `shapes`, every free name that is no parameter is a scalar variable."""
    expression = parse_expression(source)
    free, nowhere = free_names(expression, *constraints), Span(source, 0, 0)
    if shapes is None:
        shapes = {name: () for name in free if name not in params and name not in CONSTANTS}
        for text in (source, *(constraint.span.source for constraint in constraints)) if "e" in shapes else ():
            refuse_power_of_e(text)
    statements: list[syntax.Statement] = [syntax.Param(free.get(name, nowhere), name) for name in params]
    for name, shape in shapes.items():
        span = free.get(name, nowhere)
        ranges = (syntax.Range(span, syntax.Number(span, 1.0), syntax.Number(span, float(n))) for n in shape)
        statements.append(syntax.Var(span, name, tuple(syntax.Clause(span, None, values) for values in ranges)))
    return [*statements, syntax.Objective(expression.span, maximize, expression), *constraints]


def refuse_power_of_e(source: Source) -> None:
    if power := _POWER_OF_E.search(source.text):
        message = "'e' would be a variable here; write exp(...), or give e a start if that is meant"
        raise ModelError(message, Span(source, *power.span()))


@with_deep_stack
def free_names(*parts: syntax.Expression | syntax.Statement) -> dict[str, Span]:
    """The names that are not indices, functions or their parameters, in order of appearance, with their first place."""
    found: dict[str, Span] = {}

    def visit(part: Any, bound: frozenset[str | None]) -> None:
        if isinstance(part, syntax.Name | syntax.Subscript) and part.name not in bound:
            found.setdefault(part.name, part.span)
        if domain := getattr(part, "domain", None):
            bound |= {clause.index for clause in domain.clauses}
        bound = bound.union(getattr(part, "parameters", ()), (c.index for c in getattr(part, "dimensions", ())))
        for child in syntax.children(part):
            visit(child, bound)

    visit(parts, frozenset())
    return found
