"""The one exception for bad input, and the source positions that it points at."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

_SHOWN_WIDTH = 100  # machine-written models have lines of a megabyte


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text, with `\\n` line ends, and the name that errors give it."""

    text: str
    name: str = "<model>"


class Span(NamedTuple):
    """The characters `source.text[start:end]`."""

    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]


class ModelError(ValueError):
    """Bad input. `file`, `line` and `column` (counted from 1) are None where the fault has no place in a text."""

    def __init__(self, message: str, span: Span | None = None) -> None:
        self.message = message
        self.file: str | None = None
        self.line: int | None = None
        self.column: int | None = None
        if span is not None:
            text = span.source.text
            self.file = span.source.name
            self.line = text.count("\n", 0, span.start) + 1
            self.column = span.start - text.rfind("\n", 0, span.start)
            message = f"{self.file}:{self.line}:{self.column}: {message}\n{_excerpt(span)}"
        super().__init__(message)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self),), self.__dict__


def _excerpt(span: Span) -> str:
    """The line of `span`, cut to a readable width, over a row of carets."""
    text = span.source.text
    line_start = text.rfind("\n", 0, span.start) + 1
    line_end = len(text) if (found := text.find("\n", span.start)) < 0 else found
    first = max(line_start, min(span.start - _SHOWN_WIDTH // 2, line_end - _SHOWN_WIDTH))
    last = min(line_end, first + _SHOWN_WIDTH)
    before, after = "..." * (first > line_start), "..." * (last < line_end)
    shown = "".join(character if character.isprintable() else " " for character in text[first:last])
    carets = "^" * max(1, min(span.end, last) - span.start)
    return f"  {before}{shown}{after}\n  {' ' * (len(before) + span.start - first)}{carets}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """`"; did you mean 'x'?"` for the nearest known name, or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f"; did you mean '{by_folded[close[0]]}'?" if close else ""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], total: int) -> str:
    """Such as `a, b and 3 more`, for the first few of `total` names."""
    names = [*names, *[f"{total - len(names):,} more"] * (total > len(names))]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
