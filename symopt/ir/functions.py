"""The table of functions. A row holds all that the rest of symopt knows of one, so a new function is one row."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from symopt.ir import faddeeva, special
from symopt.ir.special import Apply

_ORDERS = 3  # of derivative: two for the Hessian, and one that rounding off a kink may take first


@dataclass(frozen=True)
class Function:
    """
    numpy       computes it on arrays; None to use `definition`
    sympy       its name in sympy, or a builder that takes the sympy module and the arguments. sympy derives the
                partial derivatives from this
    partials    the partial derivatives, only where sympy's fail in doubles; the tests hold a point that shows it
    is_step     it is constant between jumps, so its derivative is 0 wherever it has one
    definition  the same function from simpler ones; native code prefers it
    native      an LLVM instruction or intrinsic, or a routine of the native back end; by default the C library's
    domain      what its arguments must satisfy, for error messages
    """

    name: str
    numpy: Callable[..., Any] | None
    sympy: str | Callable[..., Any] | None = None
    arity: int = 1
    partials: Callable[..., Sequence[Any]] | None = None
    is_step: bool = False
    definition: Callable[..., Any] | None = None
    native: str | None = None
    domain: str | None = None
    public: bool = True


def _special(name: str, *leading: int) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*leading, *args)

    return call


def strong_product(a: Any, b: Any) -> Any:
    """a·b, where zero times anything is zero: a branch not taken adds nothing to a derivative, not even a NaN."""
    product = a * b
    return np.where((a == 0) | (b == 0), 0.0, product) if np.isnan(product).any() else product


def _choice(f: Apply, condition: Any) -> tuple[Any, Any]:
    return f("select", condition, 1.0, 0.0), f("select", condition, 0.0, 1.0)


def _decay(f: Apply, x: Any) -> Any:
    return f("exp", -f("abs", x))


def _tanh(f: Apply, x: Any) -> Any:
    fall = f("expm1", -2 * f("abs", x))
    return f("select", f("lt", x, 0), fall, -fall) / (fall + 2)


def _logaddexp(f: Apply, a: Any, b: Any) -> Any:
    return f("max", a, b) + f("log1p", _decay(f, a - b))


def _huber(f: Apply, r: Any, delta: Any) -> Any:
    return f("select", f("le", f("abs", r), delta), 0.5 * r**2, delta * (f("abs", r) - 0.5 * delta))


def _sympy_huber(s: Any, r: Any, delta: Any) -> Any:
    return s.Piecewise((r**2 / 2, s.Abs(r) <= delta), (delta * (s.Abs(r) - delta / 2), True))


def _signs_differ(f: Apply, a: Any, b: Any) -> Any:
    return f("lt", f("sign", a) * f("sign", b), 0)


def _mod(f: Apply, a: Any, b: Any) -> Any:
    """As in Python: exact, and with the sign of b. a − b·floor(a/b) would round twice."""
    rest = f("fmod", a, b)
    return f("select", _signs_differ(f, rest, b), rest + b, rest)


def _floordiv(f: Apply, a: Any, b: Any) -> Any:
    """The quotient that goes with that remainder: 1 div 0.1 is 9, since 0.1 is a little over a tenth."""
    rest = f("fmod", a, b)
    near = (a - rest) / b - f("select", _signs_differ(f, rest, b), 1, 0)
    whole = f("floor", near)
    return f("select", f("eq", b, 0), a / b, whole + f("select", f("lt", 0.5, near - whole), 1, 0))


def _sign(f: Apply, x: Any) -> Any:
    return f("select", f("lt", 0, x), 1, f("select", f("lt", x, 0), -1, x))


def _operator(name: str, numpy: Callable[..., Any] | None, sympy: Any, arity: int = 2, **rest: Any) -> Function:
    return Function(name, numpy, sympy, arity, public=False, **rest)


def _log_half_erfc(f: Apply, x: Any) -> Any:
    """The logarithm of a normal tail, with its digits where the tail is near 1 and where it underflows."""
    size = f("abs", x)
    far = f("log", 0.5 * f("erfcx", size)) - x * x
    return f("select", f("lt", x, 0), f("log1p", -0.5 * f("erfc", size)), far)


def _polygamma(order: int) -> Function:
    numpy = _special("polygamma", order) if order else _special("digamma")
    definition, domain = partial(special.polygamma, order), "an argument other than 0, -1, -2, ..."
    name = f"polygamma{order}" if order else "digamma"
    return Function(
        name, numpy, lambda s, x: s.polygamma(order, x), definition=definition, domain=domain, public=not order
    )


def _bessel(kind: str, order: int) -> Function:
    numpy = _special(f"{kind}{order}") if order < 2 else _special(f"{kind}v", order)
    definition = partial(special.besselj if kind == "j" else special.besseli, order)
    name = f"bessel{kind}"
    return Function(
        f"{name}{order}", numpy, lambda s, x: getattr(s, name)(order, x), definition=definition, public=order < 2
    )


def _with_derivatives(first: Function, derivative: Callable[..., Any]) -> list[Function]:
    """A function whose derivatives cancel as sympy writes them. Each is a row, as `sinc_d2`, and computed by itself."""

    def row(order: int) -> Function:
        def form(s: Any, x: Any) -> Any:
            assert callable(first.sympy)
            return first.sympy(s, u := s.Dummy(real=True)).diff(u, order).subs(u, x)

        own = _operator(f"{first.name}_d{order}", None, form, 1) if order else first
        following = f"{first.name}_d{order + 1}"
        return replace(own, definition=partial(derivative, order), partials=lambda f, x: (f(following, x),))

    return list(map(row, range(_ORDERS + 1)))


def _voigt(order: int, part: int) -> Function:
    """The real (0) or imaginary (1) part of a derivative by x. The profile is analytic in x + iγ, and spreads with σ²
    as heat does with time, so these give every other derivative."""

    def name(order: int, part: int) -> str:
        return "voigt" + "_im" * part + f"_d{order}" * bool(order)

    def partials(f: Apply, *args: Any) -> tuple[Any, Any, Any]:
        other = f(name(order + 1, 1 - part), *args)
        return f(name(order + 1, part), *args), args[1] * f(name(order + 2, part), *args), other if part else -other

    def form(s: Any, x: Any, sigma: Any, gamma: Any) -> Any:
        z = ((u := s.Dummy(real=True)) + s.I * gamma) / (sigma * s.sqrt(2))
        profile = s.exp(-(z**2)) * s.erfc(-s.I * z) / (sigma * s.sqrt(2 * s.pi))
        return (s.im if part else s.re)(profile.diff(u, order).subs(u, x), evaluate=False)

    def definition(f: Apply, *args: Any) -> Any:
        return faddeeva.voigt(order, f, *args)[part]

    is_profile = order == part == 0
    return Function(
        name(order, part),
        faddeeva.profile if is_profile else None,
        form,
        3,
        partials,
        definition=definition,
        domain="a third argument of 0 or more, and some width",
        public=is_profile,
    )


def _interp_slope(x: Any, knots: Any, values: Any) -> Any:
    return np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])[np.searchsorted(knots, x, "right")]


def _faddeeva(part: int) -> Function:
    def numpy(x: Any, y: Any) -> Any:
        return (np.imag if part else np.real)(_special("wofz")(x + 1j * y))

    return _operator(f"faddeeva{part}", numpy, None, definition=lambda f, x, y: faddeeva.faddeeva(f, x, y)[part])


# fmt: off
_ROWS = [
    _operator("add", operator.add, "Add", native="fadd"),
    _operator("sub", operator.sub, lambda s, a, b: a - b, native="fsub"),
    _operator("mul", operator.mul, "Mul", native="fmul"),
    _operator("neg", operator.neg, lambda s, a: -a, 1, native="fneg"),
    _operator("div", np.divide, lambda s, a, b: a / b, native="fdiv", domain="a divisor other than 0",
              partials=lambda f, a, b: (1 / b, -f("strong", a / b, 1 / b))),  # b² would overflow sooner
    _operator("pow", np.power, "Pow", domain="a positive base, or a whole exponent",
              partials=lambda f, a, b: (f("strong", b, a ** (b - 1)), f("xlogy", a**b, a))),  # finite at a = 0
    _operator("strong", strong_product, "Mul", native="strong"),
    _operator("floordiv", np.floor_divide, lambda s, a, b: s.floor(a / b), is_step=True,
              definition=_floordiv, domain="a divisor other than 0"),
    _operator("mod", np.mod, "Mod", partials=lambda f, a, b: (1.0, -f("floordiv", a, b)),
              definition=_mod, domain="a divisor other than 0"),
    _operator("fmod", np.fmod, None),  # only inside definitions, which are never differentiated
    _operator("lt", np.less, "Lt", is_step=True, native="fcmp olt"),
    _operator("le", np.less_equal, "Le", is_step=True, native="fcmp ole"),
    _operator("eq", np.equal, "Eq", is_step=True, native="fcmp oeq"),
    _operator("ne", np.not_equal, "Ne", is_step=True, native="fcmp une"),
    _operator("and", np.logical_and, "And", is_step=True, native="and"),
    _operator("or", np.logical_or, "Or", is_step=True, native="or"),
    _operator("not", np.logical_not, "Not", 1, is_step=True, native="not"),
    _operator("select", np.where, lambda s, c, a, b: s.Piecewise((a, c), (b, True)), 3, native="select"),
    _operator("frozen", None, lambda s, a: a, 1, is_step=True, definition=lambda f, a: a),  # a shift that cancels
    _operator("logaddexp", None, lambda s, a, b: s.log(s.exp(a) + s.exp(b)), definition=_logaddexp,
              partials=lambda f, a, b: (f("sigmoid", a - b), f("sigmoid", -(a - b)))),
    _operator("log_half_erfc", None, lambda s, x: s.log(s.erfc(x) / 2), 1, definition=_log_half_erfc,
              partials=lambda f, x: (-2 / math.sqrt(math.pi) / f("erfcx", x),)),
    _operator("guard", None, lambda s, a: s.Piecewise((0, a >= 0), (s.nan, True)), 1, is_step=True,
              definition=lambda f, a: f("select", f("le", 0, a), 0, math.nan), domain="an argument of 0 or more"),
    *_with_derivatives(_operator("log1p_ratio", None, lambda s, x: s.log(1 + x) / x, 1, domain="an argument above -1"),
                       special.log1p_ratio),
    *_with_derivatives(_operator("stirling", None, special.sympy_stirling, 1, domain="a positive argument"),
                       special.stirling),
    _operator("interp", np.interp, None, 3, partials=lambda f, *args: (f("interp_slope", *args), 0.0, 0.0)),
    _operator("interp_slope", _interp_slope, None, 3),  # these two are for the search for starts, on whole tables
    _operator("exp_excess", None, lambda s, x: s.exp(x) - 1 - x, 1, definition=lambda f, x: f("expm1", x) - x,
              partials=lambda f, x: (f("expm1", x),)),
    *map(_faddeeva, range(2)),  # only inside definitions
    Function("exp", np.exp, native="vector"),
    Function("expm1", np.expm1, lambda s, x: s.exp(x) - 1, native="vector"),
    Function("log", np.log, native="vector", domain="a positive argument"),
    Function("log1p", np.log1p, lambda s, x: s.log(1 + x), native="vector", domain="an argument above -1"),
    Function("log2", np.log2, lambda s, x: s.log(x, 2), domain="a positive argument"),
    Function("log10", np.log10, lambda s, x: s.log(x, 10), domain="a positive argument"),
    Function("sqrt", np.sqrt, native="llvm.sqrt", domain="an argument of 0 or more"),
    Function("cbrt", np.cbrt, lambda s, x: s.sign(x) * s.Abs(x) ** s.Rational(1, 3),
             partials=lambda f, x: (f("cbrt", x) ** -2 / 3,)),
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
             partials=lambda f, x: (4 * f("sigmoid", 2 * x) * f("sigmoid", -(2 * x)),)),
    Function("asinh", np.arcsinh),
    Function("acosh", np.arccosh, domain="an argument of 1 or more"),
    Function("atanh", np.arctanh, domain="an argument between -1 and 1"),
    Function("erf", _special("erf")),
    Function("erfc", _special("erfc")),
    Function("gamma", _special("gamma"), native="tgamma", domain="an argument other than 0, -1, -2, ..."),
    Function("lgamma", _special("gammaln"), "loggamma", domain="an argument other than 0, -1, -2, ..."),
    *map(_polygamma, range(_ORDERS + 1)),
    Function("normal_cdf", _special("ndtr"), lambda s, x: s.erfc(-x / s.sqrt(2)) / 2,
             definition=lambda f, x: 0.5 * f("erfc", x * -math.sqrt(0.5))),
    Function("log_normal_cdf", _special("log_ndtr"), lambda s, x: s.log(s.erfc(-x / s.sqrt(2)) / 2),
             definition=lambda f, x: f("log_half_erfc", x * -math.sqrt(0.5))),
    *_with_derivatives(Function("erfcx", _special("erfcx"), lambda s, x: s.exp(x**2) * s.erfc(x)), special.erfcx),
    *_with_derivatives(Function("sinc", None, lambda s, x: s.sinc(x)), special.sinc),
    *(_bessel(kind, order) for kind in "ji" for order in range(_ORDERS + 2)),
    *(_voigt(order, part) for order in range(2 * _ORDERS + 1) for part in range(2)),
    Function("lambertw", None, "LambertW", definition=special.lambertw, domain="an argument of -1/e or more",
             partials=lambda f, x: (f("exp", -f("lambertw", x)) / (1 + f("lambertw", x)),)),
    Function("abs", np.abs, "Abs", native="llvm.fabs"),
    Function("sign", np.sign, is_step=True, definition=_sign),
    Function("floor", np.floor, is_step=True, native="llvm.floor"),
    Function("ceil", np.ceil, "ceiling", is_step=True, native="llvm.ceil"),
    Function("max", np.maximum, "Max", 2, partials=lambda f, a, b: _choice(f, f("le", b, a)), native="llvm.maximum"),
    Function("min", np.minimum, "Min", 2, partials=lambda f, a, b: _choice(f, f("le", a, b)), native="llvm.minimum"),
    Function("hypot", np.hypot, lambda s, a, b: s.sqrt(a**2 + b**2), 2,
             partials=lambda f, a, b: [f("strong", side, 1 / f("hypot", a, b)) for side in (a, b)]),
    Function("sigmoid", None, lambda s, x: 1 / (1 + s.exp(-x)),
             partials=lambda f, x: (f("sigmoid", x) * f("sigmoid", -x),),
             definition=lambda f, x: f("select", f("le", 0, x), 1, _decay(f, x)) * (1 / (1 + _decay(f, x)))),
    Function("softplus", None, lambda s, x: s.log(1 + s.exp(x)), partials=lambda f, x: (f("sigmoid", x),),
             definition=lambda f, x: _logaddexp(f, x, 0.0)),
    Function("xlogy", None, lambda s, x, y: x * s.log(y), 2, domain="a positive second argument",
             partials=lambda f, x, y: (f("log", y), f("strong", x, 1 / y)),
             definition=lambda f, x, y: f("select", f("eq", x, 0), 0, x * f("log", y))),
    Function("huber", None, _sympy_huber, 2, definition=_huber),
]
# fmt: on
FUNCTIONS = {row.name: row for row in _ROWS}
ALIASES = {"ln": "log", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


def compute(op: str, *values: Any) -> Any:
    """A function of the table on numbers or arrays."""
    row = FUNCTIONS[op]
    if row.numpy is not None:
        return row.numpy(*values)
    assert row.definition is not None
    return row.definition(compute, *(np.asarray(value, float) for value in values))


def fold(op: str, values: Sequence[float]) -> float:
    if op in ("add", "sub", "mul", "neg"):
        return compute(op, *values)
    with np.errstate(all="ignore"):
        return float(compute(op, *values))


def is_whole(values: Any) -> Any:
    """To within rounding, so that `0.1*30` will do for 3."""
    return np.abs(values - np.rint(values)) <= 1e-14 * np.abs(values)
