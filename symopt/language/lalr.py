"""What the two grammars share: tokens, lark's LALR automaton fed one token at a time, and the limit on nesting."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lark import Lark, UnexpectedToken
from lark.lexer import Lexer

from symopt import limits
from symopt.errors import ModelError, Span

END_OF_TEXT = "$END"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Token:
    """`type` names a terminal of the grammar. `text` is the plain spelling, whatever look-alike `span` covers."""

    __slots__ = ("span", "text", "type")

    def __init__(self, terminal: str, text: str, span: Span) -> None:
        self.type = terminal
        self.text = text
        self.span = span


class _NoLexer(Lexer):
    """Tokens come from our own scanners, which spares lark compiling one regular expression for each state."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *state: Any) -> Iterator[Any]:  # type: ignore[override]
        return iter(())


class Grammar:
    """A grammar file, with a builder whose methods are called as the rules of the same name are completed.

    The builder must keep no state: one Grammar serves every thread.
    """

    def __init__(self, file_name: str, starts: list[str], builder: Any) -> None:
        package = Path(__file__).parent.parent
        folder = package / "grammar" if (package / "grammar").is_dir() else package.parent / "grammar"
        text = (folder / file_name).read_text(encoding="utf-8")
        self.lark = Lark(text, parser="lalr", lexer=_NoLexer, start=starts, transformer=builder, keep_all_tokens=True)
        self.terminals: dict[str, str] = {terminal.pattern.value: terminal.name for terminal in self.lark.terminals}


class Automaton:
    """One parse in progress."""

    def __init__(self, grammar: Grammar, start: str) -> None:
        self._terminals = grammar.terminals
        self._parser = grammar.lark.parse_interactive(start=start)
        self._state = self._parser.parser_state
        self._open: list[tuple[int, Token]] = []
        self.feed = self._state.feed_token

    def takes(self, terminal: str) -> bool:
        """Whether the terminal may come next. At the end of an operand this errs towards yes, as LALR tables do."""
        return terminal in self._parser.choices()

    def expects(self, spelling: str) -> bool:
        """Whether the keyword or symbol can really come next. Slow, so for error messages only."""
        trial = self._state.copy(deepcopy_values=False)
        trial.parse_conf = _without_builder(trial.parse_conf)
        try:
            trial.feed_token(Token(self._terminals.get(spelling, spelling), spelling, None))  # type: ignore[arg-type]
        except UnexpectedToken:
            return False
        return True

    def pending(self) -> list[str]:
        """The keywords and symbols of the rules that are begun and not complete, outermost first."""
        return [value.text for value in self._state.value_stack if isinstance(value, Token)]

    def note_nesting(self, token: Token) -> None:
        """Count the token just fed as opening a level, which lasts until its rule is complete."""
        stack, opened = self._state.value_stack, self._open
        while opened and (opened[-1][0] >= len(stack) or stack[opened[-1][0]] is not opened[-1][1]):
            opened.pop()
        opened.append((len(stack) - 1, token))
        if len(opened) > limits.MAX_NESTING:
            raise too_deep(token.span)

    def finish(self, end: Token) -> Any:
        return self._state.feed_token(end, True)  # type: ignore[arg-type]


def _without_builder(configuration: Any) -> Any:
    return type(configuration)(configuration.parse_table, {}, configuration.start)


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
