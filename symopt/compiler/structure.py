"""What the stages show of an objective before it is evaluated: its Hessian's form, its kinks, and what things cost."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from symopt.compiler.hessians import Assembly, stays_factored
from symopt.compiler.intermediate_jacobian import dense_row_blocks
from symopt.compiler.layouts import is_dense
from symopt.compiler.outputs import Code
from symopt.compiler.plan import Plan
from symopt.ir.nodes import CONDITIONS, Node, postorder
from symopt.ir.problem import Array
from symopt.linalg.dense import BLAS_SPEEDUP
from symopt.protocol import HessianForm, Structure

_MAX_ENTRIES = 150_000_000  # of a Hessian's pattern, or of a Jacobian
_MAX_COLUMNS = 2000
_MAX_SPARSE_PRODUCTS = 30_000_000
_SPARSE_PRODUCT_COST = 12  # of one multiplication in scipy.sparse, with the bookkeeping
_KINKED = CONDITIONS | {"abs", "sign", "min", "max", "floor", "ceil", "mod", "floordiv"}


def structure_of(code: Code, constants: Mapping[Array, Any], roundable: bool) -> Structure:
    plan = code.plan
    live = [stage for stage in plan.stages if stage.differentiated]
    gradient = 4.0 * plan.size + sum(stage.gradient_cost(constants) for stage in plan.stages)
    form, hessian = _by_columns(code, gradient) if plan.is_by_columns else _assembled(plan, code.hessian)
    return Structure(
        hessian=form,
        quadratic=plan.degree <= 2,
        polynomial=plan.degree < math.inf,
        kinks=roundable or any(s.has_kinks or any(_has_kink(kernel) for kernel, _ in s.kernels()) for s in live),
        gradient_cost=gradient,
        hessian_cost=hessian + gradient * bool(plan.inner),
        tolerance=max((stage.tolerance for stage in plan.inner), default=0.0),
    )


def _by_columns(code: Code, gradient: float) -> tuple[HessianForm, float]:
    is_stored = code.unknowns <= _MAX_COLUMNS and code.unknowns * code.size <= _MAX_ENTRIES
    return "dense" if is_stored else "matrix-free", 2 * code.unknowns * gradient


def _assembled(plan: Plan, assembly: Assembly) -> tuple[HessianForm, float]:
    """The Hessian's form and its cost."""
    hessian = sum(stage.hessian_cost() for stage in plan.stages if stage.differentiated)
    blocks, n = dense_row_blocks(plan), plan.variables
    rows, dense_set = sum(block.size for block in blocks), set(blocks)
    products = sum(block.size * block.support**2 for block in plan.blocks if block not in dense_set)
    hessian += _SPARSE_PRODUCT_COST * products + rows * n * (10 if stays_factored(rows, n) else 2 + n / BLAS_SPEEDUP)
    return _form(plan, assembly, rows, products), hessian


def _form(plan: Plan, assembly: Assembly, dense_rows: int, products: float) -> HessianForm:
    inner: float = sum(stage.reads() for stage in plan.inner)
    inner += sum(block.size * block.support for block in plan.blocks) * (plan.variables > 1000)
    listed = sum(places.distinct for places in assembly.places)
    if max(inner / 2, listed) > _MAX_ENTRIES or products > _MAX_SPARSE_PRODUCTS + 50 * plan.variables:
        return "matrix-free"
    if dense_rows:
        return "low-rank" if stays_factored(dense_rows, plan.variables) else "dense"
    if is_dense(assembly.places, plan.size):
        return "dense"
    return "sparse" if plan.inner else assembly.layout.form


def _has_kink(kernel: Node) -> bool:
    nodes = postorder([kernel], lambda node: node.op not in ("frozen", "guard"))
    return any(node.varying and node.op in _KINKED for node in nodes)
