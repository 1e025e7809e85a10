"""Reads the statements of a data section into the declared sets, parameters and variables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from symopt.errors import ModelError, Span
from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.ampl.evaluate import Members
from symopt.language.ampl.symbols import Entity, Symbols
from symopt.language.ampl.tree import Atom, Key
from symopt.language.lalr import Token, number_value

_Template = Sequence[Atom | None]  # None stands for `*`


def read_data(statement: tree.Data, symbols: Symbols) -> list[Entity]:
    """Store the statement's values, and return the entities that got them."""
    reader = _DataReader(statement, symbols)
    if statement.kind == "set":
        return [reader.read_set()]
    return reader.read_columns() if reader.at(":") or reader.at("default") else [reader.read_values()]


def _atom(token: Token) -> Atom:
    if token.type != "NUMBER":
        return token.text
    if token.text.endswith("Infinity"):
        return -math.inf if token.text[0] == "-" else math.inf
    return number_value(token.text, token.span)


def _filled(template: _Template, atoms: Sequence[Atom]) -> Key:
    given = iter(atoms)
    return tuple([next(given) if part is None else part for part in template])


class _DataReader:
    def __init__(self, statement: tree.Data, symbols: Symbols) -> None:
        self._statement, self._symbols = statement, symbols
        self._items, self._place = statement.items, 0

    def at(self, *spellings: str) -> bool:
        ahead = self._items[self._place : self._place + len(spellings)]
        return [token.text for token in ahead if token.type != "STRING"] == list(spellings)

    def _skip(self, *spellings: str) -> bool:
        found = self.at(*spellings)
        self._place += len(spellings) * found
        return found

    def _skip_assignment(self) -> bool:
        return self._skip(":=") or self._skip("=")

    @property
    def _done(self) -> bool:
        return self._place >= len(self._items)

    @property
    def _at_atom(self) -> bool:
        return not self._done and self._items[self._place].type != "mark"

    @property
    def _span(self) -> Span:
        return self._items[min(self._place, len(self._items) - 1)].span if self._items else self._statement.span

    def _take(self, wanted: str) -> Token:
        if not self._at_atom:
            found = "the statement ends" if self._done else f"found '{self._items[self._place].text}'"
            raise ModelError(f"expected {wanted}, but {found}; is an entry missing or one too many?", self._span)
        self._place += 1
        return self._items[self._place - 1]

    def _atoms(self, count: int) -> list[Atom]:
        return [_atom(self._take("a subscript")) for _ in range(count)]

    def _entity(self, *kinds: str) -> Entity:
        token = self._take("a name")
        entity = self._symbols.find(token.text, token.span)
        if entity.kind not in kinds:
            raise ModelError(f"'{entity.name}' is declared as a {entity.kind}, not a {kinds[0]}", token.span)
        if entity.definition is not None:
            raise ModelError(f"'{entity.name}' is defined in the model, so it takes no data", token.span)
        entity.data_span = token.span
        return entity

    def _template(self, closer: str, size: int) -> _Template:
        span, parts = self._span, []
        while not self._skip(closer):
            parts.append(None if self._skip("*") else _atom(self._take(f"a subscript, '*' or '{closer}'")))
        if len(parts) != size:
            raise ModelError(f"expected {size} subscript(s) in these brackets, not {len(parts)}", span)
        return parts

    def _skip_transposed(self) -> bool:
        return self._skip("(", "tr", ")") or self._skip("[", "tr", "]")

    def _table(self, template: _Template, transposed: bool) -> Iterator[tuple[Key, Token]]:
        """The cells after the `:` of a table. A further `:` adds a row to the header."""
        span = self._span
        header: list[list[Atom]] = [[]]
        while not self._skip_assignment():
            if self._skip(":"):
                header.append([])
            else:
                header[-1].append(_atom(self._take("a column's label or ':='")))
        row_width = template.count(None) - len(header)
        if row_width < 1 or not header[0] or len({len(row) for row in header}) > 1:
            raise ModelError("this table does not fit the number of subscripts", span)
        while self._at_atom:
            row = self._atoms(row_width)
            for column in zip(*header):
                yield _filled(template, [*column, *row] if transposed else [*row, *column]), self._take("a value")

    def _records(self, size: int, brackets: str, valued: bool) -> Iterator[tuple[Key, Token | None]]:
        """Lists, tables and the templates before them, to the end of the statement."""
        template: _Template = (None,) * size
        transposed = False
        while not self._done:
            if self._skip_transposed():
                transposed = True
                self._skip(":")
                yield from self._table(template, transposed)
            elif self._skip(":"):
                yield from self._table(template, transposed)
            elif self._skip(brackets[0]):
                template, transposed = self._template(brackets[1], size), False
                if not valued and None not in template:
                    yield _filled(template, ()), None
                    template = (None,) * size
            elif not self._skip_assignment():
                key = _filled(template, self._atoms(template.count(None)))
                yield key, self._take("a value") if valued else None

    def read_set(self) -> Entity:
        entity = self._entity("set")
        arity = self._symbols.arity(entity)
        key = _filled(self._template("]", arity), ["*"] * arity) if arity and self._skip("[") else ()
        if len(key) != arity:
            raise ModelError(f"'{entity.name}' is an indexed set: give its data as {entity.name}[...]", self._span)
        members = []
        for member, cell in self._records(self._set_dimension(entity), "()", valued=False):
            if cell is not None and cell.text not in ("+", "-"):
                raise ModelError("the table of a set holds only '+' and '-'", cell.span)
            if cell is None or cell.text == "+":
                members.append(member)
        self._store_set(entity, key, members)
        return entity

    def _set_dimension(self, entity: Entity) -> int:
        return self._symbols.dimension(syntax.Name(entity.span, entity.name), ())

    def _store_set(self, entity: Entity, key: Key, keys: list[Key]) -> None:
        members = Members(keys, entity.attribute("circular") is not None)
        if key in entity.values:
            raise ModelError(f"{tree.label(entity.name, key)} is given data twice", entity.data_span)
        if len(members.keys) < len(keys):
            raise ModelError(f"a member of '{entity.name}' is listed twice", entity.data_span)
        entity.values[key] = members

    def read_values(self) -> Entity:
        entity = self._entity("param", "var")
        if self._skip("default"):
            _set_default(entity, self._take("a value"))
        for key, cell in self._records(self._symbols.arity(entity), "[]", valued=True):
            assert cell is not None
            _store(entity, key, cell)
        return entity

    def read_columns(self) -> list[Entity]:
        """`param: [set:] a b c := ...`, with one row for each key."""
        default = self._take("a value") if self._skip("default") else None
        if not self._skip(":"):
            raise ModelError("expected ':' and the names of the columns", self._span)
        defines_set = any(token.text == ":" for token in self._items[self._place + 1 : self._place + 2])
        sets = [self._entity("set")] if defines_set else []
        self._skip(":")
        columns = [self._entity("param", "var")]
        while not self._skip_assignment():
            columns.append(self._entity("param", "var"))
        sizes = {self._symbols.arity(column) for column in columns} | {self._set_dimension(entity) for entity in sets}
        if len(sizes) > 1:
            raise ModelError("the columns of a table must take the same number of subscripts", self._statement.span)
        keys = self._rows(columns, sizes.pop())
        for entity in sets:
            self._store_set(entity, (), keys)
        for column in columns if default else ():
            _set_default(column, default)  # type: ignore[arg-type]
        return sets + columns

    def _rows(self, columns: list[Entity], size: int) -> list[Key]:
        template: _Template = (None,) * size
        keys = []
        while not self._done:
            if self._skip("["):
                template = self._template("]", size)
                continue
            keys.append(_filled(template, self._atoms(template.count(None))))
            for column in columns:
                _store(column, keys[-1], self._take(f"a value of '{column.name}'"))
        return keys


def _value_for(entity: Entity, cell: Token) -> Atom:
    if cell.type != "NUMBER" and entity.attribute("symbolic") is None:
        raise ModelError(f"'{entity.name}' takes numbers, not '{cell.text}'; is an entry or a ';' missing?", cell.span)
    return _atom(cell)


def _set_default(entity: Entity, cell: Token) -> None:
    if entity.default is not None and entity.kind == "param":
        raise ModelError(f"'{entity.name}' already has a default", cell.span)
    value = _value_for(entity, cell)
    entity.default = tree.Text(cell.span, value) if isinstance(value, str) else syntax.Number(cell.span, value)


def _store(entity: Entity, key: Key, cell: Token) -> None:
    if cell.type == "NAME" and cell.text == ".":
        return
    value = _value_for(entity, cell)
    if key in entity.values and entity.kind == "param":
        raise ModelError(f"{tree.label(entity.name, key)} is given a value twice", cell.span)
    entity.values[key] = value
