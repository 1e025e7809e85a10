"""Helpers for the tests of both front ends."""

import dataclasses

import symopt
from symopt.errors import Span


def outline(node):
    """A syntax tree as nested tuples, without its spans, so that trees can be compared."""
    if dataclasses.is_dataclass(node):
        fields = [getattr(node, field.name) for field in dataclasses.fields(node)]
        return (type(node).__name__, *[outline(field) for field in fields if not isinstance(field, Span)])
    return tuple(map(outline, node)) if isinstance(node, tuple) else node


def load_ampl(folder, model, data=None, **keywords):
    (folder / "model.mod").write_text(model, encoding="utf-8")
    if data is not None:
        (folder / "model.dat").write_text(data, encoding="utf-8")
        keywords["data"] = folder / "model.dat"
    return symopt.load(folder / "model.mod", backend="numpy", **keywords)
