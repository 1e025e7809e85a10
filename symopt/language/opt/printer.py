"""Writes a syntax tree as .opt text that parses back to the same tree.

This is for `symopt convert`, which keeps a model as it was written. The printer in ir/ cannot serve: nodes have no
statements, and have lost their whole-array forms and the names of their constants.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from symopt.language import syntax
from symopt.runtime.recursion import with_deep_stack

_WIDTH = 100
_INDENT = "    "
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM} | dict.fromkeys(("*", "/", "@", "div", "mod"), _PRODUCT)
_OPTION_WORD = re.compile(r"(?!(true|false|inf|if|then|else|not|and|or|for|in)\b)[a-z_]\w*(-[a-z_]\w*)*(\(.*\))?", re.I)


@with_deep_stack
def format_model(statements: Iterable[syntax.Statement]) -> str:
    """One statement a line, wrapped where it is long."""
    lines: list[str] = []
    for statement in statements:
        writer = _Writer()
        writer.statement(statement)
        if getattr(statement, "is_joined", False):
            lines[-1] += f",\n{_INDENT}{writer.wrapped().partition(' ')[2]}"
        else:
            lines.append(writer.wrapped())
    return "".join(line + "\n" for line in lines)


def _format_number(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _quoted(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


def _option_value(value: syntax.OptionValue) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value if _OPTION_WORD.fullmatch(value) else _quoted(value)
    return _format_number(float(value))


def _column(column: syntax.Column) -> str:
    if column.selector is None:
        return column.name
    return f"{_quoted(column.selector) if isinstance(column.selector, str) else column.selector} as {column.name}"


def _level(node: syntax.Expression) -> int:
    match node:
        case syntax.Chain():
            return _LEVELS.get(node.operators[0], _COMPARISON)
        case syntax.Unary():
            return _NOT if node.operator == "not" else _SIGN
        case syntax.Power():
            return _POWER
        case syntax.Conditional():
            return _COMPARISON  # its last branch would take in any arithmetic that followed
        case syntax.Number() if math.copysign(1, node.value) < 0:
            return _SIGN
    return _ATOM


class _Writer:
    """Gathers the text of one statement, and the places where a line may break."""

    def __init__(self) -> None:
        self._pieces: list[list[str]] = [[]]
        self._depths = [0]  # how deep in the tree the break before each piece lies
        self._depth = 0

    def wrapped(self) -> str:
        """Fill lines, each ending at the shallowest break in its second half, so that terms stay whole."""
        pieces = ["".join(piece) for piece in self._pieces]
        lines: list[str] = []
        first = 0
        while first < len(pieces):
            stop, width, best = first + 1, len(_INDENT) + len(pieces[first]), None
            while stop < len(pieces) and width <= _WIDTH:
                if best is None or width < _WIDTH // 3 or self._depths[stop] <= self._depths[best]:
                    best = stop
                width += len(pieces[stop])
                stop += 1
            stop = best if best is not None and width > _WIDTH else stop
            lines.append("".join(pieces[first:stop]).strip())
            first = stop
        return f"\n{_INDENT}".join(lines)

    def _write(self, text: str) -> None:
        self._pieces[-1].append(text)

    def _break_before(self, text: str) -> None:
        self._pieces.append([text])
        self._depths.append(self._depth)

    def statement(self, node: syntax.Statement) -> None:
        match node:
            case syntax.Param() | syntax.Let():
                self._head("param" if isinstance(node, syntax.Param) else "let", node.name, node.dimensions)
                self._value(node.value)
            case syntax.Var():
                self._head("var", node.name, node.dimensions)
                if node.bounds is not None:
                    self._list(" in [", node.bounds, "]", breaks=False)
                self._value(node.start)
            case syntax.State():
                self._head("state", node.name, node.dimensions)
                self._list("(", [node.time], ")")
                self._value(node.value)
            case syntax.Ode():
                self._head("ode", f"{node.name}'", node.dimensions)
                self._write(f"({node.parameters[0]})")
                self._value(node.rate)
            case syntax.Jump():
                self._write("jump ")
                self.expression(node.sample)
                self._write(" to " if node.is_reset else " by ")
                self.expression(node.amount)
                if node.domain is not None:
                    self._domain(node.domain)
            case syntax.Assignment():
                self._assignment(node)
            case syntax.Objective():
                self._write("maximize " if node.maximize else "minimize ")
                self.expression(node.value)
            case syntax.Constraint():
                self._write(f"subject to {node.name}: " if node.name else "subject to ")
                self.expression(node.relation)
                if node.domain is not None:
                    self._domain(node.domain)
            case syntax.Data():
                self._write(f"data {', '.join(map(_column, node.columns))} from {_quoted(node.path)}")
                self._write(" drop missing" * node.drop_missing)
                self._write(f" decimal {_quoted(node.decimal)}" if node.decimal else "")
                self._write(f" dates {_quoted(node.dates)}" if node.dates else "")
            case syntax.Function():
                self._write(f"let {node.name}({', '.join(node.parameters)})")
                self._value(node.body)
            case syntax.Fit():
                self._write("fit ")
                self.expression(node.observed)
                self._break_before(" ~ ")
                self.expression(node.model)
                if node.domain is not None:
                    self._domain(node.domain)
            case syntax.Option():
                self._write(f"option {node.name} = {_option_value(node.value)}")

    def _head(self, keyword: str, name: str, dimensions: Sequence[syntax.Clause]) -> None:
        self._write(f"{keyword} {name}")
        if dimensions:
            self._write("[")
            self._clauses(dimensions)
            self._write("]")

    def _value(self, value: syntax.Expression | None) -> None:
        if value is not None:
            self._write(" = ")
            self.expression(value)

    def _assignment(self, node: syntax.Assignment) -> None:
        self._write(f"{node.kind} {node.name}")
        if node.indices:
            self._list("[", node.indices, "]", breaks=False)
        self._value(node.value)
        if node.domain is not None:
            self._domain(node.domain)

    def _domain(self, domain: syntax.Domain) -> None:
        self._break_before(" for ")
        self._clauses(domain.clauses)
        if domain.condition is not None:
            self._break_before(" if ")
            self.expression(domain.condition)

    def _clauses(self, clauses: Sequence[syntax.Clause]) -> None:
        for position, clause in enumerate(clauses):
            self._write(", " * (position > 0) + (f"{clause.index} in " if clause.index else ""))
            if not isinstance(clause.values, syntax.Range):
                self.expression(clause.values, _SUM)
                continue
            self.expression(clause.values.start, _SUM)
            self._write("..")
            self.expression(clause.values.stop, _SUM)
            if clause.values.step is not None:
                self._write(" by ")
                self.expression(clause.values.step, _SUM)

    def _list(self, opener: str, items: Sequence[syntax.Expression], closer: str, breaks: bool = True) -> None:
        self._write(opener)
        for position, item in enumerate(items):
            if position:
                self._write(", ")
                if breaks:
                    self._break_before("")
            self.expression(item)
        self._write(closer)

    def expression(self, node: syntax.Expression, loosest: int = _OR) -> None:
        """Write the node, in brackets if it binds more loosely than `loosest`."""
        bracketed = _level(node) < loosest
        self._write("(" * bracketed)
        self._depth += 1
        self._bare(node)
        self._depth -= 1
        self._write(")" * bracketed)

    def _bare(self, node: syntax.Expression) -> None:
        match node:
            case syntax.Number():
                self._write(_format_number(float(node.value)))
            case syntax.Name():
                self._write(node.name)
            case syntax.Text():
                self._write(_quoted(node.text))
            case syntax.Chain():
                self._chain(node)
            case syntax.Subscript():
                self._list(f"{node.name}[", node.indices, "]", breaks=False)
            case syntax.Call():
                self._list(f"{node.name}(", node.arguments, ")")
            case syntax.Sample():
                self.expression(node.target)
                self._list("(", [node.time], ")")
            case syntax.ArrayLiteral():
                self._list("[", node.items, "]")
            case syntax.Unary():
                self._write("not " if node.operator == "not" else "-")
                self.expression(node.operand, _level(node))
            case syntax.Power():
                self.expression(node.base, _ATOM)
                self._write("^")
                self.expression(node.exponent, _SIGN)
            case syntax.Conditional():
                self._conditional(node)
            case syntax.Reduction():
                self._write(f"{node.name}(")
                self.expression(node.body)
                self._domain(node.domain)
                self._write(")")

    def _chain(self, node: syntax.Chain) -> None:
        tighter = _level(node) + 1
        self.expression(node.operands[0], tighter)
        for operator, operand in zip(node.operators, node.operands[1:]):
            self._break_before(operator if operator in ("*", "/") else f" {operator} ")
            self.expression(operand, tighter)

    def _conditional(self, node: syntax.Conditional) -> None:
        self._write("if ")
        self.expression(node.condition)
        self._break_before(" then ")
        self.expression(node.then, _SUM)
        self._break_before(" else ")
        self.expression(node.otherwise, _OR if isinstance(node.otherwise, syntax.Conditional) else _SUM)
