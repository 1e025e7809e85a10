"""Reads .opt text into the syntax tree."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from typing import Any

from symopt.errors import Source, Span
from symopt.language.lalr import END_OF_TEXT, Automaton, Grammar, Rejected, Token, track_bracket, unclosed
from symopt.language.opt.builder import ModelBuilder
from symopt.language.opt.scanner import scan
from symopt.language.opt.syntax_errors import STATEMENT_WORDS, explain
from symopt.language.syntax import Constraint, Expression, Statement

# In lower case these are never names. Every other keyword is a name wherever the grammar cannot take the keyword.
RESERVED = frozenset({"if", "then", "else", "not", "and", "or", "for", "in"})
_DYNAMICS = ("state", "ode", "jump")
_ALSO_NAMES = ("subject", "fit", *_DYNAMICS)  # these may be declared on a continued line
_OPERAND = re.compile(r"""\s+[\w("'-]""")
_DECLARED = re.compile(r"\s+(?!(?i:mod|div)\b)[^\W\d]")
_BRACKETS = frozenset("()[]")
_NESTING = frozenset({"(", "[", "^", "if", "not"})
_CONTINUING = frozenset(
    {"+", "-", "*", "/", "^", "@", "<", "<=", ">", ">=", "==", "!=", "=", "~", ",", ".."}
    | {"and", "or", "div", "mod", "then", "else", "for", "if", "in", "by", "from", "drop", "decimal", "dates"}
)


def parse_model(source: Source) -> tuple[Statement, ...]:
    return tuple(_Reader(source).read())


def parse_formulas(source: Source) -> tuple[Statement, ...]:
    """A model in which a statement with no keyword is a `fit`."""
    return tuple(_Reader(source, implies_fit=True).read())


def parse_expression(source: Source) -> Expression:
    """One expression, in which line ends are only space."""
    expression: Expression = _Reader(source, "FORMULA").read()
    return expression


def parse_constraints(source: Source) -> list[Constraint]:
    """What may follow `subject to`, in which line ends are only space."""
    constraints: list[Constraint] = _Reader(source, "CONSTRAINTS").read()
    return constraints


@functools.cache
def _grammar() -> Grammar:
    return Grammar("opt.lark", ModelBuilder())


class _Reader:
    """Feeds tokens to the automaton, settling on the way which words are keywords and which line ends count."""

    def __init__(self, source: Source, part: str | None = None, implies_fit: bool = False) -> None:
        """`part` is the terminal that announces a part of a model in place of a whole one."""
        self._source, self._part, self._implies_fit = source, part, implies_fit
        self._has_statements = part is None
        self._terminals = _grammar().terminals
        self._automaton = Automaton(_grammar())
        self._tokens = scan(source, self._terminals)
        self._brackets: list[Token] = []
        self._names_like_keywords: set[str] = set()
        self._previous: Token | None = None

    def read(self) -> Any:
        if self._part is not None:
            self._automaton.feed(Token(self._part, "", Span(self._source, 0, 0)))
        for token in self._significant_tokens():
            if self._implies_fit and self._begins_formula(token):
                self._automaton.feed(Token(self._terminals["fit"], "fit", token.span._replace(end=token.span.start)))
            self._feed(token)
        if self._brackets:
            raise unclosed(self._brackets[-1])
        place = self._previous.span.end if self._previous else 0
        end = Token(END_OF_TEXT, "", Span(self._source, place, place))
        try:
            return self._automaton.feed(end)
        except Rejected:
            raise explain(end, self._previous, self._automaton, self._has_statements) from None

    def _begins_formula(self, token: Token) -> bool:
        """A column may be called `start` or `data`."""
        if token.type == "END" or not self._automaton.takes(self._terminals["fit"]):
            return False
        following = _DECLARED if (word := token.text.lower()) in _DYNAMICS else _OPERAND
        return word not in STATEMENT_WORDS or not following.match(self._source.text, token.span.end)

    def _significant_tokens(self) -> Iterator[Token]:
        line_end: Token | None = None
        for token in self._tokens:
            if token.text == "\n":
                line_end = line_end or token
                continue
            if line_end is not None and self._ends_statement(token):
                yield line_end
            line_end = None
            yield token

    def _ends_statement(self, following: Token) -> bool:
        if self._brackets or not self._has_statements:
            return False
        word = following.text.lower() if following.type != "STRING" else ""
        if word in STATEMENT_WORDS and word not in _ALSO_NAMES and following.text not in self._names_like_keywords:
            return True
        return word not in _CONTINUING and self._automaton.takes("END")

    def _feed(self, token: Token) -> None:
        if token.type == "NAME" and token.text.lower() in self._terminals:
            self._settle_word(token)
        spelling = token.text if token.type not in ("NAME", "STRING") else ""
        nests = spelling in _NESTING or (spelling in ("-", "+") and self._automaton.takes("NUMBER"))
        if spelling in _BRACKETS:
            track_bracket(token, self._brackets)
        try:
            self._automaton.feed(token)
        except Rejected:
            self._check_brackets_close(token)
            raise explain(token, self._previous, self._automaton, self._has_statements) from None
        if nests:
            self._automaton.note_nesting(token)
        self._previous = token

    def _settle_word(self, token: Token) -> None:
        keyword = token.text.lower()
        terminal = self._terminals[keyword]
        known_name = token.text in self._names_like_keywords and self._automaton.takes("NAME")
        if token.text in RESERVED or (self._automaton.takes(terminal) and not known_name):
            token.type, token.text = terminal, keyword
        else:
            self._names_like_keywords.add(token.text)

    def _check_brackets_close(self, culprit: Token) -> None:
        """A bracket left open swallows the line end, and the parser trips on the next statement: blame the bracket."""
        if not self._brackets or self._previous is None:
            return
        between = self._source.text[self._previous.span.end : culprit.span.start]
        if culprit.type != "END" and "\n" not in between and self._previous.text.lower() not in STATEMENT_WORDS:
            return
        opened = list(self._brackets)
        for token in self._tokens:
            if token.text in _BRACKETS and token.type != "STRING":
                track_bracket(token, opened)
            if not opened:
                return
        raise unclosed(opened[-1])
