"""The report of a solve: the verdict, the variables, and then the evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from symopt.engines.outcome import Iteration
from symopt.engines.state import Status
from symopt.errors import counted
from symopt.pipeline.unknowns import Unknowns
from symopt.report.constraints import Standing, constraints_report
from symopt.report.document import Block, Paragraph, Table
from symopt.report.findings import Findings, derived_figures
from symopt.report.fits import (
    dates_lines,
    is_exact,
    objective_name,
    prediction_table,
    rivals_report,
    search_lines,
    statistics_lines,
)
from symopt.report.numbers import duration, number
from symopt.report.solved import Solved
from symopt.report.variables import Elements, variables_table

if TYPE_CHECKING:
    from symopt.batch.minima import Minimum

_VERDICTS = {
    Status.OPTIMAL: "Optimal: this is a local {optimum}.",
    Status.STATIONARY: "Stationary: no better point was found nearby, but a strict {optimum} is not proved.",
    Status.SADDLE: "Not solved: this point is level but is no {optimum}, and the method cannot leave it.",
    Status.UNBOUNDED: "Unbounded: the solve ran away, and no {optimum} was found.",
    Status.INFEASIBLE: "Infeasible: no point was found that meets all the constraints.",
    Status.STALLED: "Not solved: progress stalled at a point that is not shown to be a {optimum}.",
    Status.ITERATION_LIMIT: "Not solved: the iteration limit was reached. This is the best point so far.",
    Status.TIME_LIMIT: "Not solved: the time limit was reached. This is the best point so far.",
    Status.INTERRUPTED: "Interrupted. This is the best point so far.",
}
_GLOBAL_VERDICTS = {
    Status.OPTIMAL: "Optimal: this is the global {optimum}.",
    Status.STATIONARY: "Stationary: this is a global {optimum}, though other points may be as good.",
    Status.INFEASIBLE: "Infeasible: no point meets all the constraints.",
}
_MAX_MINIMA = 10
_MAX_COORDINATES = 4


class Goal(NamedTuple):
    maximize: bool
    is_system: bool  # there are only constraints to meet
    is_global: bool  # the verdict is proved for the whole region


def result_report(
    result: Solved, unknowns: Unknowns, goal: Goal, standing: Standing | None, findings: Findings
) -> list[Block]:
    fit = result.fit
    noisy = fit if fit and not is_exact(fit, result) else None
    objective_digits, digits = findings.digits(result)
    elements = Elements.at(unknowns, result.x, noisy)._replace(ends=findings.ends(), digits=digits)
    is_infeasible = result.status is Status.INFEASIBLE  # then the message is the answer
    figures = [(objective_name(findings), number(result.fun, objective_digits))] * (not goal.is_system)
    figures += [("violation", number(result.violation, 3))] * (standing is not None and not result.success)
    blocks: list[Block] = [
        Paragraph(
            [_verdict(result.status, goal), *[result.message] * is_infeasible], "good" if result.success else "bad"
        ),
        *[Table((), figures, "ll")] * bool(figures),
        variables_table(unknowns.variables, elements, derived_figures(result, findings), findings.level),
    ]
    if lines := [*(statistics_lines(noisy, unknowns, findings.is_fit) if noisy else ()), *dates_lines(findings)]:
        blocks.append(Paragraph(lines))
    blocks += [prediction_table(own, findings.level) for own in findings.predictions]
    if standing is not None:
        blocks += constraints_report(standing, result.success, not goal.is_system)
    if result.minima and findings.search is not None:
        blocks += rivals_report(result.minima, unknowns)
    elif result.minima:
        blocks += _minima(result.minima, unknowns, goal.maximize)
    if warnings := result.warnings:
        blocks.append(Paragraph([f"Warning: {warning}" for warning in warnings], "warning"))
    return [
        *blocks,
        Paragraph([*search_lines(findings), *[result.message] * (not is_infeasible), _effort(result)], "quiet"),
    ]


def _verdict(status: Status, goal: Goal) -> str:
    if goal.is_system and status.success:
        return "Solved: all the constraints hold."
    optimum = "solution" if goal.is_system else "maximum" if goal.maximize else "minimum"
    return (_GLOBAL_VERDICTS if goal.is_global else _VERDICTS)[status].format(optimum=optimum)


def _effort(result: Solved) -> str:
    counts = [counted(result.nit, "iteration"), counted(result.nfev, "value"), counted(result.njev, "gradient")]
    counts += [counted(result.nhev, "Hessian evaluation")] * bool(result.nhev)
    return f"Method {result.method}: {', '.join(counts)}, {duration(result.seconds)}."


def _minima(minima: Sequence[Minimum], unknowns: Unknowns, maximize: bool) -> list[Block]:
    shown = range(min(len(unknowns.start), _MAX_COORDINATES))
    rows = [
        [number(minimum.fun), f"{minimum.count:,}", *(number(minimum.x[k], 6) for k in shown)]
        for minimum in minima[:_MAX_MINIMA]
    ]
    rows += [[f"... and {len(minima) - _MAX_MINIMA:,} more"]] * (len(minima) > _MAX_MINIMA)
    kind = ("distinct maximum", "distinct maxima") if maximize else ("distinct minimum", "distinct minima")
    found = f"{counted(sum(minimum.count for minimum in minima), 'start')} led to {counted(len(minima), *kind)}:"
    header = ["objective", "starts", *map(unknowns.label, shown)]
    return [Paragraph([found]), Table(header, rows, "r" * len(header))]


def trace_table(trace: Sequence[Iteration]) -> Table:
    def short(value: float) -> str:
        return "" if math.isnan(value) else f"{value:.2e}"

    searched = any(not math.isnan(row.step_length) for row in trace)
    violated = any(row.violation for row in trace)
    header = [
        "iteration",
        "objective",
        *["violation"] * violated,
        "gradient",
        "step",
        *["step length"] * searched,
        "values",
    ]
    rows = [
        [
            str(row.nit),
            f"{row.fun:.11e}",
            *[short(row.violation)] * violated,
            short(row.gradient_norm),
            short(row.step_norm) if row.nit else "",
        ]
        + [short(row.step_length)] * searched
        + [str(row.nfev)]
        for row in trace
    ]
    return Table(header, rows, "r" * len(header))
