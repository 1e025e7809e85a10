"""Reading a sum of squares as data and a curve: Σ weight·(observed − fitted)²."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symopt.compiler.inlining import Inliner
from symopt.ir.domain import AtPoint
from symopt.ir.evaluate import Evaluator, arrays_in
from symopt.ir.index_sets import POINT
from symopt.ir.linear import linear_terms, scaled, squares
from symopt.ir.nodes import ONE, ZERO, Node, const, is_sum, make, postorder, substituted
from symopt.ir.printer import as_text
from symopt.ir.problem import Array, Given, new_index
from symopt.pipeline.compiled import CompiledModel
from symopt.recursion import deeply
from symopt.vectors import Vector

_CURVE_POINTS = 500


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


@deeply
def split_fit(model: CompiledModel) -> Split | None:
    """The first sum of squares in the objective that compares data with something that varies."""
    for term in linear_terms(Inliner(model.problem, [model.problem.objective]).inlined(model.problem.objective)):
        if term.op == "sqrt":  # a norm
            term = term.args[0]
        pairs = squares(term.args[0]) if term.varying and is_sum(term) else None
        if pairs and len(pairs) == 1 and (sides := _sides(pairs[0][1])):
            return Split(*sides, term.args[1:])
    return None


def _sides(residual: Node) -> tuple[Node, Node] | None:
    ((residual, _),) = linear_terms(residual, lambda node: node.op not in ("add", "sub")).items()  # without a weight
    terms = linear_terms(residual, lambda node: node.op in ("add", "sub", "neg"))
    inputs = set().union(*(arrays_in(term) for term in terms if term.varying))
    data = [term for term in terms if not term.varying and term.free and arrays_in(term) - inputs]
    if not data or terms[data[0]].op != "const" or not terms[data[0]].value:
        return None
    sign = terms.pop(data[0])
    return data[0], sum((scaled(-coefficient / sign, term) for term, coefficient in terms.items()), ZERO)


@deeply
def curve_at(model: CompiledModel, split: Split, x: Vector) -> Curve:
    everything, (observed, fitted, clauses) = model.unknowns.everything(x), split
    variables = {variable: variable.part_of(everything) for variable in model.problem.variables}
    with np.errstate(all="ignore"):
        at_rows = Evaluator(POINT, AtPoint(model.objective.constants, variables)).entered(clauses)
        leaves = postorder([fitted], lambda node: node.free and node.op not in ("element", "reduce"))
        inputs = [node for node in leaves if node.free and node.op in ("element", "reduce", "index")]
        if len(inputs) != 1 or inputs[0].varying:
            rows = np.arange(1.0, at_rows.scope.size + 1)
            return Curve(rows, at_rows.column(observed), at_rows.column(fitted), ("row", _name(observed)), None)
        abscissa = at_rows.column(inputs[0])
        smooth = _between(fitted, inputs[0], abscissa, model.objective.constants, variables) if abscissa.size else None
        names = (_name(inputs[0]), _name(observed))
        return Curve(abscissa, at_rows.column(observed), at_rows.column(fitted), names, smooth)


def spans_decades(abscissa: Vector) -> bool:
    """Whether most of the data would be crowded at the left of a linear axis."""
    return bool(abscissa.size and abscissa.min() > 0 and abscissa.max() > 30 * np.median(abscissa))


def _between(
    fitted: Node, source: Node, abscissa: Vector, constants: Mapping[Array, Any], variables: Any
) -> tuple[Vector, Vector]:
    spaced = np.geomspace if spans_decades(abscissa) else np.linspace
    grid, index = spaced(abscissa.min(), abscissa.max(), _CURVE_POINTS), new_index("point")
    stand_in = Given("grid", next(iter(variables)).span, grid.shape, (1,))
    values = AtPoint({**constants, stand_in: grid}, variables)
    along = Evaluator(POINT, values).entered([make("over", (index, ONE, const(len(grid)), ONE))])
    return grid, np.broadcast_to(along.value(substituted(fitted, {source: stand_in.at(index)})), grid.shape)


def _name(node: Node) -> str:
    """`log(y)` for `log(y[i])`."""
    elements = [part for part in postorder([node], lambda part: part.op != "element") if part.op == "element"]
    return as_text(substituted(node, {part: part.value.at() for part in elements}))
