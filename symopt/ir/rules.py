"""The partial derivatives of one operation, derived by sympy once and then reused as a template."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

from symopt.ir.functions import FUNCTIONS
from symopt.ir.nodes import MINUS_ONE, ZERO, Node, apply, const, make, substituted

_ARGUMENTS = [make("index", (), f"argument {k}") for k in range(3)]


def sympy_form(op: str, value: float | None, args: Sequence[Any]) -> Any:
    """An operation on sympy expressions; `value` is the exponent of a `power`."""
    import sympy

    if op == "power":
        return args[0] ** sympy.Rational(value)
    form = FUNCTIONS[op].sympy or op
    return getattr(sympy, form)(*args) if isinstance(form, str) else form(sympy, *args)


def partials(node: Node) -> Sequence[Node]:
    """∂node/∂argument for each argument."""
    row = FUNCTIONS.get(node.op)
    if row and row.is_step:
        return [ZERO] * len(node.args)
    if row and row.partials:
        return [part if isinstance(part, Node) else const(part) for part in row.partials(apply, *node.args)]
    actual = dict(zip(_ARGUMENTS, node.args))
    templates = _derived(node.op, node.value, len(node.args))
    return [actual.get(part) or (part if part.op == "const" else substituted(part, actual)) for part in templates]


@lru_cache(maxsize=1024)
def _derived(op: str, value: float | None, arity: int) -> list[Node]:
    import sympy

    symbols = sympy.symbols(f"u:{arity}", real=True)  # |u| has no complex derivative
    form = sympy_form(op, value, symbols)
    # `diff` spends most of its time on asking whether the result is 0.
    slopes = [form._eval_derivative(symbol) if form.is_Pow else form.diff(symbol) for symbol in symbols]  # noqa: SLF001
    return [_from_sympy(slope, dict(zip(symbols, _ARGUMENTS))) for slope in slopes]


def _from_sympy(expression: Any, symbols: dict[Any, Node]) -> Node:
    if expression in symbols:
        return symbols[expression]
    if expression.is_number:
        return const(float(expression))
    name = type(expression).__name__
    if name == "Piecewise":
        (then, condition), (otherwise, _) = expression.args
        return apply("select", *(_from_sympy(part, symbols) for part in (condition, then, otherwise)))
    args = [_from_sympy(arg, symbols) for arg in expression.args]
    if name == "Mul" and args[0] is MINUS_ONE:
        return -reduce(Node.__mul__, args[1:])
    if name in ("Add", "Mul", "Pow"):
        return reduce(lambda a, b: apply(name.lower(), a, b), args)
    if name in ("polygamma", "besselj", "besseli"):  # each order is a row
        return apply(f"{name}{expression.args[0]}".replace("polygamma0", "digamma"), args[1])
    if name == "GreaterThan":
        return apply("le", *args[::-1])
    return apply({"Abs": "abs", "LessThan": "le"}.get(name, name), *args)
