"""Expressions and numbers as numpy source."""

from __future__ import annotations

import base64
import keyword
import math
import re
import textwrap
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symopt.ir.functions import FUNCTIONS
from symopt.ir.nodes import Node, apply, postorder
from symopt.ir.problem import new_index

_COMPARISON, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(6)
_INFIX = {"add": ("+", _SUM), "sub": ("-", _SUM), "mul": ("*", _PRODUCT), "div": ("/", _PRODUCT)}
_INFIX |= {op: (sign, _COMPARISON) for op, sign in (("lt", "<"), ("le", "<="), ("eq", "=="), ("ne", "!="))}
_MAX_INLINE = 50  # characters of a part that gets no name of its own
_MAX_LISTED = 2000  # numbers; longer arrays are packed


class Identifiers:
    """Python names that are as near the user's as can be. Those of the module's own machinery begin with `_`."""

    def __init__(self) -> None:
        self._taken = {"np", *keyword.kwlist}
        self._tries = Counter[str]()

    def new(self, wish: str) -> str:
        letters = (c if f"a{c}".isidentifier() else "_" for c in unicodedata.normalize("NFKC", wish))
        stem = re.sub("_+", "_", "".join(letters)).strip("_")[:40]
        name = stem = stem if stem.isidentifier() else f"v{stem}"
        while name in self._taken:
            self._tries[stem] += 1
            name = f"{stem}_{self._tries[stem] + 1}"
        self._taken.add(name)
        return name


class Code:
    """Writes expressions, and adds to `lines` an assignment for each part that is long or is used twice.

    `leaf` gives the text of an input. `helpers` collects the functions that numpy lacks.
    """

    def __init__(
        self, lines: list[str], names: Identifiers, leaf: Callable[[Node], str], helpers: dict[str, str]
    ) -> None:
        self._lines, self._names, self._leaf, self._helpers = lines, names, leaf, helpers
        self._done: dict[Node, tuple[str, int]] = {}
        self._uses = Counter[Node]()

    def expect(self, roots: Sequence[Node]) -> None:
        """Note all that will be written, so that shared parts are computed once."""
        inner = (node for node in postorder(roots, _is_operation) if _is_operation(node))
        self._uses.update([*roots, *(arg for node in inner for arg in node.args)])

    def __call__(self, root: Node) -> str:
        if root not in self._uses:
            self.expect([root])
        for node in postorder([root], lambda node: _is_operation(node) and node not in self._done):
            if node not in self._done:
                text, precedence = self._written(node)
                is_long = len(text) > _MAX_INLINE and node is not root
                if _is_operation(node) and (self._uses[node] > 1 or is_long):
                    self._lines.append(f"{(name := self._names.new(f't{len(self._lines) + 1}'))} = {text}")
                    text, precedence = name, _ATOM
                self._done[node] = text, precedence
        return self._done[root][0]

    def _written(self, node: Node) -> tuple[str, int]:
        if node.op in ("input", "index"):
            return self._leaf(node), _ATOM
        if not node.args:
            return number(node.value), _SIGNED if math.copysign(1, node.value) < 0 else _ATOM
        parts = [self._done[arg] for arg in node.args]
        if all(arg.op == "const" for arg in node.args):  # Python's own floats would raise at 1/0
            parts[0] = f"np.float64({parts[0][0]})", _ATOM

        def part(k: int, context: int) -> str:
            return parts[k][0] if parts[k][1] >= context else f"({parts[k][0]})"

        if node.op in _INFIX:
            sign, level = _INFIX[node.op]
            return f"{part(0, level)} {sign} {part(1, level + 1)}", level
        if node.op == "neg":
            return f"-{part(0, _POWER)}", _SIGNED
        if node.op == "power":
            return f"{part(0, _ATOM)} ** {number(node.value)}", _POWER
        return f"{self._opening(node.op)}{', '.join(text for text, _ in parts)})", _ATOM

    def _opening(self, op: str) -> str:
        row = FUNCTIONS[op]
        if op == "strong":
            return "_times("
        if getattr(np, name := getattr(row.numpy, "__name__", ""), False) is row.numpy:
            return f"np.{name}("
        if row.definition is None:
            return f"_from_math({op!r}, "
        if op not in self._helpers:
            arguments, lines = [new_index(letter) for letter in "abc"[: row.arity]], list[str]()
            result = Code(lines, Identifiers(), lambda leaf: leaf.value.name, self._helpers)(
                row.definition(apply, *arguments)
            )
            self._helpers[op] = function(f"_{op}", [a.value.name for a in arguments], [*lines, f"return {result}"])
        return f"_{op}("


def _is_operation(node: Node) -> bool:
    return bool(node.args)


def function(name: str, parameters: Sequence[str], lines: Sequence[str]) -> str:
    return f"def {name}({', '.join(parameters)}):\n" + textwrap.indent("\n".join(lines), "    ")


def number(value: float) -> str:
    return repr(float(value)).replace("inf", "np.inf").replace("nan", "np.nan")


def numbers(values: Any) -> str:
    """A flat array of doubles, to the last bit."""
    values = np.ravel(values).astype("<f8")
    if len(values) > 3 and (values == values[0]).all():
        return f"np.full({len(values)}, {number(values[0])})"
    if len(values) > _MAX_LISTED:
        packed = base64.b64encode(zlib.compress(values.tobytes(), 3)).decode()
        rows = "".join(f"\n    {packed[k : k + 100]!r}" for k in range(0, len(packed), 100))
        return f"_unpacked({rows}\n)"
    rows = textwrap.fill(", ".join(map(number, values)), 100, subsequent_indent="    ", break_on_hyphens=False)
    return f"np.array([{rows}])"
