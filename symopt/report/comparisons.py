"""The report of `symopt compare`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from symopt.analysis.comparison import Contender, performance_ratios
from symopt.analysis.rates import convergence_rate
from symopt.errors import ModelError
from symopt.report.document import Block, Paragraph, Table
from symopt.report.numbers import duration, number
from symopt.report.records import evaluations
from symopt.report.solved import Solved

# By the name of the model. An error is a method's refusal of that model.
Trials = Mapping[str, Mapping[Contender, Solved | ModelError]]

_COSTS: dict[str, Callable[[Solved], float]] = {
    "evaluations": lambda result: result.nfev + result.njev + result.nhev,
    "iterations": lambda result: max(1, result.nit),
    "time": lambda result: result.seconds,
}
_FACTORS = (1, 2, 4, 10)
_HEADER = ("method", "status", "objective", "iterations", "values", "gradients", "Hessians", "time", "observed rate")


def costs_of(trials: Trials, cost: str) -> dict[str, list[float]]:
    def spent(result: Solved | ModelError | None) -> float:
        return _COSTS[cost](result) if result and not isinstance(result, ModelError) and result.success else math.inf

    everyone = dict.fromkeys(contender for runs in trials.values() for contender in runs)
    return {str(contender): [spent(runs.get(contender)) for runs in trials.values()] for contender in everyone}


def comparison_report(trials: Trials, cost: str) -> list[Block]:
    blocks: list[Block] = []
    for name, runs in trials.items():
        header, rows = list(_HEADER), [_row(*run) for run in runs.items()]
        if any(not isinstance(run, ModelError) and run.constraints for run in runs.values()):
            header[3:] = "violation", *header[3:-1]  # the iterates need not descend, so they show no rate
            for row, run in zip(rows, runs.values()):
                row[3:] = "" if isinstance(run, ModelError) else number(run.violation, 2), *row[3:-1]
        blocks += [Paragraph([name], "heading"), Table(header, rows, "llrrrrrr" + "lr"[header[3] == "violation"])]
        if refusals := [f"Refused: {run.message}" for run in runs.values() if isinstance(run, ModelError)]:
            blocks.append(Paragraph(list(dict.fromkeys(refusals)), "quiet"))
    return blocks + _profile(trials, cost) if len(trials) > 1 else blocks


def _rate(result: Solved) -> str | None:
    return (
        str(convergence_rate(result.trace))
        if result.trace and result.status != "unbounded" and not result.constraints
        else None
    )


def _row(contender: Contender, result: Solved | ModelError) -> list[str]:
    if isinstance(result, ModelError):
        return [str(contender), "refused", *[""] * (len(_HEADER) - 2)]
    counts = (f"{count:,}" for count in (result.nit, result.nfev, result.njev, result.nhev))
    return [
        str(contender),
        result.status.value,
        number(result.fun),
        *counts,
        duration(result.seconds),
        _rate(result) or "",
    ]


def _profile(trials: Trials, cost: str) -> list[Block]:
    rows = [
        [name, *(str((ratios <= factor).sum()) for factor in _FACTORS), str((ratios < math.inf).sum())]
        for name, ratios in performance_ratios(costs_of(trials, cost)).items()
    ]
    title = f"Performance profile: how many of the {len(trials)} models were solved within a factor of the least {cost}"
    header = ["method", "best", *(f"{factor}x" for factor in _FACTORS[1:]), "solved"]
    return [Paragraph([title], "heading"), Table(header, rows, "l" + "r" * (len(header) - 1))]


def comparison_record(trials: Trials, cost: str) -> dict[str, Any]:
    runs = [
        {"model": name, **contender._asdict(), **_record(result)}
        for name, results in trials.items()
        for contender, result in results.items()
    ]
    if len(trials) < 2:
        return {"runs": runs}
    return {"runs": runs, "profile": {"cost": cost, "ratios": performance_ratios(costs_of(trials, cost))}}


def _record(result: Solved | ModelError) -> dict[str, Any]:
    if isinstance(result, ModelError):
        return {"status": "refused", "success": False, "message": result.message}
    return {
        "status": result.status.value,
        "success": result.success,
        "message": result.message,
        "objective": result.fun,
        **({"violation": result.violation} if result.constraints else {}),
        "iterations": result.nit,
        "evaluations": evaluations(result),
        "seconds": result.seconds,
        "rate": _rate(result),
    }
