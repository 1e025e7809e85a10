"""Dimensional analysis: a size for each variable, in the units of the data, from the formula alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symopt.fitting.starts.formulas import elements_in, parts_of
from symopt.ir.nodes import CONDITIONS, ONE, Node
from symopt.vectors import Vector

_ALIKE = ("add", "sub", "neg", "abs", "min", "max", "hypot", "mod", *CONDITIONS)
_POWERS = {"mul": (1, 1), "div": (1, -1), "sqrt": (0.5,), "cbrt": (1 / 3,)}


class Likeness(NamedTuple):
    """`node` is about as large as these values, times `unit` if there is one. `data` evaluates its constant parts."""

    node: Node
    values: Any
    data: Callable[[Node], Any]
    unit: Node = ONE
    weight: float = 1.0


def sizes_from(likenesses: Sequence[Likeness]) -> dict[Node, float]:
    """Terms of a sum are alike in size too, and a function's argument is about 1.

    These are linear equations for the logarithms of the sizes, and are met as well as they can be.
    """
    elements = elements_in(*(node for own in likenesses for node in (own.node, own.unit)))
    basis, equations = np.eye(len(elements) + 1), list[Vector]()
    forms = dict(zip(elements, basis))  # the last entry is the constant; it is NaN for a size that is not known
    for root, values, data, unit, weight in likenesses:
        for node in (node for node in parts_of(root, unit) if node not in forms):
            if node.varying:
                forms[node] = _form(node, [forms[arg] for arg in node.args], basis[-1], equations)
            else:
                forms[node] = basis[-1] * _log_size(data(node))
        equations.append(weight * (forms[root] - forms[unit] - basis[-1] * _log_size(values)))
    system = np.array(equations)
    system = system[np.isfinite(system).all(axis=1)]
    return dict(zip(elements, np.exp(np.linalg.lstsq(system[:, :-1], -system[:, -1])[0]).tolist()))


def _form(node: Node, own: list[Vector], constant: Vector, equations: list[Vector]) -> Vector:
    """That of an operation from those of its arguments. What it asks of them is added to the equations."""
    if node.op in _POWERS or node.op == "power":
        return np.dot(_POWERS.get(node.op, (node.value,)), own)
    if node.op in _ALIKE or node.op == "select":
        known = [form for form in own[node.op == "select" :] if np.isfinite(form).all()] or own
        equations += [form - known[0] for form in known[1:]]
        return known[0]
    dimensionless = own[-1:] if node.op == "pow" else own * (len(own) == 1 and node.op != "log")
    equations += [own[0] - own[1]] if node.op == "interp" else dimensionless
    return constant * (np.nan if len(own) > 1 else 0)


def _log_size(values: Vector) -> float:
    """That of their range; a constant 0 has none."""
    values = np.asarray(values, float)
    size = np.ptp(values) / 3 or np.abs(values).max()
    return float(np.log(size)) if 0 < size < np.inf else np.nan
