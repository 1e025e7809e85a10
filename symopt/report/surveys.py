"""The report of `symopt check`."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from symopt.analysis.differences import AGREEMENT
from symopt.analysis.survey import Survey
from symopt.errors import counted
from symopt.model import Model
from symopt.report.document import Block, Paragraph, Table
from symopt.report.numbers import number
from symopt.report.variables import declared

_MAX_LISTED = 8


def survey_report(survey: Survey) -> list[Block]:
    model = survey.model
    start = f"objective {number(survey.value)}, largest slope {number(survey.slope, 3)}"
    answer = {True: "yes", False: "no", None: "unknown"}[survey.convexity.holds]
    rows = [
        ("variables", _variables(model)),
        ("unknowns", _unknowns(model)),
        ("structure", _structure(model)),
        ("Hessian", _hessian(survey)),
        ("concave" if model.maximizes else "convex", f"{answer}: {survey.convexity.reason}"),
        ("at the start", start + " (after a small step into the domain)" * survey.is_moved),
        ("gradient check", _agreement(survey.discrepancies.gradient)),
        ("Hessian check", _agreement(survey.discrepancies.hessian)),
        ("auto would use", survey.method),
        ("back end", model.backend),
    ]
    sense = "maximize" if model.maximizes else "minimize"
    title = f"{model._recipe.source.name} is a valid model: {sense} over {counted(model.n, 'unknown')}."
    blocks: list[Block] = [Paragraph([title], "good"), Table((), rows, "ll")]
    warnings = [f"Warning: {warning}" for warning in _warnings(survey)]
    return [*blocks, Paragraph(warnings, "warning")] if warnings else blocks


def survey_record(survey: Survey) -> dict[str, Any]:
    model, structure = survey.model, survey.model.structure
    return {
        "unknowns": model.n,
        "variables": {variable.name: variable.shape for variable in model._built.problem.variables},
        "fixed": _fixed(model),
        "bounded": _bounded(model),
        "maximize": model.maximizes,
        **{name: getattr(structure, name) for name in ("quadratic", "least_squares", "kinks")},
        "hessian": {"form": structure.hessian, **(dataclasses.asdict(survey.sparsity) if survey.sparsity else {})},
        "convex": survey.convexity.holds,
        "start": {"objective": survey.value, "gradient_norm": survey.slope},
        "differences": survey.discrepancies._asdict(),
        "unused": survey.unused_count,
        "method": survey.method,
        "backend": model.backend,
        "warnings": _warnings(survey),
    }


def _warnings(survey: Survey) -> list[str]:
    unused = f"{counted(survey.unused_count, 'unknown has', 'unknowns have')} no effect on the objective"
    return [*survey.model._built.warnings, *[f"{unused}: {', '.join(survey.unused)}"] * bool(survey.unused_count)]


def _fixed(model: Model) -> int:
    return len(model._built.unknowns.placement.free) - model.n


def _bounded(model: Model) -> int:
    return int(np.isfinite(model.bounds).any(axis=0).sum())


def _variables(model: Model) -> str:
    variables = model._built.problem.variables
    more = f" and {len(variables) - _MAX_LISTED:,} more" * (len(variables) > _MAX_LISTED)
    return ", ".join(map(declared, variables[:_MAX_LISTED])) + more


def _unknowns(model: Model) -> str:
    bounded = f", {_bounded(model):,} with bounds" if _bounded(model) else ", without bounds"
    return f"{model.n:,}{bounded}" + f"; {_fixed(model):,} more fixed" * bool(_fixed(model))


def _structure(model: Model) -> str:
    structure, squares = model.structure, model._built.objective.observations
    traits = ["quadratic" if structure.quadratic else "nonlinear", "with kinks" if structure.kinks else "smooth"]
    return ", ".join(traits + [f"a sum of {counted(squares, 'square')}"] * structure.least_squares)


def _hessian(survey: Survey) -> str:
    if (sparsity := survey.sparsity) is None:
        return "too large to store, so used through products only" if survey.model.n else "empty"
    share = f"{number(100 * sparsity.nonzeros / survey.model.n**2, 3)}%"
    text = f"{counted(sparsity.nonzeros, 'nonzero')} ({share}), bandwidth {sparsity.bandwidth:,}"
    low_rank = f", plus a dense part of rank {sparsity.rank}" * bool(sparsity.rank)
    return f"{text}{low_rank}; stored as {survey.model.structure.hessian}"


def _agreement(gap: float) -> str:
    if math.isnan(gap):
        return "no differences could be taken near the start"
    if gap <= AGREEMENT:
        return f"agrees with differences, to {gap:.0e}" if gap else "agrees with differences exactly"
    return f"differs from differences by {gap:.0e}; look for a kink, a pole or heavy rounding near the start"
