"""Carries out `let`, `fix` and the loops around them, and tests what the model asks to have checked."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from symopt.errors import ModelError
from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.ampl.data import read_data
from symopt.language.ampl.evaluate import Bindings, Evaluator, Members, compare
from symopt.language.ampl.symbols import Entity, Symbols
from symopt.language.ampl.tree import Atom, Key
from symopt.language.syntax import Statement

_MAX_PASSES = 100_000  # of one `repeat`, which may never end


class Commands:
    """After `run`, the entities hold their final values, but for the assignments in `deferred`."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._symbols = evaluator, evaluator.symbols
        self.deferred: list[tree.Assignment] = []
        self.consulted: set[str] = set()  # names whose values have gone into numbers
        self.dropped: set[str] = set()
        self.objective: str | None = None
        self._seen: set[Statement] = set()
        self._instantiated: set[str] = set()

    def run(self, statements: Sequence[Statement]) -> None:
        data = [statement for statement in statements if isinstance(statement, tree.Data) and statement.kind != "var"]
        for statement in data:
            read_data(statement, self._symbols)
        commands = [
            s for s in statements if not isinstance(s, tree.Check | tree.Data) or getattr(s, "kind", "") == "var"
        ]
        formulas = _formula_tail(commands, self._symbols)
        if self._block(commands[: len(commands) - len(formulas)], {}) is not None:
            raise ModelError("'break' and 'continue' belong inside a loop", next(_jumps(commands)).span)
        self.deferred = formulas
        self._block([statement for statement in statements if isinstance(statement, tree.Check)], {})

    def _block(self, statements: Sequence[Statement], bindings: Bindings) -> str | None:
        """Returns "break" or "continue" if one of them cut the block short."""
        for statement in statements:
            if (jump := self._statement(statement, bindings)) is not None:
                return jump
        return None

    def _statement(self, node: Statement, bindings: Bindings) -> str | None:
        if node not in self._seen and not isinstance(node, tree.Check):
            self._seen.add(node)
            self.consulted |= tree.mentions(*_operands(node)) - bindings.keys()
        match node:
            case tree.Assignment():
                self._assign(node, bindings)
            case tree.Data():
                for entity in read_data(node, self._symbols):
                    self._evaluator.changed(entity)
            case tree.Selection():
                self._select(node)
            case tree.Check():
                self._check(node, bindings)
            case tree.ForLoop():
                for _, inner in list(self._evaluator.each(node.over, bindings)):
                    if self._block(node.body, inner) == "break":
                        break
            case tree.Repeat():
                self._repeat(node, bindings)
            case tree.Branch():
                return self._block(
                    node.then if self._evaluator.holds(node.condition, bindings) else node.otherwise, bindings
                )
            case tree.Jump():
                return node.kind
        return None

    def _repeat(self, node: tree.Repeat, bindings: Bindings) -> None:
        holds = self._evaluator.holds
        for _ in range(_MAX_PASSES):
            self._evaluator.spend(1, node.span)
            if not holds(node.before, bindings) or self._block(node.body, bindings) == "break":
                return
            if not holds(node.after, bindings):
                return
        raise ModelError(f"this loop has not ended after the limit of {_MAX_PASSES:,} passes", node.span)

    def _check(self, node: tree.Check, bindings: Bindings) -> None:
        for key, inner in self._evaluator.each(node.over, bindings):
            if not self._evaluator.holds(node.condition, inner):
                raise ModelError(f"this {tree.label('check', key)} fails", node.condition.span)

    def _select(self, node: tree.Selection) -> None:
        entity = self._symbols.find(node.name, node.span)
        if entity.kind not in ("minimize", "maximize") and (entity.kind != "constraint" or node.kind == "objective"):
            raise ModelError(f"'{node.kind}' cannot be used on the {entity.kind} '{node.name}'", node.span)
        if node.kind == "drop":
            self.dropped.add(node.name)
        else:
            self.dropped.discard(node.name)
        if node.kind == "objective":
            self.objective = node.name

    def _assign(self, node: tree.Assignment, bindings: Bindings) -> None:
        """Every value is computed before any is stored, as in AMPL."""
        evaluator, entity = self._evaluator, target_of(node, self._symbols)
        updates: list[tuple[Key, Atom | Members | None]] = []
        for _, inner in evaluator.each(node.over, bindings):
            for key in self._keys(node, entity, inner):
                updates.append((key, None if node.value is None else self._value(node.value, entity, inner)))
        if entity.kind == "var" and node.value is not None:
            self._instantiate(entity)
        entity.values.update([(key, value) for key, value in updates if value is not None])
        if node.kind == "fix":
            entity.fixed.update([key for key, _ in updates])
        elif node.kind == "unfix":
            entity.fixed.difference_update([key for key, _ in updates])
        entity.data_span = entity.data_span or node.span
        evaluator.changed(entity)

    def _keys(self, node: tree.Assignment, entity: Entity, bindings: Bindings) -> list[Key]:
        if node.value is None and isinstance(node.target, syntax.Name):
            self.consulted |= tree.mentions(entity.over)
            return [key for key, _ in self._evaluator.each(entity.over, {})]
        key = self._evaluator.key(tree.subscripts(node.target), bindings)
        self._evaluator.dummies_at(entity, key, node.span)
        return [key]

    def _value(self, value: syntax.Expression, entity: Entity, bindings: Bindings) -> Atom | Members:
        if entity.kind == "set":
            return Members(self._evaluator.members(value, bindings).keys, entity.attribute("circular") is not None)
        if entity.attribute("symbolic") is not None:
            return self._evaluator.value(value, bindings)
        return self._evaluator.number(value, bindings)

    def _instantiate(self, variable: Entity) -> None:
        """A variable takes its declared starts when it is first touched, and later changes do not reach them."""
        if variable.name in self._instantiated or variable.default is None:
            return
        self._instantiated.add(variable.name)
        self.consulted |= self._symbols.uses(variable)
        for key, _ in self._evaluator.each(variable.over, {}):
            variable.values[key] = self._evaluator.element(variable, key, variable.span)


def target_of(node: tree.Assignment, symbols: Symbols) -> Entity:
    entity = symbols.find(node.target.name, node.span)
    if entity.definition is not None:
        raise ModelError(f"'{node.kind}' cannot change '{entity.name}', which its declaration defines", node.span)
    if node.kind != "let" and entity.kind != "var":
        raise ModelError(f"'{node.kind}' needs a variable, and '{entity.name}' is a {entity.kind}", node.span)
    return entity


def _formula_tail(commands: Sequence[Statement], symbols: Symbols) -> list[tree.Assignment]:
    """The closing run of plain `let` and `fix` on variables. Nothing changes after them, so they can stay formulas."""
    tail: list[tree.Assignment] = []
    for command in reversed(commands):
        if not isinstance(command, tree.Assignment) or command.kind == "unfix":
            break
        if target_of(command, symbols).kind != "var":
            break
        if any(
            symbols.entities[name].kind.endswith("imize")
            for name in tree.mentions(command.value) & symbols.entities.keys()
        ):
            break
        if any(symbols.varies(part, ()) for part in (command.over, *tree.subscripts(command.target)) if part):
            break
        tail.append(command)
    return tail[::-1]


def _operands(node: Statement) -> list[syntax.Expression | None]:
    if isinstance(node, tree.Assignment):
        return [node.over, node.value, *tree.subscripts(node.target)]
    return [getattr(node, field, None) for field in ("over", "condition", "before", "after")]


def _jumps(statements: Sequence[Statement]) -> Iterator[tree.Jump]:
    for statement in statements:
        if isinstance(statement, tree.Jump):
            yield statement
        elif isinstance(statement, tree.Branch):
            yield from _jumps(statement.then + statement.otherwise)


def check_values(entity: Entity, evaluator: Evaluator) -> None:
    """Test what data and commands gave, and a scalar's formula, against the domain and the declared restrictions."""
    values = entity.values
    if entity.kind == "param" and entity.attributes and entity.over is None and entity.formula is not None:
        values = {(): evaluator.element(entity, (), entity.span)}
    span = entity.data_span or entity.span
    for key, value in values.items():
        bindings = evaluator.dummies_at(entity, key, span)
        for attribute in entity.attributes if entity.kind != "var" else ():
            if not _satisfies(value, attribute, bindings, evaluator):
                shown = "" if entity.kind == "set" else f" = {tree.label('', (value,))[1:-1]}"
                raise ModelError(f"{tree.label(entity.name, key)}{shown} breaks this restriction", attribute.span)


def _satisfies(value: Atom | Members, attribute: tree.Attribute, bindings: Bindings, evaluator: Evaluator) -> bool:
    word, operand = attribute.word, attribute.value
    if isinstance(value, Members):
        return (
            word not in ("within", "in")
            or not operand
            or all(evaluator.contains(operand, key, bindings) for key in value.keys)
        )
    if operand is None:
        whole = not isinstance(value, str) and value.is_integer()
        return {"integer": whole, "symbolic": True}.get(word, value in (0, 1))
    if word == "in":
        return evaluator.contains(operand, (value,), bindings)
    if word == "interval":
        lowest, highest = evaluator.key([operand], bindings)
        return compare(">=", value, lowest) and compare("<=", value, highest)
    return compare(word, value, evaluator.value(operand, bindings))
