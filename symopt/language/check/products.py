"""The `@` operator. A constant matrix stays whole, for BLAS or scipy.sparse; any other product is a sum."""

from __future__ import annotations

import functools

from symopt.errors import ModelError, Span
from symopt.ir.index_sets import check_stored
from symopt.ir.nodes import MINUS_ONE, ONE, Node, apply, reduction
from symopt.ir.problem import Array, Definition, MatrixProduct, new_index
from symopt.language.check.namespace import Namespace
from symopt.language.check.subscripts import where
from symopt.language.check.values import Value, axes, axis, describe, up_to

_SPARSE = 4  # entries for each that is not 0


def matrix_chain(names: Namespace, factors: list[Value], span: Span) -> Value:
    if len(factors[-1].shape) == 1 and all(len(factor.shape) == 2 for factor in factors[1:-1]):
        # From the right, A @ B @ x never forms the matrix A @ B.
        return functools.reduce(lambda right, left: _product(names, left, right, span), factors[::-1])
    return functools.reduce(lambda left, right: _product(names, left, right, span), factors)


def _product(names: Namespace, left: Value, right: Value, span: Span) -> Value:
    if not (0 < len(left.shape) <= 2 and 0 < len(right.shape) <= 2 and left.shape[-1] == right.shape[0]):
        raise ModelError(f"`@` cannot multiply {describe(left.shape)} by {describe(right.shape)}", span)
    shape = left.shape[:-1] + right.shape[1:]
    is_whole = (left.node.free | right.node.free) <= set(axes(2))
    if is_whole and names.can_be_stored(left.node) and names.can_be_stored(right.node):
        if len(left.shape) == 2 and not left.node.varying:
            return _by_matrix(names, left, right, span)
        if len(right.shape) == 2 and not right.node.varying:
            return _by_matrix(names, right.transpose(), left.transpose(), span).transpose()
    inner, outer = new_index("k", span), axes(len(shape))
    rows, columns = outer[: len(left.shape) - 1], outer[len(left.shape) - 1 :]
    term = left.at(*rows, inner) * right.at(inner, *columns)
    clauses = [up_to(inner, right.shape[0])]
    if (
        is_whole
        and right.node.varying
        and (matrix := _unscaled(left)[1]).array
        and _is_mostly_zero(names, matrix.array)
    ):
        clauses += where(apply("ne", matrix.at(*rows, inner), 0))
    return Value(reduction("sum", term, clauses), shape, (1,) * len(shape))


def _is_mostly_zero(names: Namespace, matrix: Array) -> bool:
    return not matrix.varying and len(matrix.shape) == 2 and _SPARSE * (names.watched[matrix] != 0).sum() < matrix.size


def _by_matrix(names: Namespace, left: Value, right: Value, span: Span) -> Value:
    factor, left = _unscaled(left)
    matrix, transposed = (left.array, left.transposed) if left.array else (names.stored(left, span), False)
    shape = left.shape[:1] + right.shape[1:]
    check_stored(shape[0] * (shape[1:] or (1,))[0], span)
    name = f"({span.text[:40]})"
    product = MatrixProduct(name, span, shape, (1,) * len(shape), matrix, transposed, names.stored(right, span))
    whole = Value.whole(names.settled(product))
    return whole if factor is ONE else Value(factor * whole.node, whole.shape, whole.lows)


def _unscaled(matrix: Value) -> tuple[Node, Value]:
    """c and A for c*A, so that `2*A @ x` does not copy A, nor fill in a sparse one."""
    factor, node = ONE, matrix.node
    while node.op in ("neg", "mul", "div"):
        if node.op == "neg":
            factor, node = factor * MINUS_ONE, node.args[0]
        elif not node.args[1].free:
            factor, node = factor * node.args[1] if node.op == "mul" else factor / node.args[1], node.args[0]
        elif node.op == "mul" and not node.args[0].free:
            factor, node = factor * node.args[0], node.args[1]
        else:
            break
    if node.op == "element" and node.args in ((axis(0), axis(1)), (axis(1), axis(0))):
        whole = Value.whole(node.value)
        whole = whole if node.args[0] is axis(0) else whole.transpose()
        if whole.node is node and whole.shape == matrix.shape:
            return factor, whole
    return ONE, matrix


def general_element(array: Array) -> tuple[tuple[Node, ...], Node]:
    """The indices and the formula of a definition, or of a matrix product as a sum."""
    if isinstance(array, Definition):
        return array.indices, array.body
    assert isinstance(array, MatrixProduct)
    inner, (row, *column) = new_index("j"), axes(len(array.shape))
    entry = Value.whole(array.matrix).at(*((inner, row) if array.transposed else (row, inner)))
    term = entry * Value.whole(array.operand).at(inner, *column)
    return (row, *column), reduction("sum", term, [up_to(inner, array.operand.shape[0])])
