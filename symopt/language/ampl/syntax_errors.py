"""Turns a token that the AMPL grammar cannot take into a message, naming the construct where it is one of AMPL's."""

from __future__ import annotations

from symopt.errors import ModelError, Span, did_you_mean
from symopt.language.lalr import END_OF_TEXT, Automaton, Token

_STATEMENTS = ("param", "var", "set", "minimize", "maximize", "let", "fix", "data", "solve", "display", "option")
_STATEMENT_CONSTRUCTS = {
    "function": "a user-defined function",
    "node": "a network constraint",
    "arc": "a network variable",
    "table": "a table declaration",
    "problem": "a named problem",
    **dict.fromkeys(("read", "include", "commands", "load", "solution"), "reading another file"),
    **dict.fromkeys(("redeclare", "delete", "purge", "update"), "changing a declaration"),
    **dict.fromkeys(("shell", "call", "cd", "remove", "environ"), "a system command"),
    **dict.fromkeys(("drop", "restore", "objective"), "selecting single elements"),
}
_INNER_CONSTRUCTS = {
    "<<": "a piecewise-linear term",
    "==>": "a logical constraint",
    "<==": "a logical constraint",
    ".": "a suffix",
    "&": "joining strings",
    "$": "an option's value",
    "complements": "a complementarity constraint",
    **dict.fromkeys(("coeff", "obj", "cover", "to_come"), "a column-wise declaration"),
    **dict.fromkeys(("count", "numberof", "atleast", "atmost", "exactly", "alldiff"), "a counting operator"),
}


def explain(token: Token, previous: Token | None, opening: Token | None, automaton: Automaton) -> ModelError:
    if opening is not None and opening.text in _STATEMENT_CONSTRUCTS:
        return _unsupported(_STATEMENT_CONSTRUCTS[opening.text], opening)
    for culprit in (token, previous if token.text == "{" else None):
        if culprit is not None and culprit.type != "STRING" and culprit.text in _INNER_CONSTRUCTS:
            return _unsupported(_INNER_CONSTRUCTS[culprit.text], culprit)
    if token.type == "UNKNOWN":
        what = {"/*": "comment", "'": "quote", '"': "quote"}.get(token.text)
        return ModelError(f"this {what} is never closed" if what else f"unexpected {token.text!r}", token.span)
    if previous is None:
        return ModelError(f"a statement cannot begin with '{token.span.text}'", token.span)
    if previous is opening and previous.type == "NAME":
        return ModelError(
            f"unknown statement '{previous.text}'{did_you_mean(previous.text, _STATEMENTS)}", previous.span
        )
    ends = token.type in (END_OF_TEXT, "SUBJECT_TO") or token.text in _STATEMENTS
    after_previous = Span(token.span.source, previous.span.end, previous.span.end)
    if ends and automaton.expects(";"):
        return ModelError("a ';' is missing at the end of this statement", after_previous)
    if token.type == END_OF_TEXT:
        return ModelError(f"the text ends too soon: expected {_wanted(automaton)}", after_previous)
    return ModelError(
        f"expected {_wanted(automaton)} after '{previous.span.text}', but found '{token.span.text}'", token.span
    )


def _unsupported(construct: str, token: Token) -> ModelError:
    return ModelError(f"{construct} ('{token.text}') is not supported", token.span)


def _wanted(automaton: Automaton) -> str:
    if automaton.expects("NUMBER"):
        return "an expression"
    if automaton.expects("SKIPPED"):
        return "a statement"
    kinds = {"NAME": "a name", "*": "an operator such as '*'"}
    wanted = [description for kind, description in kinds.items() if automaton.expects(kind)]
    wanted += [f"'{word}'" for word in ("then", ":", ":=", ",", ")", "]", "}", ";") if automaton.expects(word)]
    return " or ".join(wanted or ["'{'"])
