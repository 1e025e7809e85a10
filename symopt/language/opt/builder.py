"""Builds the syntax tree as the rules of grammar/opt.lark are completed. Each method is named after its rule."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

from symopt.data.dates import calendar_from
from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.lalr import Token, comma_list, cover, number_value, widen
from symopt.language.opt.syntax_errors import BOUNDS_HELP, ODE_HELP, STATE_HELP

Children = list[Any]
_OPTION_WORDS: dict[str, syntax.OptionValue] = {"true": True, "false": False, "inf": math.inf}


class _Setting(NamedTuple):
    """An option's value, and its spelling for when it stands among the settings of a method."""

    value: syntax.OptionValue
    text: str


class ArithmeticBuilder:
    """The rules that grammar/ampl.lark shares."""

    expressions = staticmethod(comma_list)

    def _chain(self, children: Children) -> syntax.Chain:
        operators = tuple([token.text for token in children[1::2]])
        return syntax.Chain(cover(children[0], children[-1]), tuple(children[::2]), operators)

    expression = conjunction = sum = product = _chain

    def relation(self, children: Children) -> syntax.Chain:
        operators = tuple("==" if token.text == "=" else token.text for token in children[1::2])
        return syntax.Chain(cover(children[0], children[-1]), tuple(children[::2]), operators)

    def prefix(self, children: Children) -> Any:
        operator, operand = children
        return operand if operator.text == "+" else syntax.Unary(cover(operator, operand), operator.text, operand)

    def power(self, children: Children) -> syntax.Power:
        base, _, exponent = children
        return syntax.Power(cover(base, exponent), base, exponent)

    def number(self, children: Children) -> syntax.Number:
        token = children[0]
        return syntax.Number(token.span, number_value(token.text, token.span))

    def name(self, children: Children) -> syntax.Name:
        return syntax.Name(children[0].span, children[0].text)

    def subscript(self, children: Children) -> syntax.Subscript:
        name, _, indices, closer = children
        return syntax.Subscript(cover(name, closer), name.text, tuple(indices))

    def call(self, children: Children) -> syntax.Call:
        arguments = tuple(children[2]) if len(children) == 4 else ()
        return syntax.Call(cover(children[0], children[-1]), children[0].text, arguments)


class ExpressionBuilder(ArithmeticBuilder):
    clauses = staticmethod(comma_list)
    comparison = ArithmeticBuilder.sum

    def formula(self, children: Children) -> Any:
        return children[1]

    def text(self, children: Children) -> syntax.Text:
        return syntax.Text(children[0].span, children[0].text)

    def superscript(self, children: Children) -> syntax.Power:
        base, raised = children
        exponent: syntax.Expression = syntax.Number(raised.span, abs(number_value(raised.text, raised.span)))
        if raised.text.startswith("-"):
            exponent = syntax.Unary(raised.span, "-", exponent)
        return syntax.Power(cover(base, raised), base, exponent)

    def conditional(self, children: Children) -> syntax.Conditional:
        return syntax.Conditional(cover(children[0], children[-1]), *children[1::2])

    def reduction(self, children: Children) -> syntax.Reduction:
        name, _, body, domain, closer = children
        return syntax.Reduction(cover(name, closer), name.text, body, domain)

    def sample(self, children: Children) -> syntax.Sample:
        target, _, time, closer = children
        return syntax.Sample(cover(target, closer), target, time)

    def group(self, children: Children) -> Any:
        return widen(children[1], children[0], children[2])

    def array(self, children: Children) -> syntax.ArrayLiteral:
        return syntax.ArrayLiteral(cover(children[0], children[-1]), tuple(children[1]) if len(children) > 2 else ())

    def range(self, children: Children) -> syntax.Range:
        return syntax.Range(cover(children[0], children[-1]), *children[::2])

    def clause(self, children: Children) -> syntax.Clause:
        index, _, values = children
        return syntax.Clause(cover(index, values), index.text, values)

    def domain(self, children: Children) -> syntax.Domain:
        return syntax.Domain(tuple(children[1]), *children[3:])


class ModelBuilder(ExpressionBuilder):
    params = vars = lets = assignments = dimensions = columns = options = settings = staticmethod(comma_list)
    constraints = fits = states = odes = jumps = staticmethod(comma_list)

    def model(self, children: Children) -> Any:
        if len(children) > 1:
            children[0].extend(children[2])
        return children[0]

    def declarations(self, children: Children) -> Any:
        return children[1]

    def definitions(self, children: Children) -> Any:
        items = children[1]
        for k in range(1, len(items)):
            if type(items[k]) is type(items[k - 1]) is not syntax.Function:
                items[k] = dataclasses.replace(items[k], is_joined=True)
        return items

    def one_statement(self, children: Children) -> Children:
        return [children[0]]

    def no_statement(self, children: Children) -> Children:
        return []

    def objective(self, children: Children) -> list[syntax.Objective]:
        sense, value = children
        return [syntax.Objective(sense.span, sense.text.startswith("max"), value)]

    def subject_to(self, children: Children) -> Any:
        return children[2]

    def constraint(self, children: Children) -> syntax.Constraint:
        name, indexing = children.pop(0) if isinstance(children[0], tuple) else (None, None)
        relation, *trailing = children
        span = relation.span if name is None else name.span
        return syntax.Constraint(span, name and name.text, relation, _joined(indexing, *trailing))

    def label(self, children: Children) -> tuple[Token, syntax.Domain | None]:
        return children[0], syntax.Domain(tuple(children[2]), *children[4:-2]) if len(children) > 2 else None

    def param(self, children: Children) -> syntax.Param:
        name, shape, value = children
        return syntax.Param(name.span, name.text, shape, value)

    def var(self, children: Children) -> syntax.Var:
        name, shape, bounds, start = children
        if isinstance(start, syntax.Chain) and start.operators[0] in ("<", "<=", ">", ">="):
            raise ModelError(BOUNDS_HELP, start.span)
        return syntax.Var(name.span, name.text, shape, bounds, start)

    def let(self, children: Children) -> syntax.Let:
        name, shape, _, value = children
        return syntax.Let(name.span, name.text, shape, value)

    def function(self, children: Children) -> syntax.Function:
        name, _, parameters, _, _, body = children
        names: list[str] = []
        for parameter in parameters:
            if not isinstance(parameter, syntax.Name) or parameter.name in names:
                raise ModelError(
                    "a function's parameters are distinct names, as in 'let f(x, k) = ...'", parameter.span
                )
            names.append(parameter.name)
        return syntax.Function(name.span, name.text, tuple(names), body)

    def time(self, children: Children) -> Any:
        return children[1] if children else None

    def state(self, children: Children) -> syntax.State:
        name, shape, time, _, value = children
        if time is None:
            raise ModelError(STATE_HELP, name.span)
        return syntax.State(name.span, name.text, shape, time, value)

    def primes(self, children: Children) -> int:
        return 1 if len(children) == 1 else children[0] + 1

    def primed_shape(self, children: Children) -> tuple[int, tuple[syntax.Clause, ...]]:
        if len(children) == 4:
            return children[3], tuple(children[1])
        return children[0] if len(children) == 2 else 0, children[-1]

    def ode(self, children: Children) -> syntax.Ode:
        token, (order, shape), time, _, rate = children
        name = token.text if order else token.text.rstrip("′")  # which is a letter in other names
        if (order := order + len(token.text) - len(name)) > 1:
            hint = f"give the first a state of its own, as in `ode {name}'(t) = v` and `ode v'(t) = ...`"
            raise ModelError(f"an equation has only a first derivative; {hint}", token.span)
        if not order or not isinstance(time, syntax.Name):
            raise ModelError(ODE_HELP, token.span)
        return syntax.Ode(token.span, name, shape, (time.name,), rate)

    def jump(self, children: Children) -> syntax.Jump:
        sample, (word, amount, *domain) = self.sample(children[:4]), children[4:]
        return syntax.Jump(sample.span, sample, amount, word.text == "to", *domain)

    def fit(self, children: Children) -> syntax.Fit:
        observed, _, model, *domain = children
        return syntax.Fit(observed.span, observed, model, *domain)

    def assignment(self, children: Children) -> syntax.Assignment:
        target, value, *domain = children
        indices = target.indices if isinstance(target, syntax.Subscript) else ()
        span = Span(target.span.source, target.span.start, target.span.start + len(target.name))
        return syntax.Assignment(span, "fix", target.name, indices, value, *domain)

    def assign(self, children: Children) -> Any:
        keyword, assignments = children
        for assignment in assignments:
            if keyword.text == "start" and assignment.value is None:
                raise ModelError(f"'start' needs a value, as in 'start {assignment.name} = 1'", assignment.span)
        return [dataclasses.replace(assignment, kind=keyword.text) for assignment in assignments]

    def shape(self, children: Children) -> tuple[syntax.Clause, ...]:
        return tuple(children[1]) if children else ()

    def unnamed_clause(self, children: Children) -> syntax.Clause:
        return syntax.Clause(children[0].span, None, children[0])

    def bounds(self, children: Children) -> tuple[syntax.Expression, syntax.Expression] | None:
        return (children[2], children[4]) if children else None

    def value(self, children: Children) -> Any:
        return children[1] if children else None

    def table(self, children: Children) -> syntax.Data:
        _, columns, _, path = children
        return syntax.Data(path.span, tuple(columns), path.text)

    def drop_missing(self, children: Children) -> Any:
        return dataclasses.replace(children[0], drop_missing=True)

    def decimal_mark(self, children: Children) -> Any:
        table, _, mark = children
        if mark.text not in (",", "."):
            raise ModelError('the decimal mark is either "," or "."', mark.span)
        return dataclasses.replace(table, decimal=mark.text)

    def dates(self, children: Children) -> Any:
        table, _, setting = children
        try:
            calendar_from(setting.text)
        except ModelError as error:
            raise ModelError(error.message, setting.span) from None
        return dataclasses.replace(table, dates=", ".join(filter(None, [table.dates, setting.text])))

    def column(self, children: Children) -> syntax.Column:
        selector, name = children[0], children[-1]
        if selector is name:
            return syntax.Column(name.span, name.text)
        if selector.type != "NUMBER":
            return syntax.Column(cover(selector, name), name.text, selector.text)
        position = number_value(selector.text, selector.span)
        if position < 1 or not position.is_integer():
            raise ModelError("a column's position is a whole number, counted from 1", selector.span)
        return syntax.Column(cover(selector, name), name.text, int(position))

    def option(self, children: Children) -> syntax.Option:
        name, _, setting = children
        return syntax.Option(name.span, name.text.replace("-", "_"), setting.value)

    def setting(self, children: Children) -> _Setting:
        first, last = children[0], children[-1]
        if last.type == "STRING":
            return _Setting(last.text, f"'{last.text}'" if '"' in last.text else f'"{last.text}"')
        if last.type == "NUMBER":
            text = "".join(token.text for token in children)
            return _Setting(number_value(text, last.span), text)
        if first is last:
            return _Setting(_OPTION_WORDS.get(first.text.lower(), first.text), first.text)
        text = f"{first.text}({', '.join(children[2]) if len(children) == 4 else ''})"
        return _Setting(text, text)

    def named_setting(self, children: Children) -> str:
        return " ".join(child.text for child in children)

    def word(self, children: Children) -> Token:
        return Token("NAME", "".join(token.text for token in children), cover(children[0], children[-1]))


def _joined(first: syntax.Domain | None, second: syntax.Domain | None = None) -> syntax.Domain | None:
    if first is None or second is None:
        return first or second
    condition = first.condition or second.condition
    if first.condition and second.condition:
        condition = syntax.Chain(second.condition.span, (first.condition, second.condition), ("and",))
    return syntax.Domain(first.clauses + second.clauses, condition)
