"""Cuts AMPL text into tokens. A model and a data section are spelt differently, so the parser says which it wants."""

from __future__ import annotations

import re
from collections.abc import Mapping

from symopt.errors import ModelError, Source, Span
from symopt.language.lalr import END_OF_TEXT, Token
from symopt.language.opt.scanner import PLAIN

_SPACE = r"(?:[\s\x1a\u200b\ufeff]+|\#[^\n]*|/\*.*?\*/)*+"  # old DOS files end in \x1a
_NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_STRING = r"""(?:"[^"]*")+|(?:'[^']*')+"""
_MODEL_TOKEN = re.compile(
    rf"""{_SPACE}(?:
      (?P<NUMBER>{_NUMBER})
    | (?P<UNKNOWN><<|==>|<==|/\*)
    | (?P<symbol>\*\*|\.\.|[<>=!:]=|<>|&&|\|\||[-+*/^<>=!,;:()\[\]{{}}≤≥≠])
    | (?P<SUBJECT_TO>s\.t\.|subj(?:ect)?\s+to\b)
    | (?P<NAME>[^\W\d]\w*)
    | (?P<STRING>{_STRING})
    | (?P<stray>.)
    | (?P<end>\Z)
    )""",
    re.VERBOSE | re.DOTALL,
)
_DATA_TOKEN = re.compile(
    rf"""{_SPACE}(?:
      (?P<NUMBER>[-+]?(?:{_NUMBER}|Infinity)(?![\w.+-]))
    | (?P<NAME>[\w.+-]+)
    | (?P<mark>:=|[=,;:*()\[\]])
    | (?P<STRING>{_STRING})
    | (?P<stray>.)
    | (?P<end>\Z)
    )""",
    re.VERBOSE | re.DOTALL,
)
_COMMAND_REST = re.compile(rf"""(?:[^;#"'/]+|\#[^\n]*|/\*.*?\*/|/(?!\*)|{_STRING})*+(;|\Z)""", re.DOTALL)
_BRACE_AHEAD = re.compile(_SPACE + r"\{", re.DOTALL)
_SYNONYMS = {"**": "^", "<>": "!=", "&&": "and", "||": "or", "!": "not", "≤": "<=", "≥": ">=", "≠": "!="}
_EXPONENT_MARKS = str.maketrans("dD", "ee")


class Scanner:
    def __init__(self, source: Source, terminals: Mapping[str, str]) -> None:
        self.position = 0
        self._source = source
        self._text = source.text.translate(PLAIN)
        self._terminals = terminals

    def next(self, in_data: bool = False) -> Token:
        match = (_DATA_TOKEN if in_data else _MODEL_TOKEN).match(self._text, self.position)
        assert match is not None and match.lastgroup is not None  # the last two groups take anything
        kind = match.lastgroup
        start, self.position = match.span(kind)
        text, span = match[kind], Span(self._source, start, self.position)
        if kind == "symbol":
            text = _SYNONYMS.get(text, text)
            kind = self._terminals[text]
        elif kind == "NUMBER":
            text = text.translate(_EXPONENT_MARKS) if "D" in text or "d" in text else text
        elif kind == "STRING":
            text = text[1:-1].replace(2 * text[0], text[0])
        elif kind == "stray":
            kind = "UNKNOWN"
        elif kind == "end":
            kind = END_OF_TEXT
        return Token(kind, text, span)

    def peek(self, in_data: bool = False) -> Token:
        position = self.position
        token = self.next(in_data)
        self.position = position
        return token

    def brace_follows(self) -> bool:
        return _BRACE_AHEAD.match(self._text, self.position) is not None

    def skip_command(self, first: Token) -> str:
        """Pass over the rest of a command and its `;`, and return what was passed."""
        match = _COMMAND_REST.match(self._text, self.position)
        if match is None:
            raise ModelError("a quote or comment in this command is never closed", first.span)
        self.position = match.end()
        return match[0].removesuffix(";").rstrip()
