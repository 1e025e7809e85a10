"""Laying a report out as HTML, for notebooks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from symopt.report.document import Block, Paragraph, Table

# Colours that can be read on a light page and on a dark one.
_STYLES = {
    "good": "color:#2a9d4b;font-weight:bold",
    "bad": "color:#e0453a;font-weight:bold",
    "warning": "color:#c77c00",
    "quiet": "opacity:0.7",
    "heading": "font-weight:bold",
    "plain": "",
}


def as_html(blocks: Iterable[Block]) -> str:
    parts = (_table(block) if isinstance(block, Table) else _paragraph(block) for block in blocks)
    # The classes keep MathJax away from any dollar signs in the user's text.
    return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def _paragraph(paragraph: Paragraph) -> str:
    return f'<p style="{_STYLES[paragraph.tone]}">{"<br>".join(map(escape, paragraph.lines))}</p>'


def _table(table: Table) -> str:
    header = f"<thead>{_row(table.header, table.align, 'th')}</thead>" if table.header else ""
    return f"<table>{header}<tbody>{''.join(_row(row, table.align, 'td') for row in table.rows)}</tbody></table>"


def _row(cells: Sequence[str], align: str, tag: str) -> str:
    if len(cells) == 1:
        return f'<tr><td colspan="{len(align)}" style="text-align:left;opacity:0.7">{escape(cells[0])}</td></tr>'
    sides = ("left" if side == "l" else "right" for side in align)
    row = "".join(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell, side in zip(cells, sides))
    return f"<tr>{row}</tr>"
