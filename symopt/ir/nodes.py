"""Scalar expressions as a graph in which equal subexpressions are one object.

Nothing is rewritten behind the user's back: `x/x` stays a division, so a formula keeps its domain and its rounding.
"""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import reduce
from typing import Any

from symopt.ir.functions import fold

# Operations that give a finite result for finite operands, short of overflow.
_FINITE = frozenset({"const", "index", "element", "input", "add", "sub", "mul", "neg", "abs", "sin", "cos", "sigmoid"})
CONDITIONS = frozenset({"lt", "le", "eq", "ne", "and", "or", "not"})
_MAX_SIZE = 10**9


class Node:
    """`op` is a row of the function table, or one of these:

    const    the double in `value`
    count    the same, but an array's length, which generated code must not hold
    index    a summation index; `value` has its name
    element  an element of the array in `value`, with `args` for subscripts
    reduce   `value` (sum, prod, ...) of `args[0]` over the clauses that follow
    over     the clause (index, start, stop, step)
    where    the clause (condition)
    input    an operand of a kernel; `value` is (role, number)
    """

    __slots__ = ("__weakref__", "args", "free", "may_be_nonfinite", "op", "size", "value", "varying")

    def __init__(self, op: str, args: tuple[Node, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.varying: bool = op in ("element", "input") and value.varying  # depends on the unknowns
        self.may_be_nonfinite: bool = value.may_be_nonfinite if op == "input" else op not in _FINITE
        if op == "power" and value >= 0 and value.is_integer():
            self.may_be_nonfinite = False
        self.size: int = 1  # as a tree
        self.free: frozenset[Node] = frozenset((self,)) if op == "index" else _NO_INDICES
        for arg in args:
            self.varying |= arg.varying
            self.may_be_nonfinite |= arg.may_be_nonfinite
            self.size = min(self.size + arg.size, _MAX_SIZE)
            if arg.free:
                self.free = self.free | arg.free
        if op == "reduce":
            self.free -= {clause.args[0] for clause in args[1:] if clause.op == "over"}

    def __repr__(self) -> str:
        parts = [repr(self.value)] * (self.value is not None) + [repr(a) if a.size < 50 else "..." for a in self.args]
        return f"{self.op}({', '.join(parts)})"

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return apply("pow", self, other)

    def __neg__(self) -> Node:
        return apply("neg", self)


_NO_INDICES: frozenset[Node] = frozenset()
_interned: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()


def make(op: str, args: tuple[Node, ...] = (), value: Any = None) -> Node:
    key = (op, args, value.hex() if op == "const" else value)
    node = _interned.get(key)
    if node is None:
        node = _interned[key] = Node(op, args, value)
    return node


def const(value: float) -> Node:
    return make("const", (), float(value))


ZERO, ONE, MINUS_ONE = const(0), const(1), const(-1)
INFINITY, MINUS_INFINITY = const(math.inf), const(-math.inf)


def apply(op: str, *operands: Node | float) -> Node:
    """A function of the table, with only those simplifications that change no value and no domain."""
    args = tuple([arg if isinstance(arg, Node) else const(arg) for arg in operands])
    first, last = args[0], args[-1]
    if first.op == "const":
        if op == "select":
            return args[1] if first.value else args[2]
        if all(arg.op == "const" for arg in args):
            return _folded(op, args)
    if op == "pow" and last.op == "const" and math.isfinite(last.value):
        return first if last is ONE else make("power", (first,), last.value)
    if op == "mul" and ONE in args:
        return last if first is ONE else first
    if op in ("and", "or") and "const" in (first.op, last.op):
        known, other = (first, last) if first.op == "const" else (last, first)
        return other if bool(known.value) == (op == "and") else known
    if (op == "div" and last is ONE) or (op in ("add", "sub") and last is ZERO):
        return first
    if first.op == "neg" and op in ("neg", "abs"):
        return first.args[0] if op == "neg" else apply("abs", first.args[0])
    return make(op, args)


def _folded(op: str, args: tuple[Node, ...]) -> Node:
    """The result in doubles. One that overflows or leaves the domain stays unfolded, so that an error can name it."""
    values = [arg.value for arg in args]
    result = fold(op, values)
    if math.isfinite(result) or (math.isinf(result) and not all(map(math.isfinite, values))):
        return const(result)
    return make(op, args)


def rebuilt(node: Node, args: Iterable[Node]) -> Node:
    """`node` with other arguments."""
    args = tuple(args)
    if args == node.args:
        return node
    if node.op == "power":
        return apply("pow", args[0], node.value)
    if node.value is None and node.op not in ("over", "where"):
        return apply(node.op, *args)
    return make(node.op, args, node.value)


def postorder(roots: Iterable[Node], enter: Callable[[Node], Any] | None = None) -> list[Node]:
    """Each node once, after its arguments. Where `enter` is false, a node counts as a leaf."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, finished = stack.pop()
        if finished:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            if node.args and (enter is None or enter(node)):
                stack.append((node, True))
                stack.extend([(arg, False) for arg in node.args[::-1]])
            else:
                order.append(node)
    return order


def transformed(root: Node, rule: Callable[[Node], Node], enter: Callable[[Node], Any] | None = None) -> Node:
    """Apply `rule` from the leaves up."""
    done: dict[Node, Node] = {}
    for node in postorder([root], enter):
        done[node] = rule(rebuilt(node, [done.get(arg, arg) for arg in node.args]))
    return done[root]


def substituted(root: Node, replacements: Mapping[Node, Node], enter: Callable[[Node], Any] | None = None) -> Node:
    """Replace all the given nodes at once."""
    done = dict(replacements)
    for node in postorder([root], lambda node: node not in replacements and (enter is None or enter(node))):
        if node not in done:
            done[node] = rebuilt(node, [done.get(arg, arg) for arg in node.args])
    return done[root]


def with_indices(root: Node, indices: Mapping[Node, Node]) -> Node:
    return substituted(root, indices, lambda node: not node.free.isdisjoint(indices))


def reduction(kind: str, body: Node, clauses: Iterable[Node]) -> Node:
    return make("reduce", (body, *clauses), kind)


def is_sum(node: Node) -> bool:
    return node.op == "reduce" and node.value == "sum"


def conjuncts(condition: Node) -> list[Node]:
    """The parts of `a and b and ...`."""
    return [node for node in postorder([condition], lambda node: node.op == "and") if node.op != "and"]


def all_of(conditions: Iterable[Node]) -> Node:
    return reduce(lambda a, b: apply("and", a, b), conditions, ONE)
