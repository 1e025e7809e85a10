"""Builds AMPL's tree as the rules of grammar/ampl.lark are completed. Each method is named after its rule."""

from __future__ import annotations

from typing import Any

from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.lalr import cover, too_deep, widen
from symopt.language.opt.builder import ArithmeticBuilder, Children
from symopt.runtime.limits import MAX_NESTING


class AmplBuilder(ArithmeticBuilder):
    comparison = ArithmeticBuilder.relation

    def membership(self, children: Children) -> syntax.Expression:
        span = cover(children[0], children[-1])
        test = tree.Membership(span, children[0], children[-1])
        return syntax.Unary(span, "not", test) if len(children) == 4 else test

    def subset(self, children: Children) -> syntax.Expression:
        span = cover(children[0], children[-1])
        test = tree.SetOperation(span, "within", children[0], children[-1])
        return syntax.Unary(span, "not", test) if len(children) == 4 else test

    def set_operation(self, children: Children) -> tree.SetOperation:
        left, operator, right = children
        depth, inner = 1, left
        while isinstance(inner, tree.SetOperation):
            depth, inner = depth + 1, inner.left
        if depth > MAX_NESTING:
            raise too_deep(operator.span)
        return tree.SetOperation(cover(left, right), operator.text, left, right)

    def interval(self, children: Children) -> tree.Interval:
        return tree.Interval(cover(children[0], children[-1]), *children[::2])

    def iterated(self, children: Children) -> tree.Iterated:
        operator, over, body = children
        return tree.Iterated(cover(operator, body), operator.text, over, body)

    def conditional(self, children: Children) -> syntax.Conditional:
        span = cover(children[0], children[-1])
        otherwise = children[5] if len(children) == 6 else syntax.Number(span, 0.0)
        return syntax.Conditional(span, children[1], children[3], otherwise)

    def text(self, children: Children) -> tree.Text:
        return tree.Text(children[0].span, children[0].text)

    def group(self, children: Children) -> Any:
        opener, items, closer = children
        return widen(items[0], opener, closer) if len(items) == 1 else tree.Tuple(cover(opener, closer), tuple(items))

    def braces(self, children: Children) -> tree.Braces:
        items = tuple(children[1]) if len(children) > 2 else ()
        return tree.Braces(cover(children[0], children[-1]), items, children[3] if len(children) == 5 else None)

    def _optional(self, children: Children) -> Any:
        return children[0] if children else None

    start = over = alias = _optional

    def statements(self, children: Children) -> Any:
        if not children:
            return []
        if children[1] is not None:
            children[0].append(children[1])
        return children[0]

    def attributes(self, children: Children) -> Any:
        if not children:
            return []
        if isinstance(children[1], tree.Attribute):
            children[0].append(children[1])
        return children[0]

    def attribute(self, children: Children) -> tree.Attribute:
        span = cover(children[0], children[-1])
        if len(children) > 2:
            return tree.Attribute(span, "interval", tree.Tuple(span, (children[-4], children[-2])))
        return tree.Attribute(span, children[0].text, *children[1:])

    def declaration(self, children: Children) -> tree.Declaration:
        kind, name, _, over, attributes, _ = children
        return tree.Declaration(name.span, kind.text, name.text, over, tuple(attributes))

    def objective(self, children: Children) -> tree.Declaration:
        return _defined(children[0].text, children)

    def constraint(self, children: Children) -> tree.Declaration:
        return _defined("constraint", children)

    def check(self, children: Children) -> tree.Check:
        return tree.Check(children[0].span, children[1], children[3])

    def assignment(self, children: Children) -> tree.Assignment:
        kind, over, target = children[:3]
        return tree.Assignment(target.span, kind.text, over, target, *children[4:5])

    def selection(self, children: Children) -> tree.Selection:
        kind, name, _ = children
        return tree.Selection(name.span, kind.text, name.text)

    def body(self, children: Children) -> tuple[syntax.Statement, ...]:
        return _commands(children[1] if len(children) == 3 else children)

    def for_loop(self, children: Children) -> tree.ForLoop:
        return tree.ForLoop(children[0].span, *children[1:])

    def branch(self, children: Children) -> tree.Branch:
        return tree.Branch(children[0].span, *children[1::2])

    def test(self, children: Children) -> Any:
        if not children:
            return None
        word, condition = children
        return condition if word.text == "while" else syntax.Unary(condition.span, "not", condition)

    def repeat(self, children: Children) -> tree.Repeat:
        return tree.Repeat(children[0].span, children[1], _commands(children[3]), self.test(children[5:7]))

    def jump(self, children: Children) -> tree.Jump:
        return tree.Jump(children[0].span, children[0].text)

    def data(self, children: Children) -> Any:
        return children[0].statement

    def nothing(self, children: Children) -> None:
        return None


def _defined(kind: str, children: Children) -> tree.Declaration:
    name, _, over, _, body, _ = children[-6:]
    return tree.Declaration(name.span, kind, name.text, over, (tree.Attribute(body.span, "=", body),))


def _commands(statements: Children) -> tuple[syntax.Statement, ...]:
    for statement in statements:
        if isinstance(statement, tree.Declaration | tree.Data):
            raise ModelError("declarations and data cannot stand inside 'for', 'if' or 'repeat'", statement.span)
    return tuple(statement for statement in statements if statement is not None)
