"""Reading an expression as a linear combination, or as a weighted sum of squares."""

from __future__ import annotations

from collections.abc import Callable

from symopt.ir.nodes import MINUS_ONE, ONE, ZERO, Node, apply, postorder


def is_linear(node: Node) -> bool:
    """Whether the operation is linear in those of its arguments that vary."""
    if node.op == "mul":
        return not (node.args[0].varying and node.args[1].varying)
    return node.op in ("add", "sub", "neg") or (node.op == "div" and not node.args[1].varying)


def linear_terms(root: Node, split: Callable[[Node], bool] = lambda node: True) -> dict[Node, Node]:
    """Each term's constant coefficient, going through the varying linear operations that `split` allows."""

    def opens(node: Node) -> bool:
        return node.varying and is_linear(node) and split(node)

    coefficients = {root: ONE}
    terms = {}

    def credit(node: Node, amount: Node) -> None:
        coefficients[node] = coefficients[node] + amount if node in coefficients else amount

    for node in reversed(postorder([root], opens)):
        if node not in coefficients:
            continue
        amount = coefficients[node]
        if not opens(node):
            terms[node] = amount
        elif node.op == "mul":
            factor, rest = node.args if node.args[1].varying else node.args[::-1]
            credit(rest, amount * factor)
        elif node.op == "div":
            credit(node.args[0], amount / node.args[1])
        else:
            for arg, negative in zip(node.args, (node.op == "neg", node.op == "sub")):
                credit(arg, -amount if negative else amount)
    return dict(reversed(terms.items()))


def scaled(coefficient: Node, term: Node) -> Node:
    return -term if coefficient is MINUS_ONE else coefficient * term


def _single_term(node: Node) -> tuple[Node, Node]:
    ((term, coefficient),) = linear_terms(node, lambda part: part.op not in ("add", "sub")).items()
    return coefficient, term


def squares(root: Node) -> list[tuple[Node, Node]] | None:
    """The (weight, residual) pairs if `root` is Σ weight·residual² plus a constant. Weights may be of either sign."""
    found = []
    for term, weight in linear_terms(root).items():
        if not term.varying:
            continue
        if term.op == "power" and term.value == 2:
            found.append((weight, term.args[0]))
        elif term.op == "mul":
            (left_factor, left), (right_factor, right) = map(_single_term, term.args)
            if left is not right:
                return None
            found.append((weight * left_factor * right_factor, left))
        elif term.op == "select" and not term.args[0].varying:
            for branch, chosen in zip(term.args[1:], (term.args[0], apply("not", term.args[0]))):
                if (inner := squares(branch)) is None:
                    return None
                found += [(apply("select", chosen, weight * w, 0), apply("select", chosen, r, 0)) for w, r in inner]
        else:
            return None
    return found


def affine_in(root: Node, leaf: Node) -> tuple[Node, Node] | None:
    """The slope and the intercept, if `root` is affine in a varying leaf that it reads."""
    forms = {leaf: (ONE, ZERO)}
    for node in postorder([root], lambda node: node.varying and node.op != "element"):
        if node is leaf or node.op == "element" or not any(arg in forms for arg in node.args):
            continue
        (a, b), (c, d) = (forms.get(arg, (ZERO, arg)) for arg in (node.args[0], node.args[-1]))
        if node.op in ("add", "sub", "neg"):
            (a, b), (c, d) = (ZERO, ZERO) if node.op == "neg" else (a, b), (c, d) if node.op == "add" else (-c, -d)
            forms[node] = _sum(a, c), _sum(b, d)
        elif node.op == "mul" and ZERO in (a, c):
            forms[node] = b * c if a is ZERO else a * d, ZERO if ZERO in (b, d) else b * d
        elif node.op == "div" and c is ZERO:
            forms[node] = a / d, ZERO if b is ZERO else b / d
        else:
            return None
    return forms.get(root)


def _sum(a: Node, b: Node) -> Node:
    return a if b.op == "const" and not b.value else b if a is ZERO else a + b


def root_in(gap: Node, leaf: Node) -> Node | None:
    """The value of the leaf at which an affine `gap` is 0."""
    if (form := affine_in(gap, leaf)) is None:
        return None
    slope, intercept = form
    return intercept if slope is MINUS_ONE else -intercept / slope
