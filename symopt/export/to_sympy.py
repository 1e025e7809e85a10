"""Formulas as sympy objects."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy

from symopt.export.box import Box, ranges_of
from symopt.export.named import Named
from symopt.ir.nodes import ONE, Node, with_indices
from symopt.ir.printer import IndexNames, exact_form
from symopt.ir.problem import Array, Definition, Variable
from symopt.ir.rules import sympy_form
from symopt.vectors import densified

_IDENTITIES = {"sum": sympy.S.Zero, "prod": sympy.S.One, "max": -sympy.oo, "min": sympy.oo}


class If(sympy.Function):
    """`If(condition, then, otherwise)`, a branch inside a sum or a product.

    A `Sum` would multiply out every `Piecewise` in its term, and even lift one out of an inner sum whose index it uses.
    """

    @classmethod
    def eval(cls, condition: Any, then: Any, otherwise: Any) -> Any:
        return {sympy.true: then, sympy.false: otherwise}.get(condition)

    def _eval_derivative(self, symbol: Any) -> Any:
        return If(self.args[0], *(branch.diff(symbol) for branch in self.args[1:]))

    def _eval_rewrite_as_Piecewise(self, condition: Any, then: Any, otherwise: Any, **hints: Any) -> Any:
        return sympy.Piecewise((then, condition), (otherwise, True))

    def _printed(self, printer: Any) -> str:
        return printer._print(self._eval_rewrite_as_Piecewise(*self.args))  # noqa: SLF001  (sympy's protocol)

    _latex = _pythoncode = _numpycode = _mpmathcode = _printed


class MaxOver(sympy.Function):
    """`MaxOver(Lambda(i, term), start, stop)`, which sympy lacks. `doit` writes it out once the ends are numbers."""

    pick, empty = sympy.Max, -sympy.oo

    def doit(self, **hints: Any) -> Any:
        term, start, stop = self.args
        if not (start.is_Integer and stop.is_Integer):
            return self
        return self.pick(self.empty, *(term(i).doit(**hints) for i in range(start, stop + 1)))


class MinOver(MaxOver):
    """As `MaxOver`."""

    pick, empty = sympy.Min, sympy.oo


class Clipped(sympy.Function):
    """A position held within an axis of some length. sympy's `Min` and `Max` refuse an entry of an `Array`."""

    is_integer = True

    @classmethod
    def eval(cls, position: Any, length: Any) -> Any:
        return sympy.Integer(min(max(round(position), 0), length - 1)) if position.is_Number else None


def symbol_of(array: Array) -> Any:
    return sympy.IndexedBase(array.name) if array.shape else sympy.Symbol(array.name)


def as_sympy(named: Named, array: Definition) -> Any:
    """An expression for a scalar; for an array, a `Lambda` from its subscripts to its element."""
    names = IndexNames(named.taken)
    with names.bound(array.indices):
        symbols = {index: sympy.Symbol(names.of[index], integer=True) for index in array.indices}
        body = _Converter(names, symbols, Box(named.constants, ranges_of(array, array.indices)))(named.bodies[array])
    return sympy.Lambda(tuple(symbols.values()), body) if symbols else body


def closed_form(named: Named) -> Any:
    """The objective in the variables alone: each `let` is written out, and each constant is its numbers."""
    return _Converter(IndexNames(named.taken), {}, Box(named.constants), _Contents(named))(named.objective.body)


class _Contents:
    """What the names of a model stand for."""

    def __init__(self, named: Named) -> None:
        self._named = named
        self._arrays: dict[Array, Any] = {}

    def formula(self, element: Node) -> Node:
        let = element.value
        return with_indices(self._named.bodies[let], dict(zip(let.indices, element.args)))

    def numbers(self, array: Array) -> Any:
        if array not in self._arrays:
            values = densified(self._named.constants[array])
            numbers = [_number(value) for value in values.ravel().tolist()]
            self._arrays[array] = sympy.Array(numbers, array.shape) if array.shape else numbers[0]
        return self._arrays[array]


def _number(value: float) -> Any:
    if form := exact_form(value):
        return sympy.Rational(form[0].numerator, form[0].denominator) * (sympy.pi if form[1] else 1)
    if math.isfinite(value) and (4 * value).is_integer() and abs(value) < 2**53:
        return sympy.Rational(value)
    return sympy.Float(value)


class _Converter:
    """For the expressions inside one list of clauses. Without `contents`, every name stays a symbol."""

    def __init__(
        self,
        names: IndexNames,
        indices: dict[Node, Any],
        box: Box,
        contents: _Contents | None = None,
        is_inner: bool = False,
    ) -> None:
        self._names, self._indices, self._box, self._is_inner = names, indices, box, is_inner
        self._contents, self._done = contents, dict(indices)

    def __call__(self, node: Node) -> Any:
        if node not in self._done:
            self._done[node] = self._converted(node)
        return self._done[node]

    def _converted(self, node: Node) -> Any:
        match node.op:
            case "const" | "count":
                return _number(node.value)
            case "element" if self._contents and not isinstance(node.value, Variable):
                return self(self._contents.formula(node)) if node.varying else self._entry(node, self._contents)
            case "element":
                return symbol_of(node.value)[tuple(map(self, node.args))] if node.args else symbol_of(node.value)
            case "add" | "sub":  # in one go, since sympy sorts the terms at each addition
                terms = []
                while node.op in ("add", "sub"):
                    terms.append(self(node.args[1]) if node.op == "add" else -self(node.args[1]))
                    node = node.args[0]
                return sympy.Add(self(node), *terms)
            case "huber" if self._is_inner:
                size, delta = sympy.Abs(self(node.args[0])), self(node.args[1])
                return If(size <= delta, self(node.args[0]) ** 2 / 2, delta * (size - delta / 2))
            case "mod" if self(node.args[0]).has(sympy.Mod):  # sympy takes Mod(2*Mod(i, 5), 5) for 2*Mod(i, 5)
                a, b = map(self, node.args)
                return a - b * sympy.floor(a / b)
            case "power":
                return self(node.args[0]) ** _number(node.value)
            case "select" if self._is_inner:
                return If(*map(self, node.args))
            case "reduce":
                return self._reduced(node.value, node.args[0], node.args[1:])
        return sympy_form(node.op, None, [self(arg) for arg in node.args])

    def _entry(self, element: Node, contents: _Contents) -> Any:
        """A subscript that may be out of range is in a branch not taken. It is clipped, or sympy would raise."""
        array, places = element.value, []
        if not array.size:
            return sympy.nan
        for subscript, low, length in zip(element.args, array.lows, array.shape):
            place, ends = self(subscript) - low, self._box.extremes(subscript)
            is_inside = ends is not None and low <= ends[0] and ends[1] < low + length
            places.append(place if is_inside else Clipped(place, length))
        return contents.numbers(array)[tuple(places)] if places else contents.numbers(array)

    def _reduced(self, kind: str, body: Node, clauses: Sequence[Node]) -> Any:
        if not clauses:
            return self(body)
        clause, *rest = clauses
        if clause.op == "where":
            condition = clause.args[0]
            test = bool(condition.value) if condition.op == "const" else self(condition)
            return If(test, self._reduced(kind, body, rest), _IDENTITIES[kind])
        index = clause.args[0]
        first, last, value_at = self._limits(*clause.args[1:])
        with self._names.bound([index]):
            symbol = sympy.Symbol(self._names.of[index], integer=True)
            inner = _Converter(
                self._names, {**self._indices, index: value_at(symbol)}, self._box.inside(clause), self._contents, True
            )
            term = inner._reduced(kind, body, rest)
        if kind in ("max", "min"):
            return (MaxOver if kind == "max" else MinOver)(sympy.Lambda(symbol, term), first, last)
        return (sympy.Sum if kind == "sum" else sympy.Product)(term, (symbol, first, last))

    def _limits(self, start: Node, stop: Node, step: Node) -> tuple[Any, Any, Any]:
        """sympy's ranges have no step, and one that runs backwards counts as negative, not as empty."""
        first, last, stride = self(start), self(stop), self(step)
        if step is not ONE:
            return 0, sympy.Max(sympy.floor((last - first) / stride), -1), lambda count: first + stride * count
        length = self._box.extremes(stop - start + 1)
        return first, last if length and length[0] >= 0 else sympy.Max(sympy.floor(last), first - 1), lambda i: i
