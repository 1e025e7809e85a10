"""Laying a report out as lines of text."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from symopt.report.document import Block, Table, Tone, printable


def as_text(blocks: Iterable[Block]) -> str:
    return "\n".join(line for line, _ in toned_lines(blocks))


def toned_lines(blocks: Iterable[Block], width: int | None = None) -> Iterator[tuple[str, Tone]]:
    """Paragraphs are wrapped to `width`, if there is one."""
    for number, block in enumerate(blocks):
        if number:
            yield "", "plain"
        if isinstance(block, Table):
            yield from _table_lines(block)
            continue
        for line in map(printable, block.lines):
            for part in textwrap.wrap(line, width, break_on_hyphens=False, break_long_words=False) if width else [line]:
                yield part, block.tone


def _table_lines(table: Table) -> Iterator[tuple[str, Tone]]:
    rows = [[printable(cell) for cell in row] for row in table.rows]
    header = [printable(cell) for cell in table.header]
    full = [row for row in (header, *rows) if len(row) > 1]
    widths = [max(map(_width, column)) for column in zip(*full)]
    if header:
        yield _joined(header, widths, table.align), "heading"
    for row in rows:
        yield (_joined(row, widths, table.align), "plain") if len(row) > 1 else (f"  {row[0]}", "quiet")


def _joined(cells: Sequence[str], widths: Sequence[int], align: str) -> str:
    gaps = (" " * (width - _width(cell)) for cell, width in zip(cells, widths))
    padded = (cell + gap if side == "l" else gap + cell for cell, gap, side in zip(cells, gaps, align))
    return "".join(f"  {cell}" for cell in padded).rstrip()


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
