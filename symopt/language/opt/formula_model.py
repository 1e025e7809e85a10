"""Formulas such as `y ~ a*exp(-k*t)`, as `symopt.fit` takes them, with declarations put around them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from symopt.data.headings import matches
from symopt.errors import ModelError, Span, did_you_mean, listed
from symopt.language import syntax
from symopt.language.check.builtins import CONSTANTS
from symopt.language.check.labels import label_uses
from symopt.language.opt.expression_model import free_names, refuse_power_of_e

_MAX_NAMED = 12
_RANKS = {syntax.Data: -1, syntax.Param: 0, syntax.Fit: 2}  # so a formula may come before what it uses


def undeclared_names(statements: Sequence[syntax.Statement]) -> dict[str, Span]:
    declared = {statement.name for statement in statements if isinstance(statement, syntax.Declaration)}
    return {name: span for name, span in free_names(*statements).items() if name not in declared}


def observed_names(statements: Sequence[syntax.Statement]) -> dict[str, Span]:
    """The undeclared names on the left of a '~'."""
    left = free_names(*(statement.observed for statement in statements if isinstance(statement, syntax.Fit)))
    return {name: span for name, span in undeclared_names(statements).items() if name in left and name not in CONSTANTS}


def columns_among(names: Mapping[str, Span], observed: Collection[str], headings: Sequence[str]) -> dict[str, int]:
    """The position of each name that is a heading. A variable `k` is not taken for a column `K`, nor for one that
    another name spells exactly."""
    found = {}
    for name, span in names.items():
        places = [at for at in matches(name, headings) if headings[at] == name or headings[at] not in names]
        if len(name) == 1 and name not in observed:
            places = [at for at in places if headings[at].startswith(name)]
        if places:
            found[name] = places[0]
        elif name in observed:
            known = listed([repr(heading) for heading in headings[:_MAX_NAMED]], len(headings))
            raise ModelError(
                f"the data have no column '{name}' (there are {known}){did_you_mean(name, headings)}", span
            )
    return found


def matched_in_another_case(positions: Mapping[str, int], headings: Sequence[str]) -> list[str]:
    """Such a name may have been meant as a variable."""
    loose = {name: headings[at] for name, at in positions.items() if headings[at][0] != name[0]}
    return [f"'{name}' is read from the column {heading!r}." for name, heading in loose.items()]


def misspelt_columns(variables: Collection[str], spare: Sequence[str]) -> list[str]:
    """A warning for each variable whose name is close to that of a column which the formulas do not use."""
    hints = {name: did_you_mean(name, spare) for name in variables if len(name) > 2}
    return [f"'{name}' is no column, so it is fitted as a variable{hint}" for name, hint in hints.items() if hint]


def statements_around_formulas(
    statements: Sequence[syntax.Statement], table: syntax.Data, params: Collection[str]
) -> list[syntax.Statement]:
    """Every name that is no column, no parameter and not declared is a variable. In `a[group]`, one for each label."""
    columns = {column.name for column in table.columns}
    free = {name: span for name, span in undeclared_names(statements).items() if name not in columns}
    subscripts = {place: name for name, places in label_uses(statements).items() for place in places if name in columns}
    given = [syntax.Param(span, name) for name, span in free.items() if name in params]
    variables = {statement.name: statement for statement in statements if isinstance(statement, syntax.Var)}
    for name, span in free.items():
        if name not in params and name not in CONSTANTS:
            groups = [column for (array, _), column in sorted(subscripts.items()) if array == name]
            if not groups and span.text != name:
                raise ModelError(f"declare this array, as in `var {name}[1..3]`, or subscript it by a column", span)
            dimensions = tuple(syntax.Clause(span, None, syntax.Name(span, group)) for group in groups)
            variables[name] = syntax.Var(span, name, dimensions)
    if "e" in variables and "e" in free:
        refuse_power_of_e(free["e"].source)
    in_order_of_use = [
        variables[name] for name in dict.fromkeys([*free_names(*statements), *variables]) if name in variables
    ]
    others = [statement for statement in statements if not isinstance(statement, syntax.Var)]
    return sorted([table, *given, *in_order_of_use, *others], key=lambda statement: _RANKS.get(type(statement), 1))
