"""Pieces of a model, each as .opt text and as a Python function of the indices.

A term may be a whole vector. Its function then gives the element that the pseudo-index ELEMENT names.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from tests.compiler import jets
from tests.compiler.jets import Jet

ELEMENT = "element"


class Term(NamedTuple):
    text: str
    at: Callable  # of a dict from the names of the indices to their values


class Array(NamedTuple):
    name: str
    axes: tuple  # of ranges
    element: Callable  # from a tuple of subscripts to a Jet


def constant(value):
    return Term(f"({value})" if value < 0 else str(value), lambda at: Jet(value))


def call(name, *terms):
    texts = [term.text for term in terms]
    text = f"{name}({', '.join(texts)})" if name.isalnum() else f"({texts[0]} {name} {texts[1]})"
    return Term(text, lambda at: jets.apply(name, *(term.at(at) for term in terms)))


def power(term, exponent):
    return Term(f"({term.text}^{exponent})", lambda at: jets.raised(term.at(at), exponent))


def positive(term):
    return call("+", constant(1.5), power(term, 2))


def branch(condition, then, otherwise):
    text = f"(if {condition.text} then {then.text} else {otherwise.text})"
    return Term(text, lambda at: (then if condition.at(at) else otherwise).at(at))


def remembered(function):
    """`function` of the indices, computed once for all the elements of an enclosing vector."""
    known = {}

    def at(indices):
        key = tuple(item for item in indices.items() if item[0] != ELEMENT)
        if key not in known:
            known[key] = function(indices)
        return known[key]

    return at


def elements(vector, length, at):
    return [vector.at(at | {ELEMENT: element}) for element in range(1, length + 1)]


def total(name, vector, length):
    return Term(f"{name}({vector.text})", remembered(lambda at: jets.reduce(name, elements(vector, length, at))))


def reduction(name, body, domain):
    value = remembered(lambda at: jets.reduce(name, [body.at(point) for point in domain.at(at)]))
    return Term(f"{name}({body.text} {domain.text})", value)


def lazy_array(name, axes, indices, body):
    """A `let`. Elements that nothing reads are never computed, and so may be undefined."""
    element = functools.cache(lambda place: body.at(dict(zip(indices, place))))
    return Array(name, axes, element)


def overflowing_forms(a, b):
    """Formulas that a compiler may rewrite so that they do not overflow, and near misses that it must not."""
    one, two, exp_a, exp_b = constant(1), constant(2), call("exp", a), call("exp", b)
    chance = call("/", one, call("+", one, exp_a))
    arguments = [
        *(call("+", first, exp_a) for first in (one, two, exp_b, call("+", one, exp_b), call("*", two, exp_b))),
        *(call("-", first, second) for first in (one, two) for second in (chance, call("sigmoid", a))),
        *(call(name, a) for name in ("sigmoid", "cosh", "exp")),
        call("*", exp_a, positive(b)),
        chance,
    ]
    quotients = [call("/", top, call("+", exp_a, other)) for top in (exp_a, exp_b, two) for other in (one, two, exp_b)]
    return [*(call("log", argument) for argument in arguments), *quotients, call("log1p", exp_a), call("-", exp_a, one)]
