"""From the plan of a system's rates to the loops on jets that the integrator calls."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from symopt.backends.loops import Backend, merged
from symopt.compiler.plan import Plan
from symopt.compiler.stages.kernel import KernelStage
from symopt.integrator.system import Rates
from symopt.ir.index_sets import Integers, spread
from symopt.ir.nodes import Node, postorder
from symopt.ir.states import NOW, present_states

_KINKS = ("abs", "sign", "min", "max", "lt", "le", "huber")
_MAX_PATTERN = 20_000_000  # entries


def rates_of(
    plan: Plan, slots: Integers, groups: Integers, formulas: Sequence[Node], tolerance: float, backend: Backend
) -> Rates:
    """`slots` has the state of each of the plan's rows, and `formulas` are the rates with their switches settled."""
    # The rates are weighted by adjoints that have tangents of their own, so their stages do not count as final.
    stages = [dataclasses.replace(stage, level=0) for stage in plan.stages if isinstance(stage, KernelStage)]
    forward = [own.value_steps() + (own.tangent_steps() if own.differentiated else []) for own in stages]
    rows, size = plan.size + np.argsort(slots), plan.size + plan.rows
    nodes = postorder(formulas, lambda node: node.varying and node.op != "element")
    return Rates(
        states=len(slots),
        variables=plan.variables,
        size=size,
        rows=rows,
        data=plan.data,
        loops=merged(forward),
        adjoint_loops=lambda: merged(
            [s.adjoint_steps() + s.second_adjoint_steps() for s in stages[::-1] if s.differentiated]
        ),
        pattern=partial(_pattern, stages, rows, size),
        groups=groups,
        cost=sum(stage.gradient_cost({}) for stage in stages) + 10 * len(slots),
        is_autonomous=NOW not in nodes,
        has_kinks=any(
            (node.value if node.op == "reduce" else node.op) in _KINKS and present_states(node) for node in nodes
        ),
        tolerance=tolerance,
        backend=backend,
    )


def _pattern(stages: Sequence[KernelStage], rows: Integers, size: int) -> Any:
    """Which states each rate reads, through any intermediate values. None if that is too much to list."""
    from scipy import sparse

    reached = sparse.eye_array(size, len(rows), format="csr")
    for stage in (stage for stage in stages if stage.differentiated):
        for _, _, targets, operands in stage.first_derivatives():
            places = spread(targets, stage.shape), spread(operands, stage.shape)
            reads = sparse.csr_array((np.ones(stage.size), places), (size, size))
            if np.diff(reached.indptr)[reads.indices].sum() > _MAX_PATTERN:
                return None
            reached = reached + reads @ reached
    return reached[rows]
