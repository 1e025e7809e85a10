"""Special functions from simpler ones, for native code and exported modules. Some take the order of a derivative first.

Each computes all its regions and selects one, so that it runs on vectors with no branch.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

# A formula is written once for nodes and for numbers alike: its first argument applies a function of the table.
Apply = Callable[..., Any]

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_FAR = 10  # from here on the asymptotic series of erfc and of the gamma functions are good to the last bit
_BESSEL_FAR, _HANKEL_TERMS = 25, 20  # and from here, with these terms, Hankel's
_MILLER_START = 64  # J of this order is below 1e-19 up to _BESSEL_FAR


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """By Horner's rule. The constant comes first."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _series(order: int, coefficients: Sequence[float], first: int, step: int, x: Any) -> Any:
    """A derivative of Σ coefficients[k]·x^(first + k·step), term by term."""
    powers = range(first, first + step * len(coefficients), step)
    terms = [
        (c * math.prod(range(p, p - order, -1)), p - order) for c, p in zip(coefficients, powers) if not 0 <= p < order
    ]
    return polynomial([c for c, _ in terms], x ** float(step)) * x ** float(terms[0][1])


def erfcx(order: int, f: Apply, x: Any) -> Any:
    """exp(x²)·erfc(x)."""
    near = [f("erfcx", x) if order else f("exp", x * x) * f("erfc", x)]
    for n in range(order):
        near.append(2 * x * near[n] + (2 * n * near[n - 1] if n else -2 / math.sqrt(math.pi)))
    terms = [math.prod(0.5 - j for j in range(1, k + 1)) / math.sqrt(math.pi) for k in range(15 + order)]
    return f("select", f("lt", x, _FAR), near[order], _series(order, terms, -1, -2, x))


def sinc(order: int, f: Apply, x: Any) -> Any:
    """sin(x)/x."""
    far = f("sin", x) / x
    for n in range(1, order + 1):
        far = ((-1) ** (n // 2) * f("cos" if n % 2 else "sin", x) - n * far) / x
    terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(12)]
    return f("select", f("lt", f("abs", x), 1), _series(order, terms, 0, 2, x), far)


def log1p_ratio(order: int, f: Apply, x: Any) -> Any:
    """log(1 + x)/x."""
    far = f("log1p", x) / x
    for n in range(1, order + 1):
        far = (-math.factorial(n - 1) * (-1 / (1 + x)) ** n - n * far) / x
    terms = [(-1) ** k / (k + 1) for k in range(17 + 2 * order)]
    return f("select", f("lt", f("abs", x), 0.1), _series(order, terms, 0, 1, x), far)


def _stirling_series(order: int, x: Any) -> Any:
    return _series(order, [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)], -1, -2, x)


def _stirling_formula(order: int, f: Apply, x: Any) -> Any:
    """(x − ½)·log(x) − x + ½·log(2π)."""
    if order < 2:
        return f("log", x) - 0.5 / x if order else (x - 0.5) * f("log", x) - x + 0.5 * math.log(2 * math.pi)
    return _series(order - 2, [1, 0.5], -1, -1, x)


def stirling(order: int, f: Apply, x: Any) -> Any:
    """What Stirling's formula leaves of lgamma(x). With it, the large parts of a density cancel on paper."""
    whole = f(("lgamma", "digamma")[order] if order < 2 else f"polygamma{order - 1}", x)
    return f("select", f("lt", x, _FAR), whole - _stirling_formula(order, f, x), _stirling_series(order, x))


def sympy_stirling(s: Any, x: Any) -> Any:
    return s.loggamma(x) - (x - s.S.Half) * s.log(x) + x - s.log(2 * s.pi) / 2


def polygamma(order: int, f: Apply, x: Any) -> Any:
    """Reflect a negative argument, shift it up by the recurrence, then sum the asymptotic series."""
    negative = f("lt", x, 0)
    positive = f("select", negative, 1 - x, x)
    shifted = (-1) ** order * math.factorial(order) * sum((1 / (positive + j)) ** (order + 1) for j in range(_FAR))
    value = _stirling_formula(order + 1, f, positive + _FAR) + _stirling_series(order + 1, positive + _FAR) - shifted
    angle = math.pi * (x - f("floor", x + 0.5))
    cot, csc2 = f("cos", angle) / f("sin", angle), f("sin", angle) ** -2.0
    of_cot = (cot, -csc2, 2 * csc2 * cot, -2 * csc2 * (csc2 + 2 * cot * cot))[order]
    return f("select", negative, (-1) ** order * value - math.pi ** (order + 1) * of_cot, value)


def _hankel(order: int) -> list[float]:
    """The coefficients of 1/x^k in the expansions of Bessel functions far out."""
    return [
        math.prod((4 * order**2 - (2 * j - 1) ** 2) / (8 * j) for j in range(1, k + 1)) for k in range(_HANKEL_TERMS)
    ]


def _ascending(order: int, sign: int, terms: int, x: Any) -> Any:
    coefficients = [sign**k / (math.factorial(k) * math.factorial(k + order)) for k in range(terms)]
    return _series(0, coefficients, order, 2, 0.5 * x)


def _with_parity(order: int, f: Apply, x: Any, value: Any) -> Any:
    return f("sign", x) * value if order % 2 else value


def besseli(order: int, f: Apply, x: Any) -> Any:
    size = f("abs", x)
    root = f("exp", 0.5 * size)  # exp(x) itself overflows a little before the function does
    far = root * (polynomial(_hankel(order), -1 / size) / f("sqrt", 2 * math.pi * size)) * root
    return f("select", f("lt", size, _BESSEL_FAR), _ascending(order, 1, 42, x), _with_parity(order, f, x, far))


def besselj(order: int, f: Apply, x: Any) -> Any:
    """The power series, then Miller's downward recurrence, then Hankel's expansion."""
    size, inverse = f("abs", x), 1 / f("abs", x)
    scaled: dict[int, Any] = {_MILLER_START + 1: 0.0, _MILLER_START: 1.0}
    for n in range(_MILLER_START, 0, -1):
        scaled[n - 1] = 2 * n * inverse * scaled[n] - scaled[n + 1]
    middle = scaled[order] / (scaled[0] + 2 * sum(scaled[n] for n in range(_MILLER_START, 0, -2)))
    even, odd = (polynomial(_hankel(order)[first::2], -inverse * inverse) for first in range(2))
    cos, sin, lag = f("cos", size), f("sin", size), (2 * order + 1) * math.pi / 4
    waves = cos * math.cos(lag) + sin * math.sin(lag), sin * math.cos(lag) - cos * math.sin(lag)
    far = f("sqrt", 2 / math.pi * inverse) * (even * waves[0] - inverse * odd * waves[1])
    beyond = _with_parity(order, f, x, f("select", f("lt", size, _BESSEL_FAR), middle, far))
    return f("select", f("lt", size, 1), _ascending(order, -1, 11, x), beyond)


def lambertw(f: Apply, x: Any) -> Any:
    """The principal branch: Halley's method, from the series at the branch point or else Winitzki's estimate."""
    root, logarithm = f("sqrt", 2 * math.e * (x + 1 / math.e)), f("log1p", x)
    at_branch = polynomial([-1, 1, -1 / 3, 11 / 72, -43 / 540], root)
    w = f("select", f("lt", x, -0.25), at_branch, logarithm * (1 - f("log1p", logarithm) / (2 + logarithm)))
    for _ in range(3):
        excess = w - x * f("exp", -w)
        w = w - excess / (w + 1 - (w + 2) * excess / (2 * w + 2))
    return f("select", f("lt", root, 1e-3), at_branch, f("select", f("eq", x, math.inf), x, w))
