"""The dimensions of a declaration, and fitting a value to them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.nodes import ONE, Node
from symopt.ir.problem import Labels, check_rank
from symopt.language import syntax
from symopt.language.check.expressions import ExpressionChecker
from symopt.language.check.values import Value, axes, describe


class Frame(NamedTuple):
    shape: tuple[int, ...]
    lows: tuple[int, ...]
    indices: tuple[Node, ...]
    labels: Labels


def declared_frame(dimensions: Sequence[syntax.Clause], expressions: ExpressionChecker) -> Frame:
    check_rank(len(dimensions), dimensions[-1].span)
    shape, lows, indices, labels = [], [], [], {}
    for axis, clause in enumerate(dimensions):
        if own := expressions.labels_of(clause):
            labels[axis] = own
        over = expressions.bind(clause, is_dimension=True)
        index, start, _, step = over.args
        if len(over.free) > 1 or step is not ONE:
            raise ModelError("a dimension is a plain range: no step, and no other index in its ends", clause.span)
        inside = expressions.subscripts.inside((over,))
        shape.append(inside.scope.size)
        lows.append(round(float(np.ravel(expressions.subscripts.inside(()).value(start))[0])))
        indices.append(index)
    return Frame(tuple(shape), tuple(lows), tuple(indices), labels)


def frame_of(value: Value) -> Frame:
    return Frame(
        value.shape,
        value.lows,
        axes(len(value.shape)),
        value.array.labels if value.array and not value.transposed else {},
    )


def fitted(value: Value, frame: Frame, span: Span) -> Node:
    """`value` as a formula in the frame's indices."""
    if value.shape and value.shape != frame.shape:
        raise ModelError(f"expected {describe(frame.shape)}, but this is {describe(value.shape)}", span)
    return (
        value.at(*(index - (low - 1) for index, low in zip(frame.indices, frame.lows))) if value.shape else value.node
    )
