"""The table of functions. A row holds all that the rest of symopt knows of one, so a new function is one row."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symopt.ir.nodes import ONE, ZERO, Node, apply, make, transformed

_MAX_MULTIPLIED_POWER = 32  # beyond this the rounding of repeated products shows


@dataclass(frozen=True)
class Function:
    """
    numpy       computes it on arrays; None to use `definition`
    sympy       its name in sympy, or a builder that takes the sympy module and the arguments. sympy derives the
                partial derivatives from this, unless `partials` gives them because sympy's are unfit for doubles
    definition  the same function from simpler ones; native code prefers it
    native      an LLVM instruction or intrinsic, or a routine of the native back end; by default the C library's
    domain      what its arguments must satisfy, for error messages
    """

    name: str
    numpy: Callable[..., Any] | None
    sympy: str | Callable[..., Any] | None = None
    arity: int = 1
    partials: Callable[..., Sequence[Node]] | None = None
    definition: Callable[..., Node] | None = None
    native: str | None = None
    domain: str | None = None
    public: bool = True


def _special(name: str, *leading: int) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*leading, *args)

    return call


def strong_product(a: Any, b: Any) -> Any:
    """a·b, where zero times anything is zero: a branch not taken adds nothing to a derivative, not even a NaN."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


def _flat(*args: Node) -> list[Node]:
    return [ZERO] * len(args)


def _choice(condition: Node) -> tuple[Node, Node]:
    return apply("select", condition, ONE, ZERO), apply("select", condition, ZERO, ONE)


def _decay(x: Node) -> Node:
    return apply("exp", -apply("abs", x))


def _tanh(x: Node) -> Node:
    fall = apply("expm1", -2 * apply("abs", x))
    return apply("select", apply("lt", x, 0), fall, -fall) / (fall + 2)


def _logaddexp(a: Node, b: Node) -> Node:
    return apply("max", a, b) + apply("log1p", _decay(a - b))


def _huber(r: Node, delta: Node) -> Node:
    return apply("select", apply("le", apply("abs", r), delta), 0.5 * r**2, delta * (apply("abs", r) - 0.5 * delta))


def _huber_partials(r: Node, delta: Node) -> tuple[Node, Node]:
    inside = apply("le", apply("abs", r), delta)
    return apply("select", inside, r, delta * apply("sign", r)), apply("select", inside, 0, apply("abs", r) - delta)


def _sympy_huber(s: Any, r: Any, delta: Any) -> Any:
    return s.Piecewise((r**2 / 2, s.Abs(r) <= delta), (delta * (s.Abs(r) - delta / 2), True))


def _sign(x: Node) -> Node:
    return apply("select", apply("lt", 0, x), 1, apply("select", apply("lt", x, 0), -1, x))


def _operator(name: str, numpy: Callable[..., Any] | None, sympy: Any, arity: int = 2, **rest: Any) -> Function:
    return Function(name, numpy, sympy, arity, public=False, **rest)


_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_SHIFT = 10  # from here on the asymptotic series below are good to the last bit


def _polygamma(order: int) -> Function:
    """ψ or ψ′: reflect a negative argument, shift it up by the recurrence, then sum the asymptotic series."""

    def definition(x: Node) -> Node:
        negative = apply("lt", x, 0)
        positive = apply("select", negative, 1 - x, x)
        inverse, series = 1 / (positive + _SHIFT), ZERO
        for k, bernoulli in reversed(list(enumerate(_BERNOULLI, 1))):
            series = (series + (bernoulli if order else bernoulli / (2 * k))) * inverse**2
        shifted = sum(((1 / (positive + j)) ** (order + 1) for j in range(_SHIFT)), ZERO)
        angle = math.pi * (x - apply("floor", x + 0.5))
        if order:
            value = inverse * (1 + 0.5 * inverse + series) + shifted
            return apply("select", negative, (math.pi / apply("sin", angle)) ** 2 - value, value)
        value = apply("log", positive + _SHIFT) - 0.5 * inverse - series - shifted
        return apply("select", negative, value - math.pi * apply("cos", angle) / apply("sin", angle), value)

    numpy = _special("polygamma", order)
    return _operator(f"polygamma{order}", numpy, lambda s, x: s.polygamma(order, x), 1, definition=definition)


# fmt: off
_ROWS = [
    _operator("add", operator.add, "Add", native="fadd"),
    _operator("sub", operator.sub, lambda s, a, b: a - b, native="fsub"),
    _operator("mul", operator.mul, "Mul", native="fmul"),
    _operator("neg", operator.neg, lambda s, a: -a, 1, native="fneg"),
    _operator("div", np.divide, lambda s, a, b: a / b, native="fdiv", domain="a divisor other than 0",
              partials=lambda a, b: (1 / b, -apply("strong", a / b, 1 / b))),  # b² would overflow sooner
    _operator("pow", np.power, "Pow", domain="a positive base, or a whole exponent",
              partials=lambda a, b: (apply("strong", b, a ** (b - 1)), apply("xlogy", a**b, a))),  # finite at a = 0
    _operator("strong", strong_product, "Mul", native="strong"),
    _operator("floordiv", np.floor_divide, lambda s, a, b: s.floor(a / b), partials=_flat,
              definition=lambda a, b: apply("floor", a / b), domain="a divisor other than 0"),
    _operator("mod", np.mod, "Mod", partials=lambda a, b: (ONE, -apply("floordiv", a, b)),
              definition=lambda a, b: a - b * apply("floor", a / b), domain="a divisor other than 0"),
    _operator("lt", np.less, "Lt", partials=_flat, native="fcmp olt"),
    _operator("le", np.less_equal, "Le", partials=_flat, native="fcmp ole"),
    _operator("eq", np.equal, "Eq", partials=_flat, native="fcmp oeq"),
    _operator("ne", np.not_equal, "Ne", partials=_flat, native="fcmp une"),
    _operator("and", np.logical_and, "And", partials=_flat, native="and"),
    _operator("or", np.logical_or, "Or", partials=_flat, native="or"),
    _operator("not", np.logical_not, "Not", 1, partials=_flat, native="not"),
    _operator("select", np.where, lambda s, c, a, b: s.Piecewise((a, c), (b, True)), 3,
              partials=lambda c, a, b: (ZERO, *_choice(c)), native="select"),
    _operator("frozen", None, lambda s, a: a, 1, partials=_flat, definition=lambda a: a),
    _operator("logaddexp", None, lambda s, a, b: s.log(s.exp(a) + s.exp(b)), definition=_logaddexp,
              partials=lambda a, b: (apply("sigmoid", a - b), apply("sigmoid", -(a - b)))),
    *map(_polygamma, range(2)),
    Function("exp", np.exp, native="vector"),
    Function("expm1", np.expm1, lambda s, x: s.exp(x) - 1, native="vector"),
    Function("log", np.log, native="vector", domain="a positive argument"),
    Function("log1p", np.log1p, lambda s, x: s.log(1 + x), native="vector", domain="an argument above -1"),
    Function("log2", np.log2, lambda s, x: s.log(x, 2), domain="a positive argument"),
    Function("log10", np.log10, lambda s, x: s.log(x, 10), domain="a positive argument"),
    Function("sqrt", np.sqrt, native="llvm.sqrt", domain="an argument of 0 or more"),
    Function("cbrt", np.cbrt, lambda s, x: s.sign(x) * s.Abs(x) ** s.Rational(1, 3),
             partials=lambda x: (apply("cbrt", x) ** -2 / 3,)),
    Function("sin", np.sin, native="vector"),
    Function("cos", np.cos, native="vector"),
    Function("tan", np.tan),
    Function("asin", np.arcsin, domain="an argument from -1 to 1"),
    Function("acos", np.arccos, domain="an argument from -1 to 1"),
    Function("atan", np.arctan),
    Function("atan2", np.arctan2, arity=2),
    Function("sinh", np.sinh),
    Function("cosh", np.cosh),
    Function("tanh", np.tanh, definition=_tanh,  # 1 − tanh² cancels
             partials=lambda x: (4 * apply("sigmoid", 2 * x) * apply("sigmoid", -(2 * x)),)),
    Function("asinh", np.arcsinh),
    Function("acosh", np.arccosh, domain="an argument of 1 or more"),
    Function("atanh", np.arctanh, domain="an argument between -1 and 1"),
    Function("erf", _special("erf")),
    Function("erfc", _special("erfc")),
    Function("gamma", _special("gamma"), native="tgamma", domain="an argument other than 0, -1, -2, ..."),
    Function("lgamma", _special("gammaln"), "loggamma", domain="an argument other than 0, -1, -2, ..."),
    Function("abs", np.abs, "Abs", partials=lambda x: (apply("sign", x),), native="llvm.fabs"),
    Function("sign", np.sign, partials=_flat, definition=_sign),
    Function("floor", np.floor, partials=_flat, native="llvm.floor"),
    Function("ceil", np.ceil, "ceiling", partials=_flat, native="llvm.ceil"),
    Function("max", np.maximum, "Max", 2, partials=lambda a, b: _choice(apply("le", b, a)), native="llvm.maximum"),
    Function("min", np.minimum, "Min", 2, partials=lambda a, b: _choice(apply("le", a, b)), native="llvm.minimum"),
    Function("hypot", np.hypot, lambda s, a, b: s.sqrt(a**2 + b**2), 2,
             partials=lambda a, b: [apply("strong", side, 1 / apply("hypot", a, b)) for side in (a, b)]),
    Function("sigmoid", None, lambda s, x: 1 / (1 + s.exp(-x)),
             partials=lambda x: (apply("sigmoid", x) * apply("sigmoid", -x),),
             definition=lambda x: apply("select", apply("le", 0, x), 1, _decay(x)) * (1 / (1 + _decay(x)))),
    Function("softplus", None, lambda s, x: s.log(1 + s.exp(x)), partials=lambda x: (apply("sigmoid", x),),
             definition=lambda x: _logaddexp(x, ZERO)),
    Function("xlogy", None, lambda s, x, y: x * s.log(y), 2, domain="a positive second argument",
             partials=lambda x, y: (apply("log", y), apply("strong", x, 1 / y)),
             definition=lambda x, y: apply("select", apply("eq", x, 0), 0, x * apply("log", y))),
    Function("huber", None, _sympy_huber, 2, partials=_huber_partials, definition=_huber),
]
# fmt: on
FUNCTIONS = {row.name: row for row in _ROWS}
ALIASES = {"ln": "log", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


def compute(op: str, values: Sequence[Any]) -> Any:
    """A function of the table on numbers or arrays."""
    row = FUNCTIONS[op]
    if row.numpy is not None:
        return row.numpy(*values)
    assert row.definition is not None
    stand_ins = [make("index", (), f"argument {k}") for k in range(row.arity)]
    known = dict(zip(stand_ins, values))

    def walk(node: Node) -> Any:
        if node.op == "const":
            return node.value
        if node not in known:
            args = [walk(arg) for arg in node.args]
            known[node] = np.power(args[0], node.value) if node.op == "power" else compute(node.op, args)
        return known[node]

    return walk(row.definition(*stand_ins))


def fold(op: str, values: Sequence[float]) -> float:
    if op in ("add", "sub", "mul", "neg"):
        return compute(op, values)
    with np.errstate(all="ignore"):
        return float(compute(op, values))


def expanded(roots: Sequence[Node], native: bool) -> tuple[Node, ...]:
    """`roots` in the operations that a back end runs directly, with small powers as products."""

    def expand(node: Node) -> Node:
        if node.op == "power":
            return _multiplied_out(node.args[0], node.value)
        row = FUNCTIONS.get(node.op)
        if row and row.definition and (native or row.numpy is None):
            return transformed(row.definition(*node.args), expand, lambda part: part not in node.args)
        return node

    return transformed(make("tuple", tuple(roots), len(roots)), expand).args


def _multiplied_out(base: Node, exponent: float) -> Node:
    if abs(exponent) > _MAX_MULTIPLIED_POWER or not (2 * exponent).is_integer():
        return make("pow", (base, make("const", (), exponent)))
    if not exponent.is_integer():
        root = apply("sqrt", base)
        return _multiplied_out(root, 2 * exponent) if exponent < 0 else root * _multiplied_out(base, exponent - 0.5)
    if exponent < 0:
        return _multiplied_out(1 / base, -exponent)
    if exponent <= 1:
        return base if exponent else ONE
    half = _multiplied_out(base, float(math.floor(exponent / 2)))
    return half * half * base if exponent % 2 else half * half
