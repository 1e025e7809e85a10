"""Reading an expression as a linear combination, or as a weighted sum of squares."""

from __future__ import annotations

from collections.abc import Callable

from symopt.ir.nodes import MINUS_ONE, ONE, Node, apply, postorder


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
