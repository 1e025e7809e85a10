"""What an AMPL model declares, and what can be said of an expression from the declarations alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from symopt.errors import ModelError, Span, did_you_mean
from symopt.language import syntax
from symopt.language.ampl import tree
from symopt.language.ampl.tree import Key
from symopt.language.syntax import Expression

_ATTRIBUTES = {
    "set": {"dimen", "within", "in", "ordered", "circular"},
    "param": {"integer", "binary", "logical", "symbolic", "in", "interval", *tree.COMPARATORS},
    "var": {"<=", ">=", "interval"},
}


@dataclass(eq=False)
class Entity:
    """A declared name, with whatever data and commands have given it."""

    span: Span
    kind: str
    name: str
    over: tree.Braces | None
    definition: Expression | None = None
    default: Expression | None = None  # of a variable, its start
    attributes: list[tree.Attribute] = field(default_factory=list)
    values: dict[Key, Any] = field(default_factory=dict)
    data_span: Span | None = None
    fixed: set[Key] = field(default_factory=set)
    lower: dict[Key, float] = field(default_factory=dict)  # bounds that come from constraints
    upper: dict[Key, float] = field(default_factory=dict)

    @property
    def is_unknown(self) -> bool:
        return self.kind == "var" and self.definition is None

    @property
    def formula(self) -> Expression | None:
        return self.definition or self.default

    def has_strings(self) -> bool:
        if self.kind != "set":
            return self.attribute("symbolic") is not None
        given = (atom for members in self.values.values() for key in members.keys for atom in key)
        written = (node for node in tree.descendants(self.formula) if isinstance(node, tree.Text))
        return any(isinstance(atom, str) for atom in given) or any(written)

    def attribute(self, *words: str) -> tree.Attribute | None:
        return next((attribute for attribute in self.attributes if attribute.word in words), None)


class Item(NamedTuple):
    """One item of an indexing. Each component of a member is named by a new dummy (a string), has to equal an
    expression (which takes a slice), or is None."""

    pattern: tuple[str | Expression | None, ...]
    members: Expression


class Symbols:
    def __init__(self) -> None:
        self.entities: dict[str, Entity] = {}
        self._uses: dict[str, set[str]] = {}
        self._dimensions: dict[str, int] = {}

    def declare(self, declaration: tree.Declaration) -> None:
        if declaration.name in self.entities:
            raise ModelError(f"'{declaration.name}' is already declared", declaration.span)
        entity = Entity(declaration.span, declaration.kind, declaration.name, declaration.over)
        for attribute in declaration.attributes:
            _take_attribute(entity, attribute)
        if entity.kind == "var" and entity.definition and entity.attributes:
            message = "a defined variable takes no bounds; write them as a constraint, with 'subject to'"
            raise ModelError(message, entity.attributes[0].span)
        if entity.kind == "set":  # before it is entered, so that its dimension cannot rest on itself
            self._dimensions[entity.name] = self._set_dimension(entity)
        self.entities[entity.name] = entity

    def find(self, name: str, span: Span) -> Entity:
        if name not in self.entities:
            raise ModelError(f"'{name}' is not declared{did_you_mean(name, self.entities)}", span)
        return self.entities[name]

    def of_kind(self, *kinds: str) -> list[Entity]:
        return [entity for entity in self.entities.values() if entity.kind in kinds]

    def uses(self, entity: Entity) -> set[str]:
        """The declared names on which the entity's domain and formula draw directly."""
        if entity.name not in self._uses:
            names = tree.mentions(entity.over, entity.formula) - self.dummies(entity.over)
            self._uses[entity.name] = names & self.entities.keys()
        return self._uses[entity.name]

    def reach(self, names: Iterable[str]) -> list[Entity]:
        """The declared ones among the names, and all that they draw on."""
        found = [self.entities[name] for name in sorted(names) if name in self.entities]
        seen = {entity.name for entity in found}
        for entity in found:
            fresh = sorted(self.uses(entity) - seen)
            seen.update(fresh)
            found.extend([self.entities[name] for name in fresh])
        return found

    def varies(self, node: Expression, bound: Collection[str]) -> bool:
        """Whether the expression reads a variable."""
        names = tree.mentions(node).difference(bound)
        if not any(self.entities[name].kind == "var" for name in names if name in self.entities):
            return False
        for inner in tree.descendants(node):  # a dummy may hide a variable of the same name
            if isinstance(inner, tree.Braces):
                names -= self.dummies(inner)
        return any(self.entities[name].kind == "var" for name in names if name in self.entities)

    def dummies(self, over: tree.Braces | None) -> set[str]:
        tests = [item for item in (over.items if over else ()) if isinstance(item, tree.Membership)]
        singles = {test.member.name for test in tests if isinstance(test.member, syntax.Name)}
        names = {part.name for test in tests for part in tree.parts(test.member) if isinstance(part, syntax.Name)}
        return singles | {name for name in names if not self._is_scalar_param(name)}

    def _is_scalar_param(self, name: str) -> bool:
        entity = self.entities.get(name)
        return entity is not None and entity.kind == "param" and entity.over is None

    def is_set(self, node: Expression, bound: Collection[str]) -> bool:
        match node:
            case syntax.Name() | syntax.Subscript():
                return node.name not in bound and self.find(node.name, node.span).kind == "set"
            case tree.Iterated():
                return node.operator in ("setof", "union", "inter")
            case syntax.Conditional():
                return self.is_set(node.then, bound)
        return isinstance(node, tree.Braces | tree.Interval | tree.SetOperation)

    def is_literal(self, braces: tree.Braces, bound: Collection[str]) -> bool:
        """Whether the braces list members, as `{1, 2}` does."""
        if not braces.items:
            return True
        first = braces.items[0]
        if isinstance(first, tree.Membership) or _is_infinity(first):
            return _is_infinity(first)
        return not self.is_set(first, bound)

    def items(self, braces: tree.Braces, bound: Collection[str]) -> list[Item]:
        if self.is_literal(braces, bound):
            if braces.condition is not None:
                raise ModelError("a list of members takes no condition", braces.condition.span)
            return [Item((None,) * (self.dimension(braces, bound) or 1), braces)]
        known, items = set(bound), []
        for node in braces.items:
            items.append(self._item(node, known))
            known.update(part for part in items[-1].pattern if isinstance(part, str))
        return items

    def _item(self, node: Expression, bound: Collection[str]) -> Item:
        if not isinstance(node, tree.Membership):
            return Item((None,) * (self.dimension(node, bound) or 1), node)
        parts = tree.parts(node.member)
        if self.dimension(node.members, bound) not in (0, len(parts)):
            count = self.dimension(node.members, bound)
            raise ModelError(f"each member of this set has {count} component(s), not {len(parts)}", node.span)
        if isinstance(node.member, syntax.Name):
            return Item((node.member.name,), node.members)
        pattern = [
            part.name
            if isinstance(part, syntax.Name) and part.name not in bound and not self._is_scalar_param(part.name)
            else part
            for part in parts
        ]
        return Item(tuple(pattern), node.members)

    def arity(self, entity: Entity) -> int:
        """How many subscripts the entity takes."""
        return 0 if entity.over is None else self.dimension(entity.over, ()) or 1

    def dimension(self, node: Expression, bound: Collection[str]) -> int:
        """How many components each member of the set has; 0 for `{}`, which fits any number."""
        if not self.is_set(node, bound):
            raise ModelError("a set is needed here, such as 1..n", node.span)
        match node:
            case syntax.Name() | syntax.Subscript():
                return self._dimensions[node.name]
            case tree.Braces() if self.is_literal(node, bound):
                sizes = {len(tree.parts(item)) for item in node.items}
                return _common_dimension(sizes, node.span)
            case tree.Braces():
                parts = [part for item in self.items(node, bound) for part in item.pattern]
                return sum(not isinstance(part, Expression) for part in parts)
            case tree.SetOperation():
                left, right = self.dimension(node.left, bound), self.dimension(node.right, bound)
                return (
                    (left or 1) + (right or 1)
                    if node.operator == "cross"
                    else _common_dimension({left, right}, node.span)
                )
            case tree.Iterated() if node.operator == "setof":
                return len(tree.parts(node.body))
            case tree.Iterated():
                return self.dimension(node.body, {*bound, *self.dummies(node.over)})
            case syntax.Conditional():
                sizes = {self.dimension(node.then, bound), self.dimension(node.otherwise, bound)}
                return _common_dimension(sizes, node.span)
        return 1

    def _set_dimension(self, entity: Entity) -> int:
        if (stated := entity.attribute("dimen")) is not None:
            if not isinstance(stated.value, syntax.Number) or stated.value.value not in range(1, 21):
                raise ModelError("'dimen' takes a whole number from 1 to 20", stated.span)
            size = int(stated.value.value)
        else:
            size = 0
        superset = entity.attribute("within", "in")
        sources = [node for node in (superset and superset.value, entity.formula) if isinstance(node, Expression)]
        if any(entity.name in tree.mentions(node) for node in sources):
            return size or 1
        sizes = {size, *[self.dimension(node, self.dummies(entity.over)) for node in sources]}
        return _common_dimension(sizes, entity.span) or 1


def _is_infinity(node: Expression) -> bool:
    return isinstance(node, syntax.Name) and node.name == "Infinity"


def _common_dimension(sizes: set[int], span: Span) -> int:
    if len(sizes - {0}) > 1:
        raise ModelError("the members here do not all have the same number of components", span)
    return max(sizes, default=0)


def _take_attribute(entity: Entity, attribute: tree.Attribute) -> None:
    word = attribute.word
    if word in ("=", ":=", "default"):
        if entity.formula is not None:
            raise ModelError(f"'{entity.name}' is given a value twice", attribute.span)
        if word == "default" or (word == ":=" and entity.kind == "var"):
            entity.default = attribute.value
        else:
            entity.definition = attribute.value
    elif word in _ATTRIBUTES[entity.kind]:
        entity.attributes.append(attribute)
    elif entity.kind == "var" and word in ("integer", "binary", "logical", "in"):
        raise ModelError("integer, binary and other discrete variables are not supported", attribute.span)
    else:
        raise ModelError(f"'{word}' has no meaning in the declaration of a {entity.kind}", attribute.span)
