"""`interp`, as a sum over the segments: kernels cannot look a value up by one that varies."""

from __future__ import annotations

import numpy as np

from symopt.errors import ModelError, Span
from symopt.ir.nodes import ONE, apply, reduction
from symopt.ir.problem import new_index
from symopt.language.check.namespace import Namespace
from symopt.language.check.values import Value, axes, describe, up_to


def interpolated(names: Namespace, span: Span, x: Value, knots: Value, values: Value) -> Value:
    """Straight lines between the points, and level beyond them: the first value, plus each segment's rise up to x."""
    if len(knots.shape) != 1 or knots.shape != values.shape or knots.shape[0] < 2:
        shapes = f"{describe(knots.shape)} and {describe(values.shape)}"
        raise ModelError(f"'interp' needs knots and values as vectors of one length, 2 or more, not {shapes}", span)
    if knots.node.varying or not knots.node.free <= set(axes(1)):
        raise ModelError("the knots of 'interp' cannot depend on a variable or an index", span)
    if not (rises := np.diff(at := names.watched[names.stored(knots, span)]) > 0).all():
        first = int(rises.argmin())
        raise ModelError(f"the knots of 'interp' must increase, but {at[first + 1]:g} follows {at[first]:g}", span)
    k = new_index("k", span)
    left, right = knots.at(k), knots.at(k + 1)
    covered = apply("min", right, apply("max", x.node, left)) - left  # at a knot, the slope is that to its right
    rise = reduction("sum", (values.at(k + 1) - values.at(k)) / (right - left) * covered, [up_to(k, len(at) - 1)])
    return Value(values.at(ONE) + rise, x.shape, x.lows)
