"""Calling the table reader as a `data` statement would."""

from symopt.data.columns import Column
from symopt.data.reader import read_data
from symopt.errors import Source, Span

SPAN = Span(Source('data t, y from "table"'), 15, 22)


def read_file(path, *wanted, **options):
    """`wanted` holds bare names and (selector, name) pairs; by default, t and y."""
    columns = [
        Column(SPAN, item) if isinstance(item, str) else Column(SPAN, item[1], item[0]) for item in wanted or "ty"
    ]
    return read_data(path, columns, span=SPAN, **options)


def read_content(folder, content, *wanted, name="table.csv", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(path, *wanted, **options)


def values(result):
    return [array.tolist() for array in result.arrays.values()]
