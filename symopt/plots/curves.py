"""Reading a sum of squares as data and a curve: Σ weight·(observed − fitted)²."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from symopt.compiler.inlining import Inliner
from symopt.ir.derivatives import plus
from symopt.ir.evaluate import Evaluator, arrays_in
from symopt.ir.index_sets import POINT
from symopt.ir.linear import linear_terms, scaled, squares
from symopt.ir.nodes import ZERO, Node, is_sum, postorder, substituted
from symopt.ir.printer import as_text
from symopt.ir.problem import Given, Output, new_index
from symopt.ir.states import is_sample
from symopt.language.check.values import up_to
from symopt.pipeline.compiled import CompiledModel
from symopt.runtime.recursion import with_deep_stack
from symopt.vectors import Vector

_CURVE_POINTS = 500
_LEAVES = ("element", "reduce")


class Curve(NamedTuple):
    """`abscissa` is the row number if the fit has several inputs. `smooth` is the curve between the data."""

    abscissa: Vector
    observed: Vector
    fitted: Vector
    names: tuple[str, str]
    smooth: tuple[Vector, Vector] | None


class Split(NamedTuple):
    observed: Node
    fitted: Node
    clauses: tuple[Node, ...]


@with_deep_stack
def splits(model: CompiledModel) -> list[Split]:
    """The squares in the objective's sums that compare data with something that varies."""
    found = []
    for term in linear_terms(Inliner(model.problem, [model.problem.objective]).inlined(model.problem.objective)):
        if term.op == "sqrt":  # a norm
            term = term.args[0]
        pairs = (squares(term.args[0]) if term.varying and is_sum(term) else None) or []
        if len(pairs) == 1 or model.problem.evolves:
            found += [Split(*sides, term.args[1:]) for _, residual in pairs if (sides := _sides(residual))]
    return found


def split_fit(model: CompiledModel) -> Split | None:
    return next(iter(splits(model)), None)


def _sides(residual: Node) -> tuple[Node, Node] | None:
    ((residual, _),) = linear_terms(residual, lambda node: node.op not in ("add", "sub")).items()  # without a weight
    terms = linear_terms(residual, lambda node: node.op in ("add", "sub", "neg"))
    inputs = set().union(*(arrays_in(term) for term in terms if term.varying))
    data = [term for term in terms if not term.varying and term.free and arrays_in(term) - inputs]
    if not data or terms[data[0]].op != "const" or not terms[data[0]].value:
        return None
    sign = terms.pop(data[0])
    return data[0], reduce(plus, (scaled(-coefficient / sign, term) for term, coefficient in terms.items()), ZERO)


@with_deep_stack
def curve_at(model: CompiledModel, split: Split, x: Vector) -> Curve:
    observed, fitted, clauses = split
    with np.errstate(all="ignore"):
        at_rows = Evaluator(POINT, model.objective.at_point(x)).entered(clauses)
        leaves = postorder([fitted], lambda node: node.free and (node.op not in _LEAVES or is_sample(node)))
        inputs = [node for node in leaves if node.free and node.op in (*_LEAVES, "index") and not is_sample(node)]
        if len(inputs) != 1 or inputs[0].varying:
            rows = np.arange(1.0, at_rows.scope.size + 1)
            return Curve(rows, at_rows.column(observed), at_rows.column(fitted), ("row", _name(observed)), None)
        abscissa = at_rows.column(inputs[0])
        smooth = _between(model, x, fitted, inputs[0], abscissa) if abscissa.size else None
        names = (_name(inputs[0]), _name(observed))
        return Curve(abscissa, at_rows.column(observed), at_rows.column(fitted), names, smooth)


def spans_decades(abscissa: Vector) -> bool:
    """Whether most of the data would be crowded at the left of a linear axis."""
    return bool(abscissa.size and abscissa.min() > 0 and abscissa.max() > 30 * np.median(abscissa))


def _between(model: CompiledModel, x: Vector, fitted: Node, source: Node, abscissa: Vector) -> tuple[Vector, Vector]:
    spaced = np.geomspace if spans_decades(abscissa) else np.linspace
    grid, index = spaced(abscissa.min(), abscissa.max(), _CURVE_POINTS), new_index("point")
    stand_in = Given("grid", model.problem.variables[0].span, grid.shape, (1,))
    curve = Output("curve", substituted(fitted, {source: stand_in.at(index)}), (up_to(index, len(grid)),))
    return grid, model.outputs([curve], {stand_in: grid}).values(x)


def _name(node: Node) -> str:
    """`log(y)` for `log(y[i])`."""
    elements = [part for part in postorder([node], lambda part: part.op != "element") if part.op == "element"]
    return as_text(substituted(node, {part: part.value.at() for part in elements}))
