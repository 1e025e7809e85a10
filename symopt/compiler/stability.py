"""Rewriting forms that overflow or cancel as written into equal ones that do not."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

from symopt.ir.functions import FUNCTIONS
from symopt.ir.linear import linear_terms, scaled
from symopt.ir.nodes import ONE, ZERO, Node, apply, const, is_sum, reduction

_MAX_TERMS = 16


def stabilised(node: Node) -> Node:
    """One step of a rewrite from the leaves up."""
    if not node.varying:
        return node
    if node.op in ("add", "sub") and (tail := _normal_tail(node)):
        return tail
    match node.op, node.args:
        case "log", (argument,):
            return _logarithm(argument) or node
        case (("normal_cdf" | "log_normal_cdf"), args):  # as erfc, for which the rules below are written
            definition = FUNCTIONS[node.op].definition
            assert definition is not None
            return definition(apply, *args)
        case "log1p", (argument,) if argument.op == "expm1":
            return argument.args[0]
        case "log1p", (argument,) if argument.op == "exp":
            return apply("softplus", argument.args[0])
        case "log1p", (argument,) if argument.op == "neg" and argument.args[0].op == "sigmoid":
            return -apply("softplus", argument.args[0].args[0])
        case "sub", (one, other) if one is ONE and other.op in ("sigmoid", "exp"):
            return apply("sigmoid", -other.args[0]) if other.op == "sigmoid" else -apply("expm1", other.args[0])
        case "sub", (other, one) if one is ONE and other.op == "exp":
            return apply("expm1", other.args[0])
        case "sub", (one, other) if one is ONE and other.op == "cos":
            return 2 * apply("sin", 0.5 * other.args[0]) ** 2
        case "div", (numerator, denominator):
            return _tail_product(node) or _quotient(numerator, denominator) or node
        case "mul", (_, _):
            return _tail_product(node) or _entropy(node) or node
        case "power", (base,) if node.value == 2 and base.op == "sqrt" and is_sum_of_squares(base.args[0]):
            return base.args[0]
    return node


def is_sum_of_squares(node: Node) -> bool:
    """Whether `node` is plainly Σ r² with no constant: never negative, and its root has a kink where it is 0."""
    if node.op == "add" or is_sum(node):
        return all(map(is_sum_of_squares, node.args[: 2 if node.op == "add" else 1]))
    return (node.op == "power" and node.value == 2) or (node.op == "mul" and node.args[0] is node.args[1])


def _beside_one(node: Node) -> Node | None:
    """u, for 1 + u, u + 1 or 1 − (−u)."""
    if node.op == "add" and ONE in node.args:
        return node.args[node.args[0] is ONE]
    return -node.args[1] if node.op == "sub" and node.args[0] is ONE else None


def _exponential(node: Node) -> tuple[Node, Node] | None:
    """(c, a), for c·exp(a) written as a product or quotient."""
    if node.op == "exp" and node.varying:
        return ONE, node.args[0]
    if node.op in ("mul", "div") and node.size < 500:
        left, right = node.args
        if found := _exponential(left):
            return apply(node.op, found[0], right), found[1]
        if node.op == "mul" and (found := _exponential(right)):
            return left * found[0], found[1]
    return None


def _logarithm(argument: Node) -> Node | None:
    if argument.op == "sigmoid":
        return -apply("softplus", -argument.args[0])
    if argument.op == "cosh":
        x = argument.args[0]
        near = apply("log1p", 2 * apply("sinh", 0.5 * x) ** 2)
        return apply("select", apply("lt", apply("abs", x), 20), near, apply("abs", x) - apply("log", 2))
    if tails := _tail_factors(argument):
        return tails[0] + stabilised(apply("log", tails[1]))
    if (logarithm := _log_of_gammas(argument)) is not None:
        return logarithm
    if found := _exponential(argument):
        return found[1] + apply("log", found[0])
    if (shifted := _log_of_exponentials(argument)) is not None:
        return shifted
    small = _beside_one(argument)
    return None if small is None else stabilised(apply("log1p", small))


def _factors(node: Node, power: int = 1) -> list[tuple[Node, int]]:
    if node.op not in ("mul", "div") or not node.varying or node.size > 500:
        return [(node, power)]
    return _factors(node.args[0], power) + _factors(node.args[1], power if node.op == "mul" else -power)


def _product(factors: Iterable[tuple[Node, int]]) -> Node:
    return reduce(lambda total, part: total * part[0] if part[1] > 0 else total / part[0], factors, ONE)


def _normal_tail(total: Node) -> Node | None:
    """c ± c·erf(u) and 2c − c·erfc(u) as one erfc, which keeps its digits where they cancel."""
    numbers, others = [arg for arg in total.args if arg.op == "const"], [arg for arg in total.args if arg.varying]
    if not numbers or not any(factor.op in ("erf", "erfc") for factor, _ in _factors(others[0])):
        return None
    terms = linear_terms(total)
    term, weight = next((term, weight) for term, weight in terms.items() if term.varying)
    if len(terms) != 2 or weight.op != "const" or term.op not in ("erf", "erfc"):
        return None
    constant, u = (terms[numbers[0]] * numbers[0]).value, term.args[0]
    if term.op == "erf" and abs(constant) == abs(weight.value):
        return constant * apply("erfc", -u if constant == weight.value else u)
    return -weight * apply("erfc", -u) if term.op == "erfc" and constant == -2 * weight.value else None


def _tail_factors(product: Node) -> tuple[Node, Node] | None:
    """The logarithm of a product's erfc factors, with any exp factors; and the product of the rest."""
    factors = _factors(product)
    if not any(factor.op == "erfc" and factor.varying for factor, _ in factors):
        return None
    logarithms, rest = [], []
    for factor, power in factors:
        if factor.op == "erfc":
            logarithms.append(power * apply("log_half_erfc", *factor.args))
            rest.append((const(2), power))
        elif factor.op == "exp":
            logarithms.append(power * factor.args[0])
        else:
            rest.append((factor, power))
    return reduce(Node.__add__, logarithms), _product(rest)


def _tail_product(product: Node) -> Node | None:
    """exp(large)·erfc(large) and a ratio of tails, in which one factor overflows as the other underflows."""
    if sum(factor.op in ("erfc", "exp") for factor, _ in _factors(product)) < 2:
        return None
    return (tails := _tail_factors(product)) and tails[1] * apply("exp", tails[0])


def _log_of_gammas(product: Node) -> Node | None:
    """The logarithm of a product with gamma functions in it, as in the beta density, from their own logarithms."""
    factors = _factors(product)
    if not (gammas := [(factor.args[0], power) for factor, power in factors if factor.op == "gamma"]):
        return None
    rest = _product(part for part in factors if part[0].op != "gamma")
    total = sum((power * apply("lgamma", u) for u, power in gammas), stabilised(apply("log", rest)))
    positive = reduce(lambda a, b: apply("and", a, b), [apply("lt", 0, u) for u, _ in gammas])
    return apply("select", positive, total, apply("log", product))


def _log_of_exponentials(total: Node) -> Node | None:
    """log Σ c·exp(a), with the largest a taken out. It cancels exactly, so it needs no derivative."""
    if is_sum(total) and (found := _exponential(total.args[0])):
        peak = reduction("peak", found[1], total.args[1:])
        return peak + apply("log", reduction("sum", found[0] * apply("exp", found[1] - peak), total.args[1:]))
    if total.op != "add" or len(terms := linear_terms(total)) > _MAX_TERMS:
        return None
    parts = []
    for term, coefficient in terms.items():
        if (found := _exponential(term) if term.varying else (term, ZERO)) is None:
            return None
        parts.append((scaled(coefficient, found[0]), found[1]))
    exponents = [exponent for _, exponent in parts]
    if all(factor is ONE for factor, _ in parts):
        return reduce(_log_add, exponents)
    peak = apply("frozen", reduce(lambda a, b: apply("max", a, b), exponents))
    return peak + apply("log", reduce(Node.__add__, (factor * apply("exp", a - peak) for factor, a in parts)))


def _log_add(a: Node, b: Node) -> Node:
    return apply("softplus", b if a is ZERO else a) if ZERO in (a, b) else apply("logaddexp", a, b)


def _quotient(numerator: Node, denominator: Node) -> Node | None:
    rest, top = _beside_one(denominator), _exponential(numerator)
    if rest is not None and rest.op == "exp":
        if top is not None and top[1] is rest.args[0]:
            return top[0] * apply("sigmoid", top[1])
        return numerator * apply("sigmoid", -rest.args[0])
    terms = denominator.args[:1] if is_sum(denominator) else list(linear_terms(denominator, lambda n: n.op == "add"))
    if top is not None and denominator.op != "exp" and all(term.op == "exp" for term in terms):  # a softmax
        logarithm = _log_of_exponentials(denominator)
        return None if logarithm is None else top[0] * apply("exp", top[1] - logarithm)
    return None


def _entropy(product: Node) -> Node | None:
    """x·log(x) and x·log(x/c) with their limit 0 at x = 0."""
    for factor, logarithm in (product.args, product.args[::-1]):
        if logarithm.op not in ("log", "log1p") or not factor.varying:
            continue
        argument = logarithm.args[0] if logarithm.op == "log" else _one_plus(logarithm.args[0])
        (core, coefficient), *others = linear_terms(factor, lambda node: node.op not in ("add", "sub")).items()
        if not others and (argument is core or (argument.op in ("mul", "div") and argument.args[0] is core)):
            return scaled(coefficient, apply("xlogy", core, argument))
    return None


def _one_plus(small: Node) -> Node:
    return 1 - small.args[0] if small.op == "neg" else 1 + small
