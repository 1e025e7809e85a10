"""What the lowering has produced so far: new names, numbers for symbolic members, and tables of constants."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence

from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.ampl import forms, functions, tree
from symopt.language.ampl.evaluate import MAX_STEPS, Members
from symopt.language.ampl.symbols import Entity, Symbols
from symopt.language.ampl.tree import Atom, Key
from symopt.language.opt.parser import RESERVED
from symopt.language.syntax import Expression

# The built-ins that lowered expressions use. A declaration of the same name would hide them.
_BUILT_INS = frozenset({*functions.SHARED, "inf", "sum", "prod", "sign"})

Box = list[tuple[int, int]]  # the first and last subscript of each dimension


class Output:
    def __init__(self, symbols: Symbols) -> None:
        self.tables: list[syntax.Statement] = []
        self.wanted: list[Entity] = []  # the parameters and defined variables that lowered expressions read
        self.consulted: set[str] = set()  # names whose values have gone into numbers
        self._symbols = symbols
        self._taken = set(symbols.entities)
        self._names: dict[str, str] = {}
        self._codes: dict[str, float] = {}
        self._first_code = 1 + _largest_beside_strings(symbols)
        for entity in symbols.of_kind("set"):
            for members in entity.values.values():
                for column in zip(*members.keys):
                    self.encode(column)
            self.encode([node.value for node in tree.descendants(entity.formula) if isinstance(node, tree.Text)])

    def name_of(self, entity: Entity) -> str:
        """The entity's name in the result, which now has to declare it."""
        if entity.name not in self._names:
            self._names[entity.name] = self.spelling_of(entity)
            self.wanted.append(entity)
        return self._names[entity.name]

    def spelling_of(self, entity: Entity) -> str:
        return entity.name if _is_usable(entity.name) else self.new_name(entity.name)

    def new_name(self, hint: str) -> str:
        name = self.unused(hint, ())
        self._taken.add(name)
        return name

    def unused(self, hint: str, indices: Collection[str]) -> str:
        """A name like `hint` that hides no declaration and none of the indices."""
        hint = "".join(character if f"a{character}".isidentifier() else "_" for character in hint)
        hint = hint if hint.isidentifier() else f"_{hint}"
        candidates = itertools.chain([hint, f"{hint}_"], (f"{hint}_{count}" for count in itertools.count(2)))
        return next(name for name in candidates if _is_usable(name) and name not in self._taken and name not in indices)

    def encode(self, atoms: Iterable[Atom]) -> tuple[float, ...]:
        """Strings are numbered in the order in which they first appear."""
        codes = self._codes
        return tuple([codes.setdefault(a, self._first_code + len(codes)) if isinstance(a, str) else a for a in atoms])

    def subscripts(self, keys: Collection[Key], span: Span) -> list[tuple[int, ...]]:
        encoded = [self.encode(key) for key in keys]
        if not all(part.is_integer() for key in encoded for part in key):
            raise ModelError("subscripts that are not whole numbers are not supported", span)
        if len(set(encoded)) < len(set(keys)):
            raise ModelError("a set that mixes numbers and strings is supported only when it is given as data", span)
        return [tuple(map(int, key)) for key in encoded]

    def box(self, keys: Collection[Key], rank: int, span: Span) -> Box:
        box = [(min(column), max(column)) for column in zip(*self.subscripts(keys, span))] or [(1, 0)] * rank
        if (size := math.prod(last - first + 1 for first, last in box)) > MAX_STEPS:
            raise ModelError(f"the box around this set has more than the limit of {MAX_STEPS:,} places", span)
        return box if size else [(1, 1)] * rank

    def literal(self, values: Mapping[Key, Atom], box: Box, fill: float, span: Span) -> Expression:
        """An array literal over the box, or one number where that says the same."""
        cells = dict(zip(self.subscripts(values, span), self.encode(values.values())))
        flat = [cells.get(place, fill) for place in itertools.product(*[range(first, last + 1) for first, last in box])]
        nodes = {value: forms.number(span, value) for value in set(flat)}
        level = [nodes[value] for value in flat]
        if len(nodes) == 1:
            return level[0]
        for first, last in reversed(box):
            width = last - first + 1
            level = [syntax.ArrayLiteral(span, tuple(level[at : at + width])) for at in range(0, len(level), width)]
        return level[0]

    def table(self, hint: str, values: Mapping[Key, Atom], box: Box, fill: float, span: Span) -> str:
        """Declare an array of constants, and return its name."""
        name = self.new_name(hint)
        dimensions = [
            forms.dimension(span, None, forms.number(span, first), forms.number(span, last)) for first, last in box
        ]
        self.tables.append(syntax.Param(span, name, tuple(dimensions), self.literal(values, box, fill, span)))
        return name

    def member_table(self, hint: str, keys: Sequence[Key], rank: int, span: Span) -> str:
        """Declare a vector of members, or a matrix with a row for each."""
        box = [(1, max(len(keys), 1)), (1, rank)][: 1 + (rank > 1)]
        cells: dict[Key, Atom] = {
            (row + 1.0, column + 1.0)[: len(box)]: atom
            for row, key in enumerate(keys)
            for column, atom in enumerate(key)
        }
        return self.table(hint, cells, box, 0, span)


def _is_usable(name: str) -> bool:
    return name not in _BUILT_INS and name not in RESERVED and name.lower() not in ("if", "not") and name.isidentifier()


def _largest_beside_strings(symbols: Symbols) -> float:
    """Where a set mixes numbers and strings, the strings have to be numbered past the numbers."""
    largest = 0.0
    for entity in symbols.of_kind("set"):
        sets: Iterable[Members] = entity.values.values()
        for column in (column for members in sets for column in zip(*members.keys)):
            if any(isinstance(atom, str) for atom in column):
                largest = max([largest, *(atom // 1 for atom in column if not isinstance(atom, str) and atom < 2**50)])
    return largest
