"""`symopt compare`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from symopt.cli import flags
from symopt.cli.streams import Exit, emit, show
from symopt.errors import ModelError

if TYPE_CHECKING:
    from symopt.analysis.comparison import Contender
    from symopt.pipeline.compiled import CompiledModel
    from symopt.report.comparisons import Trials
    from symopt.result import Result

_DATA_SUFFIXES = (".dat", ".csv", ".tsv", ".txt", ".xlsx", ".npy", ".mtx")


@click.command(short_help="Run several methods side by side.")
@click.argument("files", nargs=-1, metavar="MODEL...")
@flags.model_flags
@flags.start_flag
@click.option("--method", "--methods", "methods", multiple=True, metavar="NAMES", help="Such as bfgs,cg; or all.")
@click.option("--linesearch", "--linesearches", "rules", multiple=True, metavar="NAMES", help="Such as wolfe,armijo.")
@flags.stopping_flags
@click.option("--time-limit", type=float, default=10.0, metavar="SECONDS", help="For each run (default 10).")
@click.option(
    "--cost",
    type=click.Choice(["evaluations", "iterations", "time"]),
    default="evaluations",
    help="What the profile of several models measures (default evaluations).",
)
@flags.backend_flag
@flags.plot_flag
@flags.json_flag
def compare(
    files: tuple[str, ...],
    expression: str | None,
    constraints: tuple[str, ...],
    values: tuple[str, ...],
    data: Path | None,
    start: tuple[str, ...],
    methods: tuple[str, ...],
    rules: tuple[str, ...],
    cost: str,
    backend: str,
    plot: Path | None,
    as_json: bool,
    **limits: Any,
) -> Exit:
    """Run each method, with each line search, on each MODEL. Several models also give a performance profile.

    \b
    Example:
      symopt compare problems/valley.opt --method steepest,cg,bfgs --linesearch armijo,wolfe
    """
    from symopt.analysis.comparison import USUAL_METHODS, contenders
    from symopt.cli.drawing import check_plot, draw_comparison
    from symopt.cli.loading import load_model
    from symopt.engines.registry import CONSTRAINED_METHODS, LINESEARCH_NAMES, METHOD_NAMES
    from symopt.report import records
    from symopt.report.comparisons import comparison_record, comparison_report

    if plot:
        check_plot(plot)
    suffixes = [Path(file).suffix.lower() for file in files]
    has_data = len(files) == 2 and suffixes[1] in _DATA_SUFFIXES and suffixes != [".txt", ".txt"]
    groups = [files] if has_data or not files else [(file,) for file in dict.fromkeys(files)]
    models = [load_model(group, expression, constraints, values, data, start, backend) for group in groups]
    is_constrained = any(model.constraints is not None for model, _ in models)
    every_method = (*METHOD_NAMES, *(CONSTRAINED_METHODS if is_constrained else ()))
    field = contenders(_names(methods, every_method) or USUAL_METHODS, _names(rules, LINESEARCH_NAMES))
    if not methods:  # of the usual methods, only those that suit some model
        field = [contender for contender in field if any(contender.objection(model) is None for model, _ in models)]
    trials = _run(models, field, limits)
    if as_json:
        emit(records.as_json(comparison_record(trials, cost)))
    else:
        show(comparison_report(trials, cost))
    if plot:
        draw_comparison(plot, trials, cost)
    solved = [[run for run in runs.values() if not isinstance(run, ModelError)] for runs in trials.values()]
    if any(run.status == "interrupted" for runs in solved for run in runs):
        return Exit.INTERRUPTED
    return Exit.SUCCESS if all(any(run.success for run in runs) for runs in solved) else Exit.UNSOLVED


def _names(given: Sequence[str], everything: Sequence[str]) -> list[str]:
    from symopt.cli.loading import split_list

    return [name for text in given for part in split_list(text) for name in (everything if part == "all" else [part])]


def _run(models: Sequence[tuple[CompiledModel, Any]], field: Sequence[Contender], limits: Mapping[str, Any]) -> Trials:
    """Ctrl-C ends the comparison, with the runs so far."""
    from symopt.analysis.comparison import trial, warm_up
    from symopt.fitting.starts.missing import first_start
    from symopt.report.progress import Progress
    from symopt.result import result_of

    trials: dict[str, dict[Contender, Result | ModelError]] = {}
    starts = [first_start(model, x0, model.options) for model, x0 in models]
    with Progress() as progress:
        for (model, _), start in zip(models, starts):
            runs = trials.setdefault(name := model.name, {})
            warm_up(model.objective, start)
            for contender in field:
                progress.text = f"{name}: {contender}"
                run = runs[contender] = contender.objection(model) or result_of(
                    model, trial(model, contender, start, limits)
                )
                if getattr(run, "status", None) == "interrupted":
                    return trials
    return trials
