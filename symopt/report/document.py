"""The blocks of a report. Their text is never markup."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

Tone = Literal["plain", "good", "bad", "warning", "quiet", "heading"]


class Paragraph(NamedTuple):
    lines: Sequence[str]
    tone: Tone = "plain"


class Table(NamedTuple):
    """`align` has an `l` or an `r` for each column. A row of one cell runs across the table."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


Block = Paragraph | Table


def printable(text: str) -> str:
    """With control characters spelled out, so that a file's name or a cell cannot steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
