"""Turns a token that the .opt grammar cannot take into a message that says what to write instead."""

from __future__ import annotations

import re
from typing import NamedTuple

from symopt.errors import ModelError, Span, did_you_mean
from symopt.language.lalr import END_OF_TEXT, Automaton, Token
from symopt.language.opt.scanner import describe_stray

_STATEMENTS = (
    "param",
    "data",
    "var",
    "fix",
    "start",
    "let",
    "minimize",
    "maximize",
    "fit",
    "subject to",
    "option",
    "state",
    "ode",
    "jump",
)
STATEMENT_WORDS = frozenset({*(words.split()[0] for words in _STATEMENTS), "minimise", "maximise"})
_INNER_WORDS = (
    "then",
    "else",
    "for",
    "in",
    "by",
    "from",
    "as",
    "drop",
    "missing",
    "decimal",
    "dates",
    "and",
    "or",
    "mod",
    "div",
)
_COMPARATORS = ("<", "<=", ">", ">=", "==", "!=")

BOUNDS_HELP = "bounds are written in the declaration, as in 'var x in [0, inf] = 1'"
STATE_HELP = "a state has its initial time and value, as in `state S(0) = 762` or `state C[j in 1..n](0) = dose[j]`"
ODE_HELP = "an equation is written as in `ode S'(t) = -k*S` or `ode C'[j in 1..n](t) = -k[j]*C[j]`"
_DYNAMICS_HELP = {
    "state": STATE_HELP,
    "ode": ODE_HELP,
    "jump": "a jump is written as in `jump A(12) by 100`, or `jump A(times) to 0`",
}
_DERIVATIVE = re.compile(r"\w+['’′]|d\w+\s*/\s*dt\s*=")
_CONSTRAINTS = "each constraint begins with 'subject to', on a new line or after ';', as in 'subject to x + y <= 1'"
_APART = "constraints are given apart from the objective, with constraints= or --subject-to"
_CONSTRAINT_WORDS = re.compile(
    r"(subject|subj|such)\s+(to|that)\b|s\.\s*t\.|(st|constraints?|subject_to)\b", re.IGNORECASE
)
_CONSTRAINT_HELP = {
    "and": "part constraints with a comma, or begin each with 'subject to'",
    "or": "a choice between constraints is not supported; solve the model once with each",
    "in": "write limits as comparisons, as in 'subject to 0 <= x <= 1'",
    "if": "a filter follows the indices, as in 'subject to x[i] <= 1 for i in 1..n if i != 3'",
    ":": "a constraint's name is one word, with any indices in brackets, as in 'subject to order[i in 1..n]: ...'",
}
_DISCRETE_WORDS = ("integer", "int", "binary", "bin", "bool", "boolean")
_OTHER_SPELLINGS = {"min": "minimize", "max": "maximize", "const": "param", "constant": "param", "parameter": "param"}
_OTHER_SPELLINGS |= {"parameters": "param", "variable": "var", "variables": "var", "objective": "minimize"}


class _Rejection(NamedTuple):
    token: Token
    previous: Token | None
    automaton: Automaton
    has_statements: bool

    @property
    def begins_statement(self) -> bool:
        return self.has_statements and self.automaton.expects("fit")

    @property
    def word(self) -> str:
        return self.token.text.lower() if self.token.type != "STRING" else ""

    @property
    def statement(self) -> str:
        return next((word for word in self.automaton.pending() if word in STATEMENT_WORDS), "")

    @property
    def rest_of_line(self) -> str:
        span = self.token.span
        return re.split(r"[\n;#]", span.source.text[span.start : span.start + 1000])[0]

    @property
    def at_end(self) -> bool:
        return self.token.type in ("END", END_OF_TEXT)


def explain(token: Token, previous: Token | None, automaton: Automaton, has_statements: bool) -> ModelError:
    rejected = _Rejection(token, previous, automaton, has_statements)
    rules = (
        _unsupported,
        _bad_dynamics,
        _bad_constraint,
        _stray,
        _bad_statement,
        _misplaced_symbol,
        _misspelt_keyword,
        _missing_operator,
        _expected,
    )
    message = next(filter(None, (rule(rejected) for rule in rules)))
    if rejected.at_end and previous is not None:
        return ModelError(message, Span(token.span.source, previous.span.end, previous.span.end))
    return ModelError(message, token.span)


def _unsupported(rejected: _Rejection) -> str | None:
    if rejected.word in _DISCRETE_WORDS and (rejected.begins_statement or rejected.statement == "var"):
        return "integer and binary variables are not supported; every variable is continuous"
    if (
        rejected.statement == "var"
        and rejected.previous is not None
        and rejected.previous.text.lower() in _DISCRETE_WORDS
    ):
        return "integer and binary variables are not supported; every variable is continuous"
    return None


def _bad_dynamics(rejected: _Rejection) -> str | None:
    if rejected.begins_statement and _DERIVATIVE.match(rejected.rest_of_line):
        return f"a differential equation begins with 'ode'; {ODE_HELP}"
    if rejected.token.type == "PRIME":
        return "a prime belongs on the left of an `ode`; elsewhere write the rate itself, or transpose(A)"
    if rejected.statement in _DYNAMICS_HELP and "=" not in (pending := rejected.automaton.pending()):
        is_in_head = "by" not in pending and "to" not in pending
        return _DYNAMICS_HELP[rejected.statement] if is_in_head and not rejected.automaton.expects("NUMBER") else None
    return None


def _bad_constraint(rejected: _Rejection) -> str | None:
    if _CONSTRAINT_WORDS.match(rejected.rest_of_line):
        return _CONSTRAINTS if rejected.has_statements else _APART
    if rejected.automaton.expects("to"):
        return _CONSTRAINTS
    if not rejected.automaton.expects("=") or not rejected.automaton.expects("<="):
        return None
    return _CONSTRAINT_HELP.get(rejected.word)


def _stray(rejected: _Rejection) -> str | None:
    is_stray = (
        rejected.token.type == "UNKNOWN"
        or rejected.word == ":"
        or (rejected.word == "~" and rejected.statement != "fit")
    )
    return describe_stray(rejected.token.text) if is_stray else None


def _bad_statement(rejected: _Rejection) -> str | None:
    if not rejected.begins_statement:
        return None
    line = rejected.rest_of_line
    if "~" in line:
        return "a formula with '~' begins with 'fit', as in 'fit y ~ a + b*x'"
    if re.match(r"\w+(\[[^\]]*\]|\([^)]*\))?\s*=(?!=)", line):
        return f"a definition begins with 'param', 'var' or 'let', as in 'param {rejected.token.text} = ...'"
    if rejected.word in _OTHER_SPELLINGS:
        return f"unknown statement '{rejected.token.text}'; did you mean '{_OTHER_SPELLINGS[rejected.word]}'?"
    if re.match(r"\w+\s+[\w(-]", line) and (guess := did_you_mean(rejected.word, _STATEMENTS)):
        return f"unknown statement '{rejected.token.text}'{guess}"
    if re.search(r"[<>≤≥=]", line):
        return _CONSTRAINTS
    return f"a statement begins with {_either(list(_STATEMENTS))}, not {_shown(rejected)}"


def _misplaced_symbol(rejected: _Rejection) -> str | None:
    word, pending, automaton = rejected.word, rejected.automaton.pending(), rejected.automaton
    before = rejected.previous.text if rejected.previous else ""
    if word == "=" and "if" in pending and automaton.expects("=="):
        return "'=' gives a value; to compare, write '=='"
    if word == "=" and "for" in pending and automaton.expects("in"):
        return "an index is introduced with 'in', as in 'for i in 1..n'"
    if automaton.expects("~") and (word == "=" or rejected.at_end):
        return "a fit has the data, then '~', then the formula, as in 'y ~ a + b*x'"
    if word == "=" and rejected.statement.startswith("m"):
        return "an objective is an expression, with no name and no '='; an equation follows 'subject to'"
    if rejected.statement == "var" and (word in _COMPARATORS or (word == "in" and "=" in pending) or before == "in"):
        return BOUNDS_HELP
    if word == "[" and before == "]":
        return "several subscripts go in one pair of brackets, as in A[i, j]; for a product write '*'"
    if word == ".." and pending[-1:] == ["["]:
        return "a subscript names one element; to cover several, use an index, as in 'x[i] for i in 1..n'"
    if word == "for" and not automaton.expects("NUMBER"):
        return "'for' belongs inside a reduction, as in sum(x[i] for i in 1..n); an array is 'c[i in 1..n] = ...'"
    if word == "if" and automaton.expects("*"):
        return "a choice is written 'if c then a else b'"
    if word == "/" and before == "/":
        return "write 'div' for whole-number division, and '#' to start a comment"
    return None


def _misspelt_keyword(rejected: _Rejection) -> str | None:
    if rejected.token.type != "NAME" or len(rejected.word) < 3:
        return None
    if rejected.word in STATEMENT_WORDS and rejected.automaton.expects("END"):
        return f"put '{rejected.token.text}' on a new line, or ';' before it"
    guess = did_you_mean(rejected.word, filter(rejected.automaton.expects, _INNER_WORDS))
    return f"unexpected '{rejected.token.text}'{guess}" if guess and not _touches_previous(rejected) else None


def _touches_previous(rejected: _Rejection) -> bool:
    return rejected.previous is not None and rejected.previous.span.end == rejected.token.span.start


def _missing_operator(rejected: _Rejection) -> str | None:
    token, previous = rejected.token, rejected.previous
    if previous is None or not (token.type in ("NAME", "NUMBER") or rejected.word == "("):
        return None
    if previous.type == "NUMBER" and _touches_previous(rejected):
        if re.match(r"[dD][-+]?\d", rejected.rest_of_line):
            return "an exponent is written with 'e', as in 1.0e+8; for a product write '*'"
        if token.type == "NUMBER":
            return "a number has only one decimal point"
    if not rejected.automaton.expects("*"):
        return None
    left, right = previous.span.text, token.span.text
    return f"an operator is missing between '{left}' and '{right}'; for a product write '*', as in {left}*{right}"


def _expected(rejected: _Rejection) -> str:
    expects = rejected.automaton.expects
    if rejected.previous is None and rejected.at_end:
        return "the expression is empty"
    if expects("NAME") and not expects("NUMBER") and rejected.word.isalpha():
        return f"'{rejected.token.text}' is a keyword, and cannot be a name"
    if expects("if") and expects("NUMBER"):
        wanted = ["a number", "a name", "'('"]
    else:
        kinds = {"NAME": "a name", "NUMBER": "a number", "STRING": "text in quotes", "*": "an operator"}
        wanted = [description for kind, description in kinds.items() if expects(kind)]
        words = ("then", "else", "in", "from", "as", "missing", "=", ",", ")", "]")
        wanted += [f"'{word}'" for word in words if expects(word)]
        wanted += ["the end of the statement"] * expects("END")
    after = f" after '{rejected.previous.span.text}'" if rejected.previous else ""
    return f"expected {_either(wanted or ['an operator'])}{after}, but found {_shown(rejected)}"


def _shown(rejected: _Rejection) -> str:
    if rejected.at_end and rejected.token.text != ";":
        return "the end of the line"
    return rejected.token.span.text if rejected.token.type == "STRING" else f"'{rejected.token.span.text}'"


def _either(choices: list[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}" if len(choices) > 1 else choices[0]
