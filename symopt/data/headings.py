"""Finding the row that names the columns, and the column that each name means."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from symopt.data.cells import is_number, resembles_data
from symopt.data.columns import Column
from symopt.data.request import Request, shown
from symopt.data.rows import COMMENT, WHITESPACE, Row, split_line, trimmed
from symopt.errors import did_you_mean

_UNIT_SUFFIX = re.compile(r"[(\[][^()\[\]]*[)\]]$")
_WORD_WITH_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_LABEL = re.compile(r"^\s*(?:columns?|fields?)\s*[:=]", re.I)
_SEARCH_DEPTH = 60
_ROWS_TO_COMPARE = 20
_NAMES_LISTED = 12


class Header(NamedTuple):
    row: int  # its place in the sample
    names: list[str]


def wanted_name(column: Column) -> str | None:
    """The heading that `column` asks for, or None if it goes by position."""
    if isinstance(column.selector, int):
        return None
    return column.name if column.selector is None else column.selector


def find_header(sample: Sequence[Row], delimiter: str | None, wanted: Sequence[str]) -> Header | None:
    """The row that holds all the `wanted` headings and looks most like the head of the rows below it."""
    best, best_rank = None, (False, False, False)
    for index, row in enumerate(sample if wanted else ()):
        if all(map(is_number, row.cells)) and not all(map(is_number, wanted)):
            continue
        for names in readings(row, delimiter):
            if not all(matches(name, names) for name in wanted):
                continue
            below = [later for later in sample[index + 1 : index + 1 + _SEARCH_DEPTH] if holds_numbers(later)]
            names = _with_row_labels(names, row, below[:_ROWS_TO_COMPARE])
            fits = len(names) == usual_width(below[:_ROWS_TO_COMPARE])
            rank = (fits, not any(map(is_number, names)), not row.comment)
            # A comment that merely mentions the names is no header.
            if (fits or not row.comment or _is_bare_list(names, wanted)) and (best is None or rank > best_rank):
                best, best_rank = Header(index, names), rank
        if all(best_rank):
            break
    return best


def _is_bare_list(names: list[str], wanted: Sequence[str]) -> bool:
    return len(names) == len(wanted) > 1


def readings(row: Row, delimiter: str | None) -> Iterator[list[str]]:
    """The ways to read `row` as headings: behind a comment mark or not, and with spaces inside headings or not."""
    marker = COMMENT.match(row.cells[0]) if delimiter is None else COMMENT.match(row.text)
    if delimiter is None:
        if marker:
            yield [row.cells[0][marker.end() :].strip(), *row.cells[1:]]
        yield row.cells
        return
    text = _LABEL.sub("", row.text[marker.end() :]) if marker else row.text
    if marker:
        yield trimmed(split_line(text.lstrip(" "), delimiter))
    if not (marker and delimiter == WHITESPACE and row.cells[0] == marker[0].strip()):
        yield row.cells
    if delimiter == WHITESPACE:
        yield _WORD_WITH_UNIT.findall(text)
        yield re.split(r"\s{2,}|\t", text.strip())
    elif marker and delimiter not in text:
        yield text.split()  # numpy.savetxt(delimiter=",", header="t y")


def _with_row_labels(names: list[str], row: Row, below: Sequence[Row]) -> list[str]:
    """R's write.table starts each row with a quoted label, for which the quoted header has no cell."""
    labelled = row.text.startswith('"') and all(
        later.text.startswith('"') and len(later.cells) == len(names) + 1 for later in below
    )
    return ["", *names] if below and labelled else names


def holds_numbers(row: Row) -> bool:
    return not row.comment and any(map(is_number, row.cells))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells; of two equally common, the larger."""
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def could_be_header(names: Sequence[str], width: int) -> bool:
    """Whether `names` are words over `width` columns. An index column often has no heading."""
    filled = [name for name in names if name]
    return len(names) >= width and len(filled) >= min(2, width) and not any(map(resembles_data, filled))


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions of `name`: as spelled, or else in any case and spacing, or else with a unit after it."""
    if exact := [position for position, heading in enumerate(names) if heading == name]:
        return exact
    folded = _fold(name)
    if loose := [position for position, heading in enumerate(names) if _fold(heading) == folded]:
        return loose
    bare = [_UNIT_SUFFIX.sub("", heading).strip() for heading in names]
    # `T (K)` is surely not the `t` that the model means.
    return [at for at, heading in enumerate(bare) if heading == name or (len(name) > 1 and _fold(heading) == folded)]


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").strip("'\u200b").split())


def position_of(column: Column, names: Sequence[str], request: Request) -> int:
    """The one column under `names` that `column` asks for by its heading."""
    name = wanted_name(column) or ""
    found = matches(name, names)
    if not found:
        listed = ", ".join(map(shown, names[:_NAMES_LISTED])) + ", ..." * (len(names) > _NAMES_LISTED)
        advice = did_you_mean(name, names) or f'; choose one with `"heading" as {column.name}` or `1 as {column.name}`'
        raise request.error(f"no column is headed {shown(name)} (the headings are {listed}){advice}", span=column.span)
    if len(found) > 1:
        first, second = found[0] + 1, found[1] + 1
        message = f"columns {first} and {second} both match {shown(name)}; choose one, as in `{first} as {column.name}`"
        raise request.error(message, span=column.span)
    for other in filter(None, map(wanted_name, request.columns)):
        if other != name and names[found[0]] != name and matches(other, names) == found:
            message = f"{shown(name)} and {shown(other)} both match only the column {shown(names[found[0]])}"
            raise request.error(message, span=column.span)
    return found[0]
