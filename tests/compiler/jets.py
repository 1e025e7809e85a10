"""The reference: numbers that carry their first and second derivatives. Shares no code with symopt."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit, polygamma

LARGEST = 1e5  # past this, cancellation would blur the comparison
NEAREST_KINK = 1e-6


class Unsuitable(Exception):
    """At this point the model is undefined, badly conditioned, or too near a kink to have one right answer."""


class Jet(NamedTuple):
    value: float
    unknowns: tuple = ()  # sorted; the gradient and the Hessian cover only these
    gradient: np.ndarray = np.zeros(0)
    hessian: np.ndarray = np.zeros((0, 0))

    def dense(self, n):
        gradient, hessian, at = np.zeros(n), np.zeros((n, n)), list(self.unknowns)
        gradient[at], hessian[np.ix_(at, at)] = self.gradient, self.hessian
        return self.value, gradient, hessian


def unknown(position, value):
    return Jet(value, (position,), np.ones(1), np.zeros((1, 1)))


def chain(operands, value, first, second=None):
    """The chain rule, from a function's value and its partial derivatives by `operands`."""
    unknowns = sorted({position for operand in operands for position in operand.unknowns})
    slopes, hessian = np.zeros((len(operands), len(unknowns))), np.zeros((len(unknowns),) * 2)
    for row, operand, partial in zip(slopes, operands, first):
        if operand.unknowns:
            at = np.searchsorted(unknowns, operand.unknowns)
            row[at] = operand.gradient
            hessian[at[:, None], at] += partial * operand.hessian
    if second is not None:
        hessian += slopes.T @ np.array(second, dtype=float) @ slopes
    gradient = np.array(first, dtype=float) @ slopes
    if not max(abs(value), np.abs(gradient).max(initial=0), np.abs(hessian).max(initial=0)) < LARGEST:
        raise Unsuitable
    return Jet(value, tuple(unknowns), gradient, hessian)


def clear_of_kink(distance):
    if abs(distance) < NEAREST_KINK:
        raise Unsuitable
    return distance


def _step(function):
    return lambda u: (function(u), 0 * clear_of_kink(u - round(u)), 0)


def _bell(u):
    return 2 / math.sqrt(math.pi) * math.exp(-u * u)


def _logarithm(base):
    return lambda u: (math.log(clear_of_kink(u), base), 1 / (u * math.log(base)), -1 / (u * u * math.log(base)))


# Each gives the value, the first and the second derivative.
UNARY = {
    "exp": lambda u: (math.exp(u),) * 3,
    "expm1": lambda u: (math.expm1(u), math.exp(u), math.exp(u)),
    "log": _logarithm(math.e),
    "ln": _logarithm(math.e),
    "log2": _logarithm(2),
    "log10": _logarithm(10),
    "log1p": lambda u: (math.log1p(u), 1 / (1 + u), -((1 + u) ** -2)),
    "sqrt": lambda u: (math.sqrt(u), u**-0.5 / 2, -(u**-1.5) / 4),
    "cbrt": lambda u: (math.cbrt(clear_of_kink(u)), math.cbrt(u) / (3 * u), -2 * math.cbrt(u) / (9 * u * u)),
    "sin": lambda u: (math.sin(u), math.cos(u), -math.sin(u)),
    "cos": lambda u: (math.cos(u), -math.sin(u), -math.cos(u)),
    "tan": lambda u: (math.tan(u), math.cos(u) ** -2, 2 * math.sin(u) / math.cos(u) ** 3),
    "asin": lambda u: (math.asin(u), (1 - u * u) ** -0.5, u * (1 - u * u) ** -1.5),
    "acos": lambda u: (math.acos(u), -((1 - u * u) ** -0.5), -u * (1 - u * u) ** -1.5),
    "atan": lambda u: (math.atan(u), 1 / (1 + u * u), -2 * u / (1 + u * u) ** 2),
    "sinh": lambda u: (math.sinh(u), math.cosh(u), math.sinh(u)),
    "cosh": lambda u: (math.cosh(u), math.sinh(u), math.cosh(u)),
    "tanh": lambda u: (math.tanh(u), math.cosh(u) ** -2, -2 * math.tanh(u) / math.cosh(u) ** 2),
    "asinh": lambda u: (math.asinh(u), (1 + u * u) ** -0.5, -u * (1 + u * u) ** -1.5),
    "acosh": lambda u: (math.acosh(u), (u * u - 1) ** -0.5, -u * (u * u - 1) ** -1.5),
    "atanh": lambda u: (math.atanh(u), 1 / (1 - u * u), 2 * u / (1 - u * u) ** 2),
    "erf": lambda u: (math.erf(u), _bell(u), -2 * u * _bell(u)),
    "erfc": lambda u: (math.erfc(u), -_bell(u), 2 * u * _bell(u)),
    "gamma": lambda u: tuple(math.gamma(u) * part for part in (1, digamma(u), digamma(u) ** 2 + polygamma(1, u))),
    "lgamma": lambda u: (math.lgamma(u), digamma(u), polygamma(1, u)),
    "sigmoid": lambda u: (expit(u), expit(u) * expit(-u), expit(u) * expit(-u) * (1 - 2 * expit(u))),
    "softplus": lambda u: (np.logaddexp(0, u), expit(u), expit(u) * expit(-u)),
    "abs": lambda u: (abs(u), math.copysign(1, clear_of_kink(u)), 0),
    "sign": lambda u: (math.copysign(1, clear_of_kink(u)), 0, 0),
    "floor": _step(math.floor),
    "ceil": _step(math.ceil),
}
UNARY |= {f"arc{name[1:]}": UNARY[name] for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")}


def _power(a, b):
    value, log = a**b, math.log(a)
    return value, (b * value / a, value * log), (b * (b - 1) * value / a**2, value / a * (1 + b * log), value * log**2)


def _atan2(a, b):
    square = a * a + b * b
    clear_of_kink(a if b <= 0 else square)
    curvatures = (-2 * a * b / square**2, (a * a - b * b) / square**2, 2 * a * b / square**2)
    return math.atan2(a, b), (b / square, -a / square), curvatures


def _hypot(a, b):
    length = clear_of_kink(math.hypot(a, b))
    return length, (a / length, b / length), (b * b / length**3, -a * b / length**3, a * a / length**3)


def _huber(r, delta):
    if clear_of_kink(abs(r) - delta) < 0:
        return r * r / 2, (r, 0), (1, 0, 0)
    return delta * (abs(r) - delta / 2), (math.copysign(delta, r), abs(r) - delta), (0, math.copysign(1, r), -1)


# Each gives the value, the partials by a and b, and those by aa, ab and bb.
BINARY = {
    "+": lambda a, b: (a + b, (1, 1), (0, 0, 0)),
    "-": lambda a, b: (a - b, (1, -1), (0, 0, 0)),
    "*": lambda a, b: (a * b, (b, a), (0, 1, 0)),
    "/": lambda a, b: (a / clear_of_kink(b), (1 / b, -a / b**2), (0, -1 / b**2, 2 * a / b**3)),
    "^": _power,
    "atan2": _atan2,
    "hypot": _hypot,
    "xlogy": lambda a, b: (a * math.log(b), (math.log(b), a / b), (0, 1 / b, -a / b**2)),
    "huber": _huber,
}
FUNCTIONS = [*UNARY, *filter(str.isalnum, BINARY), "min", "max"]


def apply(name, *operands):
    if name in ("min", "max"):
        return reduce(name, operands)
    if name in UNARY:
        value, first, second = UNARY[name](operands[0].value)
        return chain(operands, value, [first], [[second]])
    value, first, (aa, ab, bb) = BINARY[name](*(operand.value for operand in operands))
    return chain(operands, value, first, [[aa, ab], [ab, bb]])


def raised(base, exponent):
    """A constant power, which unlike `^` allows a negative base where the exponent is an integer."""
    u = base.value if exponent in (0, 1, 2, 3, 4) else clear_of_kink(base.value)
    factors = (1, exponent, exponent * (exponent - 1))
    value, first, second = (factor and factor * math.pow(u, exponent - order) for order, factor in enumerate(factors))
    return chain([base], value, [first], [[second]])


def combination(weights, terms):
    return chain(terms, math.fsum(weight * term.value for weight, term in zip(weights, terms)), weights)


def reduce(name, terms):
    """A reduction, written out term by term."""
    if name == "sum":
        return combination([1] * len(terms), terms)
    if name == "prod":
        product = Jet(1.0)
        for term in terms:
            product = apply("*", product, term)
        return product
    if not terms:
        raise Unsuitable
    if name == "mean":
        return combination([1 / len(terms)] * len(terms), terms)
    if name == "norm":
        return raised(reduce("sum", [raised(term, 2) for term in terms]), 0.5)
    if name == "logsumexp":
        return apply("log", reduce("sum", [apply("exp", term) for term in terms]))
    best = {"min": min, "max": max}[name](terms, key=lambda term: term.value)
    for term in terms:  # a tie between equal terms, as in max(x[i], x[j]) at i = j, is no kink
        if not all(map(np.array_equal, term, best)):
            clear_of_kink(term.value - best.value)
    return best
