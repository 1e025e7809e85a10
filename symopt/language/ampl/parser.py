"""Reads AMPL text into AMPL's tree: switches between model and data, and passes over commands that only print."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable
from pathlib import PureWindowsPath

from symopt.errors import ModelError, Source
from symopt.language.ampl import tree
from symopt.language.ampl.builder import AmplBuilder
from symopt.language.ampl.scanner import Scanner
from symopt.language.ampl.syntax_errors import explain
from symopt.language.lalr import END_OF_TEXT, Automaton, Grammar, Rejected, Token, track_bracket, unclosed
from symopt.language.syntax import Statement

_SKIPPED = frozenset(
    {"option", "options", "display", "_display", "csvdisplay", "print", "printf", "expand", "solexpand", "show", "xref"}
    | {"write", "close", "suffix"}
)
_DECLARING = ("set", "param", "var")
_DIRECTIVES = frozenset({"data", "model", "solve", "end", "quit", "exit", "reset"})
_COMMAND_WORDS = _SKIPPED | _DIRECTIVES | frozenset(_DECLARING)
_BEFORE_BRACE = dict.fromkeys(("sum", "prod", "min", "max"), "ITERATED") | {"setof": "SETOF"}
_BEFORE_BRACE |= {"exists": "QUANTIFIER", "forall": "QUANTIFIER", "union": "GATHER", "inter": "GATHER"}
_BRACKETS = frozenset("()[]{}")
_NESTING = frozenset({"(", "[", "{", "^", "if", "not", "for", *_BEFORE_BRACE})
_RANGE = re.compile(r"(-?\d+)?\.\.[-\w]*")
_SWALLOWED = re.compile(r"\n *(var|param|set|minimize|maximize|subject to|let|fix)\s+[\w{]")


class _DataToken(Token):
    __slots__ = ("statement",)
    statement: tree.Data


@functools.cache
def _grammar() -> Grammar:
    return Grammar("ampl.lark", AmplBuilder())


def parse(
    source: Source, in_data: bool = False, data_file: Source | None = None, declared: Iterable[str] = ()
) -> list[Statement]:
    """`in_data` starts as a .dat file does. `data_file` is the one file that a `data name;` command may name."""
    return _Reader(source, data_file, declared).read(in_data)


class _Reader:
    def __init__(self, source: Source, data_file: Source | None, declared: Iterable[str]) -> None:
        self._data_name = PureWindowsPath(data_file.name).name if data_file else None
        self._terminals = _grammar().terminals
        self._scanner = Scanner(source, self._terminals)
        self._automaton = Automaton(_grammar())
        self._brackets: list[Token] = []
        self._previous: Token | None = None
        self._opening: Token | None = None  # the first token of the current statement
        self._declared = set(declared)
        self._has_read_data = False
        self._ended = False

    def read(self, in_data: bool) -> list[Statement]:
        if in_data:
            self._data_section()
        while (token := self._scanner.next()).type != END_OF_TEXT and not self._ended:
            if token.type == "NAME" and self._automaton.takes("SKIPPED") and self._command(token):
                continue
            self._feed(token)
            if token.type == "CHECK" and self._scanner.peek().text not in ("{", ":"):
                self._feed(Token("COLON", ":", token.span))  # which AMPL lets one leave out
        if self._brackets:
            raise unclosed(self._brackets[-1])
        end = Token(END_OF_TEXT, "", token.span)
        try:
            statements: list[Statement] = self._automaton.feed(end)
        except Rejected:
            raise explain(end, self._previous, self._opening, self._automaton) from None
        return statements

    def _feed(self, token: Token) -> None:
        automaton = self._automaton
        if token.type == "NAME":
            self._settle_word(token)
        spelling = token.text if token.type not in ("NAME", "STRING") else ""
        nests = spelling in _NESTING or (spelling in ("-", "+") and automaton.takes("NUMBER"))
        if spelling in _BRACKETS:
            track_bracket(token, self._brackets)
        if self._previous is None or self._previous.type in ("SEMICOLON", "SKIPPED", "DATA"):
            self._opening = token
        try:
            automaton.feed(token)
        except Rejected:
            if spelling == ";" and self._brackets and not automaton.takes("SKIPPED"):
                raise unclosed(self._brackets[-1]) from None
            raise explain(token, self._previous, self._opening, automaton) from None
        if nests:
            automaton.note_nesting(token)
        self._previous = token

    def _settle_word(self, token: Token) -> None:
        word, automaton = token.text, self._automaton
        keyword = self._terminals.get(word)
        if keyword and automaton.takes(keyword) and (not automaton.takes("NAME") or self._expects(keyword)):
            token.type = keyword
        elif word in _BEFORE_BRACE and automaton.takes(_BEFORE_BRACE[word]) and self._scanner.brace_follows():
            token.type = _BEFORE_BRACE[word]

    def _expects(self, terminal: str) -> bool:
        """Where a name may come, the tables err only after `}` and about `else`. Elsewhere spare the slow test."""
        if terminal == "ELSE" or (self._previous is not None and self._previous.type == "RBRACE"):
            return self._automaton.expects(terminal)
        return self._automaton.takes(terminal)

    def _command(self, token: Token) -> bool:
        """Deal with a statement that the grammar leaves to us; false if this is none."""
        if token.text not in _COMMAND_WORDS or not self._expects("SKIPPED"):
            return False  # `data` in `sum {i in S} data[i]` is a name
        if token.text in _DECLARING and self._resumes_data():
            self._scanner.position = token.span.start
            self._data_section()
            return True
        if token.text in _DECLARING:
            return False
        if self._scanner.peek().type == "COLON":
            return False  # a constraint that happens to have this name
        if token.text in _DIRECTIVES and not self._automaton.expects(END_OF_TEXT):
            raise ModelError(f"'{token.text}' inside 'for', 'if' or 'repeat' is not supported", token.span)
        is_first = self._previous is None
        rest = self._scanner.skip_command(token)
        if _SWALLOWED.search(rest):
            raise ModelError(f"a ';' is missing after this '{token.text}' command", token.span)
        if token.text in _SKIPPED:
            self._feed(Token("SKIPPED", "", token.span))
        else:
            self._directive(token, rest, is_first)
        return True

    def _resumes_data(self) -> bool:
        """After a command among the data, a statement about a name that is already declared is more data."""
        following = self._scanner.peek().text
        if self._has_read_data and (following in self._declared or following in (":", "default")):
            return True
        self._declared.add(following)
        return False

    def _directive(self, token: Token, rest: str, is_first: bool) -> None:
        word = token.text
        if word == "solve":
            self._after_solve()
        elif word in ("end", "quit", "exit"):
            self._ended = True
        elif word == "reset" and (rest or not is_first) and rest.strip() != "options":
            raise ModelError("'reset' is not supported, except at the top of the file", token.span)
        elif word in ("data", "model") and (name := re.sub(r"#.*", "", rest).strip().strip("'\"")):
            if word == "model" or PureWindowsPath(name).name != self._data_name:
                advice = "give the data file beside the model" if word == "data" else "load that file itself"
                raise ModelError(f"reading another file with '{word} {name}' is not supported; {advice}", token.span)
        elif word == "data":
            self._data_section()

    def _after_solve(self) -> None:
        """Commands can no longer change the problem that was solved. Data may still follow, as in GNU MathProg."""
        while (token := self._scanner.next()).type != END_OF_TEXT and token.text not in ("end", "quit", "exit"):
            if token.type == "SUBJECT_TO" or token.text in ("var", "minimize", "maximize"):
                raise ModelError(
                    f"'{token.text}' after 'solve' begins a second problem, which is not supported", token.span
                )
            if token.text not in (";", "}") and not self._scanner.skip_command(token) and token.text == "data":
                self._data_section()
        self._ended = True

    def _data_section(self) -> None:
        """Any statement but `set`, `param` and `var` ends the section, as in AMPL."""
        self._has_read_data = True
        while (first := self._scanner.peek(in_data=True)).text in (*_DECLARING, ";"):
            self._scanner.next(in_data=True)
            if first.text != ";":
                token = _DataToken("DATA", "", first.span)
                token.statement = tree.Data(first.span, first.text, self._data_items(first))
                self._feed(token)

    def _data_items(self, first: Token) -> list[Token]:
        items: list[Token] = []
        while True:
            token = self._scanner.next(in_data=True)
            if token.type == END_OF_TEXT:
                raise ModelError("this data statement has no ';' at its end", first.span)
            if token.type == "UNKNOWN":
                raise ModelError(
                    f"unexpected {token.text!r} in a data section, which takes only numbers and names", token.span
                )
            if token.type == "NAME" and _RANGE.fullmatch(token.text):
                raise ModelError(
                    "a data section takes no ranges; list the members, or define the set in the model", token.span
                )
            if token.type == "mark" and token.text == ";":
                return items
            if token.type != "mark" or token.text != ",":
                items.append(token)
