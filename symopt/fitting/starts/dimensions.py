"""Dimensional analysis: a size for each variable, in the units of the data, from the formula alone."""

from __future__ import annotations

import numpy as np

from symopt.fitting.starts.formulas import elements_in, parts_of
from symopt.fitting.starts.sample import Sample
from symopt.ir.nodes import CONDITIONS, Node
from symopt.vectors import Vector

_ALIKE = ("add", "sub", "neg", "abs", "min", "max", "hypot", "mod", *CONDITIONS)
_POWERS = {"mul": (1, 1), "div": (1, -1), "sqrt": (0.5,), "cbrt": (1 / 3,)}


def natural_sizes(sample: Sample) -> dict[Node, float]:
    """Terms of a sum are alike in size, a function's argument is about 1, and the curve is about the data.

    These are linear equations for the logarithms of the sizes, and are met as well as they can be.
    """
    curve = sample.formulas.surrogate.curve
    elements = {element: k for k, element in enumerate(elements_in(curve))}
    basis, equations = np.eye(len(elements) + 1), list[Vector]()
    forms: dict[Node, Vector] = {}  # the last entry is the constant; it is NaN for a size that is not known
    for node in parts_of(curve):
        own = [forms[arg] for arg in node.args] if node.varying and node not in elements else []
        if not node.varying:
            forms[node] = basis[-1] * _log_size(sample.data(node))
        elif node in elements:
            forms[node] = basis[elements[node]]
        elif node.op in _POWERS or node.op == "power":
            forms[node] = np.dot(_POWERS.get(node.op, (node.value,)), own)
        elif node.op in _ALIKE or node.op == "select":
            known = [form for form in own[node.op == "select" :] if np.isfinite(form).all()] or own
            equations += [form - known[0] for form in known[1:]]
            forms[node] = known[0]
        else:
            dimensionless = own[-1:] if node.op == "pow" else own * (len(own) == 1 and node.op != "log")
            equations += [own[0] - own[1]] if node.op == "interp" else dimensionless
            forms[node] = basis[-1] * (np.nan if len(own) > 1 else 0)
    system = np.array([*equations, forms[curve] - basis[-1] * _log_size(sample.target)])
    system = system[np.isfinite(system).all(axis=1)]
    return dict(zip(elements, np.exp(np.linalg.lstsq(system[:, :-1], -system[:, -1])[0]).tolist()))


def _log_size(values: Vector) -> float:
    """That of their range; a constant 0 has none."""
    values = np.asarray(values, float)
    size = np.ptp(values) / 3 or np.abs(values).max()
    return float(np.log(size)) if 0 < size < np.inf else np.nan
