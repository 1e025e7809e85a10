"""What the two grammars share: tokens, lark's LALR parser fed one token at a time, and the limit on nesting."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import lark

from symopt.errors import ModelError, Span
from symopt.language.parse_tables import grammar_path, lark_parser, terminal_names
from symopt.runtime import limits

END_OF_TEXT = "$END"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token:
    """`type` names a terminal of the grammar. `text` is the plain spelling, whatever look-alike `span` covers."""

    __slots__ = ("span", "text", "type")

    def __init__(self, terminal: str, text: str, span: Span) -> None:
        self.type = terminal
        self.text = text
        self.span = span


class Rejected(Exception):
    """The grammar cannot take the token. The front end turns this into a ModelError in its own words."""


class _Placeholder(lark.Token):
    """What lark is fed in place of a Token. lark's tokens are slow to make, so a parse has one for each terminal."""

    __slots__ = ("shifted",)
    shifted: list[Token]  # the Tokens behind the placeholders on lark's stack, in the same order


class _Callbacks(lark.Transformer):
    """Calls the builder's method for each completed rule, with the Tokens in place of their placeholders."""

    def __init__(self, builder: Any) -> None:
        super().__init__()
        self._builder = builder
        for rule in dir(builder):
            if not rule.startswith("_"):
                setattr(self, rule, _with_tokens(getattr(builder, rule)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Callbacks, (self._builder,)

    def __default__(self, data: str, children: list[Any], meta: Any) -> lark.Tree[Any]:
        """A repetition, which lark splices into its rule. Only the last round is new, or the time is quadratic."""
        k = len(children) - 1
        while k >= 0 and type(child := children[k]) is not Token:
            if type(child) is _Placeholder:
                children[k] = child.shifted.pop()
            k -= 1
        return lark.Tree(data, children)


def _with_tokens(build: Callable[[list[Any]], Any]) -> Callable[[list[Any]], Any]:
    def callback(children: list[Any]) -> Any:
        k = len(children)
        while k:
            k -= 1
            if type(children[k]) is _Placeholder:
                children[k] = children[k].shifted.pop()
        return build(children)

    return callback


class Grammar:
    """lark's parser for a grammar file, with a builder whose methods are called as their rules are completed.

    The builder must keep no state: one Grammar serves every thread.
    """

    def __init__(self, file_name: str, builder: Any) -> None:
        path = grammar_path(file_name)
        self.parser = lark_parser(path, _Callbacks(builder))
        self.terminals = terminal_names(path, self.parser)


class Automaton:
    """One parse in progress, by lark's interactive parser."""

    def __init__(self, grammar: Grammar) -> None:
        self._terminals = grammar.terminals
        self._parser = grammar.parser.parse_interactive()
        self._placeholders: dict[str, _Placeholder] = {}
        self._shifted: list[Token] = []
        self._open: list[tuple[int, Token]] = []

    def feed(self, token: Token) -> Any:
        """After the end of the text, return what the builder made of the whole."""
        placeholder = self._placeholders.get(token.type)
        if placeholder is None:
            placeholder = self._placeholders[token.type] = _Placeholder(token.type, "")
            placeholder.shifted = self._shifted
        try:
            whole = self._parser.feed_token(placeholder)
        except lark.UnexpectedToken:
            raise Rejected from None
        self._shifted.append(token)
        return whole

    def takes(self, terminal: str) -> bool:
        """Whether the terminal may come next. At the end of an operand this errs towards yes, as LALR tables do."""
        return terminal in self._parser.choices()

    def expects(self, spelling: str) -> bool:
        """Whether the keyword, symbol or terminal can really come next. Slow, as lark tries every terminal."""
        terminal = self._terminals.get(spelling, spelling)
        return self.takes(terminal) and terminal in self._parser.accepts()

    def pending(self) -> list[str]:
        """The keywords and symbols of the rules that are begun and not complete, outermost first."""
        return [token.text for token in self._shifted]

    def note_nesting(self, token: Token) -> None:
        """Count the token just fed as opening a level, which lasts until its rule is complete."""
        stack, opened = self._shifted, self._open
        while opened and (opened[-1][0] >= len(stack) or stack[opened[-1][0]] is not opened[-1][1]):
            opened.pop()
        opened.append((len(stack) - 1, token))
        if len(opened) > limits.MAX_NESTING:
            raise too_deep(token.span)


def too_deep(span: Span) -> ModelError:
    return ModelError(f"nesting is deeper than the limit of {limits.MAX_NESTING:,} levels", span)


def track_bracket(token: Token, opened: list[Token]) -> None:
    """Keep `opened` as the stack of unclosed brackets, given the next bracket of the text."""
    if token.text in _CLOSERS:
        opened.append(token)
        if len(opened) > limits.MAX_NESTING:
            raise too_deep(token.span)
    elif not opened:
        raise ModelError(f"this '{token.text}' has no opening bracket", token.span)
    elif _CLOSERS[opened[-1].text] != token.text:
        raise unclosed(opened[-1], f": '{token.text}' comes where '{_CLOSERS[opened[-1].text]}' should")
    else:
        opened.pop()


def unclosed(opener: Token, detail: str = "") -> ModelError:
    return ModelError(f"this '{opener.text}' is never closed{detail}", opener.span)


def number_value(text: str, span: Span) -> float:
    value = float(text)
    if math.isinf(value):
        raise ModelError("this number overflows: the largest is about 1.8e308", span)
    return value


def cover(first: Any, last: Any) -> Span:
    """The span from one token or node to another."""
    start = first.span
    return Span(start.source, start.start, last.span.end)


def widen(node: Any, first: Any, last: Any) -> Any:
    """Stretch a node over its brackets, so that quoted text is balanced. The node is new, and nobody else holds it."""
    object.__setattr__(node, "span", cover(first, last))
    return node


def comma_list(children: Sequence[Any]) -> list[Any]:
    """Build `items: item | items "," item` in linear time."""
    if len(children) == 1:
        return [children[0]]
    items: list[Any] = children[0]
    items.append(children[-1])
    return items
