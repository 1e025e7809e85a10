"""Cuts .opt text into tokens, reading pasted characters as what they look like."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from symopt.errors import ModelError, Source, Span
from symopt.language.lalr import Token

_LOOK_ALIKES = {
    "-": "−–—‐‑‒﹣－",
    "*": "×·⋅∙•∗✕＊",
    "/": "÷∕⁄／",
    "+": "＋",
    "^": "ˆ＾",
    "=": "＝",
    "~": "∼～˜",
    "<": "＜",
    ">": "＞",
    ",": "，",
    ":": "：",
    ";": "；\u037e",
    "(": "（",
    ")": "）",
    "[": "［",
    "]": "］",
    '"': "“”„‟″«»",
    "'": "‘’‚",
    " ": "\t\r\f\v\xa0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))),
    "\n": "\x85\u2028\u2029",
}
PLAIN = str.maketrans({pasted: plain for plain, group in _LOOK_ALIKES.items() for pasted in group})
_INVISIBLE = "\xad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\u2061\ufeff"
_SYNONYMS = {
    "**": "^",
    "≤": "<=",
    "⩽": "<=",
    "≦": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≧": ">=",
    "≠": "!=",
    "…": "..",
    "∈": "in",
}
_FROM_SUPERSCRIPT = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")

_NO_KEYWORD = "".join(rf"(?<!\b(?i:{word}))" for word in ("from", "if", "and", "or", "not"))  # which text may touch

_TOKEN = re.compile(
    rf"""[ ]*(?:
      (?P<PRIME>(?<=[\w\]']){_NO_KEYWORD}'(?='*[ ]*[(\[=]))"""
    r"""
    | (?P<NUMBER>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<symbol>(?!<>|=[<>]|[:~]=)(?:\*\*|\.\.|[<>=!]=|[-+*/^@<>=,;:~()\[\]≤⩽≦≥⩾≧≠…∈]))
    | (?P<SUPERSCRIPT>[⁺⁻]?[⁰¹²³⁴-⁹]+)
    | (?P<NAME>[^\x00-@\[-^`{-\x7f⁰¹²³⁴-⁻≤⩽≦≥⩾≧≠…∈][^\x00-/:-@\[-^`{-\x7f⁰¹²³⁴-⁻≤⩽≦≥⩾≧≠…∈]*)
    | (?P<END>\n)
    | (?P<comment>\#[^\n]*|\Z)
    | (?P<STRING>"[^"\n]*"|'[^'\n]*')
    | (?P<UNKNOWN><>|=[<>]|~=|:=|&&|\|\||.)
    )""",
    re.VERBOSE,
)


def scan(source: Source, terminals: Mapping[str, str]) -> Iterator[Token]:
    """Every word comes out as a NAME, every line end and `;` as an END, and what fits nothing as UNKNOWN."""
    text, places = _visible(source.text)
    for match in _TOKEN.finditer(text.translate(PLAIN)):
        kind = match.lastgroup or ""
        if kind == "comment":
            continue
        start, end = match.span(kind)
        token = Token(kind, match[kind], Span(source, places[start], places[end - 1] + 1))
        if kind == "symbol":
            token.text = _SYNONYMS.get(token.text, token.text)
            token.type = terminals.get(token.text, "END")
        elif kind == "STRING":
            token.text = token.span.text[1:-1]  # a dash in a file's name stays the dash that it is
        elif kind == "SUPERSCRIPT":
            token.text = token.text.translate(_FROM_SUPERSCRIPT)
        elif token.text == "∞":
            token.text = "inf"
        elif kind == "NAME" and not token.text.isascii():
            _check_name(token.text, source, places[start:end])
        yield token


def _visible(text: str) -> tuple[str, Sequence[int]]:
    """The text without its zero-width characters, and where each remaining character stood."""
    if text.isascii() or not any(character in text for character in _INVISIBLE):
        return text, range(len(text))
    places = [place for place, character in enumerate(text) if character not in _INVISIBLE]
    return text.translate(dict.fromkeys(map(ord, _INVISIBLE))), places


def _check_name(name: str, source: Source, places: Sequence[int]) -> None:
    for position, character in enumerate(name):
        allowed = (
            (f"a{character}".isidentifier() or character in "₀₁₂₃₄₅₆₇₈₉′") if position else character.isidentifier()
        )
        if not allowed:
            raise ModelError(describe_stray(character), Span(source, places[position], places[position] + 1))


_STRAY_HELP = {
    "√": "write sqrt(x)",
    "∑": "write sum(e for i in 1..n)",
    "∏": "write prod(e for i in 1..n)",
    "°": "angles are in radians, so multiply by pi/180",
    "%": "write 'mod' for a remainder, and '#' to start a comment",
    "!": "write 'not' to negate a condition, and gamma(n + 1) for a factorial",
    "|": "write abs(x) for an absolute value, and 'or' between conditions",
    "||": "write 'or'",
    "&": "write 'and'",
    "&&": "write 'and'",
    "<>": "write '!='",
    "~=": "write '!='",
    "=<": "write '<='",
    "=>": "write '>='",
    ":=": "write '='",
    "~": "it belongs in a fit, as in 'fit y ~ a + b*x'",
    ":": "a range is written 1..n, and only a constraint has a name, as in 'subject to budget: ...'",
    "{": "use ( ) to group, and [ ] for subscripts",
    "}": "use ( ) to group, and [ ] for subscripts",
    "?": "write 'if c then a else b'",
    "\\": "a statement goes on by itself after an operator or comma, and inside brackets",
    ".": "a range is written 1..n, operators act elementwise without a dot, and functions take no prefix",
}


def describe_stray(text: str) -> str:
    """The message for characters that are no part of the language."""
    if text in ("'", '"'):
        return "this quote is never closed" + "; for a transpose write transpose(A)" * (text == "'")
    if text in _STRAY_HELP:
        return f"unexpected '{text}'; {_STRAY_HELP[text]}"
    if text.isascii() and text.isprintable():
        return f"unexpected '{text}'"
    return f"unexpected character U+{ord(text[0]):04X} {unicodedata.name(text[0], '').lower()}".rstrip()
