"""The report of `symopt check`."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from symopt.analysis.check import ModelCheck
from symopt.analysis.differences import AGREEMENT, Discrepancies
from symopt.analysis.evolution import Integrated
from symopt.analysis.rows import RowsCheck
from symopt.errors import counted, listed
from symopt.pipeline.compiled import CompiledModel
from symopt.report.document import Block, Paragraph, Table
from symopt.report.numbers import number
from symopt.report.variables import declared

_MAX_LISTED = 8


def check_report(check: ModelCheck) -> list[Block]:
    model = check.model
    start = f"objective {number(check.value)}, largest slope {number(check.slope, 3)}"
    gaps = check.discrepancies
    if (own := check.constraints) is not None:
        start = f"objective {number(check.value)}, " * (not model.problem.is_system) + _violations(own)
        gaps = Discrepancies(*np.fmax(gaps, own.discrepancies))
    answer = {True: "yes", False: "no", None: "unknown"}[check.convexity.holds]
    rows = [
        ("variables", _variables(model)),
        ("unknowns", _unknowns(model)),
        *([("constraints", _constraints(check.constraints, model.objective.n))] if check.constraints else []),
        *(("recurrence", f"{', '.join(own.names)}, over {counted(own.steps, 'step')}") for own in check.recurrences),
        *(("equations", _integration(own)) for own in check.integrations),
        ("structure", _structure(model)),
        ("Hessian", _hessian(check)),
        ("concave" if model.problem.maximize else "convex", f"{answer}: {check.convexity.reason}"),
        ("at the start", start + " (after a small step into the domain)" * check.is_moved),
        ("gradient check", _agreement(gaps.gradient)),
        ("Hessian check", _agreement(gaps.hessian)),
        ("auto would use", check.method),
        ("back end", model.objective.program.backend_name),
    ]
    sense = "maximize" if model.problem.maximize else "minimize"
    sense = "meet the constraints" if model.problem.is_system else sense
    title = f"{model.name} is a valid model: {sense} over {counted(model.objective.n, 'unknown')}."
    blocks: list[Block] = [Paragraph([title], "good"), Table((), rows, "ll")]
    warnings = [f"Warning: {warning}" for warning in _warnings(check)]
    return [*blocks, Paragraph(warnings, "warning")] if warnings else blocks


def check_record(check: ModelCheck) -> dict[str, Any]:
    model, structure = check.model, check.model.objective.structure
    return {
        "unknowns": model.objective.n,
        "variables": {variable.name: variable.shape for variable in model.problem.variables},
        "fixed": _fixed(model),
        "bounded": _bounded(model),
        "maximize": model.problem.maximize,
        **{name: getattr(structure, name) for name in ("quadratic", "least_squares", "kinks")},
        "hessian": {"form": structure.hessian, **(dataclasses.asdict(check.sparsity) if check.sparsity else {})},
        "convex": check.convexity.holds,
        "start": {"objective": check.value, "gradient_norm": check.slope},
        "differences": check.discrepancies._asdict(),
        **({"constraints": _rows_record(check.constraints)} if check.constraints else {}),
        **({"recurrences": [own._asdict() for own in check.recurrences]} if check.recurrences else {}),
        **({"integrations": list(map(_integration_record, check.integrations))} if check.integrations else {}),
        "unused": check.unused_count,
        "method": check.method,
        "backend": model.objective.program.backend_name,
        "warnings": _warnings(check),
    }


def _warnings(check: ModelCheck) -> list[str]:
    unused = f"{counted(check.unused_count, 'unknown has', 'unknowns have')} no effect on the objective"
    unused += " or the constraints" * (check.constraints is not None)
    return [*check.model.warnings, *[f"{unused}: {', '.join(check.unused)}"] * bool(check.unused_count)]


def _rows_record(rows: RowsCheck) -> dict[str, Any]:
    record = {name: value for name, value in vars(rows).items() if name != "discrepancies"}
    return {**record, "differences": rows.discrepancies._asdict()}


def _constraints(rows: RowsCheck, n: int) -> str:
    kinds = (
        f"{counted(rows.equations, 'equation')} and {counted(rows.rows - rows.equations, 'inequality', 'inequalities')}"
    )
    share = number(100 * rows.nonzeros / max(1, rows.rows * n), 3)
    return f"{kinds}, of which {rows.linear:,} linear; the Jacobian has {counted(rows.nonzeros, 'nonzero')} ({share}%)"


def _integration_record(own: Integrated) -> dict[str, Any]:
    return {**own._asdict(), "states": {state.name: state.shape for state in own.states}}


def _integration(own: Integrated) -> str:
    states = listed(list(map(declared, own.states[:_MAX_LISTED])), len(own.states))
    apart = f", as {own.members:,} independent systems" * (own.members > 1)
    kind = f"stiff, so {own.implicit_steps:,} are implicit" if own.implicit_steps else "not stiff"
    return f"{states}{apart}; at the start {counted(own.steps, 'step')} for a tolerance of {own.tolerance:g}; {kind}"


def _violations(rows: RowsCheck) -> str:
    if not rows.violated:
        return "all the constraints hold"
    worst = f"{rows.worst} the most, by {number(rows.violation, 3)}"
    return f"{rows.violated:,} of {counted(rows.rows, 'row')} violated, {worst}"


def _fixed(model: CompiledModel) -> int:
    return len(model.unknowns.placement.free) - model.objective.n


def _bounded(model: CompiledModel) -> int:
    return int(np.isfinite(model.unknowns.box).any(axis=0).sum())


def _variables(model: CompiledModel) -> str:
    variables = model.problem.variables
    more = f" and {len(variables) - _MAX_LISTED:,} more" * (len(variables) > _MAX_LISTED)
    return ", ".join(map(declared, variables[:_MAX_LISTED])) + more


def _unknowns(model: CompiledModel) -> str:
    bounded = f", {_bounded(model):,} with bounds" if _bounded(model) else ", without bounds"
    return f"{model.objective.n:,}{bounded}" + f"; {_fixed(model):,} more fixed" * bool(_fixed(model))


def _structure(model: CompiledModel) -> str:
    structure, squares = model.objective.structure, model.objective.observations
    traits = ["quadratic" if structure.quadratic else "nonlinear", "with kinks" if structure.kinks else "smooth"]
    return ", ".join(traits + [f"a sum of {counted(squares, 'square')}"] * structure.least_squares)


def _hessian(check: ModelCheck) -> str:
    if (sparsity := check.sparsity) is None:
        return "too large to store, so used through products only" if check.model.objective.n else "empty"
    share = f"{number(100 * sparsity.nonzeros / check.model.objective.n**2, 3)}%"
    text = f"{counted(sparsity.nonzeros, 'nonzero')} ({share}), bandwidth {sparsity.bandwidth:,}"
    low_rank = f", plus a dense part of rank {sparsity.rank}" * bool(sparsity.rank)
    return f"{text}{low_rank}; stored as {check.model.objective.structure.hessian}"


def _agreement(gap: float) -> str:
    if math.isnan(gap):
        return "no differences could be taken near the start"
    if gap <= AGREEMENT:
        return f"agrees with differences, to {gap:.0e}" if gap else "agrees with differences exactly"
    return f"differs from differences by {gap:.0e}; look for a kink, a pole or heavy rounding near the start"
