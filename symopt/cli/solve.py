"""`symopt solve`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from symopt.cli import flags
from symopt.cli.files import kind_of, refuse_to_overwrite, write_text, write_whole
from symopt.cli.streams import Exit, emit, show

if TYPE_CHECKING:
    from symopt.pipeline.compiled import CompiledModel
    from symopt.result import Result


@click.command(short_help="Find a minimum or a maximum, and say what was found.")
@flags.one_model
@flags.start_flag
@click.option(
    "--method", metavar="NAME", help="auto (the default), newton, 'lbfgs(memory=20)', lm, interior-point, ..."
)
@click.option("--linesearch", metavar="NAME", help="wolfe, armijo, exact, 'armijo(sigma=0.1)', ...")
@click.option("--preconditioner", metavar="NAME", help="jacobi or factor.")
@flags.stopping_flags
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop after this long, with the best point so far.")
@click.option("--starts", type=int, metavar="N", help="Search from N starts, and list the distinct optima.")
@click.option("--seed", type=int, metavar="N", help="For drawing the starts (default 0).")
@click.option("--by", metavar="COLUMN", help="Solve once for each group of rows that share a label in this column.")
@click.option("--jobs", type=int, metavar="N", help="Processes for --starts and --by (default: all cores, if it pays).")
@flags.backend_flag
@click.option("--trace", is_flag=True, help="Show every iteration.")
@flags.plot_flag
@click.option("-o", "--output", type=flags.FILE, metavar="FILE", help="Save the result as .json, .csv or .npz.")
@flags.json_flag
def solve(
    files: tuple[str, ...],
    expression: str | None,
    constraints: tuple[str, ...],
    values: tuple[str, ...],
    data: Path | None,
    start: tuple[str, ...],
    backend: str,
    by: str | None,
    trace: bool,
    plot: Path | None,
    output: Path | None,
    as_json: bool,
    **settings: Any,
) -> Exit:
    """Solve MODEL: a .opt file, an AMPL .mod file, or - for standard input.

    \b
    Examples:
      symopt solve problems/decay.opt --plot fit.png
      symopt solve -e "(x^2 + y - 11)^2 + (x + y^2 - 7)^2" --starts 20
      symopt solve -e "x + y" --subject-to "x^2 + y^2 <= 1"
    """
    from symopt.cli.loading import files_read, load_model, parameters

    if by is not None and (trace or plot):
        raise click.UsageError("--trace and --plot show one solve, and cannot be used with --by.")
    if output:
        kind_of(output, ("json", "csv") if by else ("json", "csv", "npz"), "--output")
    if plot:
        from symopt.cli.drawing import check_plot

        check_plot(plot)
    model, x0 = load_model(files, expression, constraints, values, data, start, backend)
    refuse_to_overwrite(output, files_read(model))
    if by is not None:
        from symopt.cli.groups import solve_groups

        return solve_groups(model, by, parameters(values), x0, settings, output, as_json)
    trace = trace or bool(model.options.get("trace"))
    settings = model.settings({**settings, "trace": trace or plot is not None})
    result = _watched(model, x0, settings)
    try:
        _print(result, trace, as_json)
    finally:  # a failure to print must not cost the user the file too
        if output:
            _save(output, result, trace)
    if plot:
        from symopt.cli.drawing import draw_result

        draw_result(plot, result, settings.get("linesearch"))
    if result.status == "interrupted":
        return Exit.INTERRUPTED
    return Exit.SUCCESS if result.success else Exit.UNSOLVED


def _watched(model: CompiledModel, x0: Any, settings: dict[str, Any]) -> Result:
    from symopt.cli.progress import Progress
    from symopt.result import solved

    with Progress() as progress:
        if progress.is_shown and "starts" not in settings:
            settings["callback"] = progress.iteration
        return solved(model, x0, settings, progress.runs)


def _print(result: Result, trace: bool, as_json: bool) -> None:
    from symopt.report import records
    from symopt.report.results import trace_table
    from symopt.result import report_of

    if as_json:
        emit(records.as_json(records.result_record(result, trace)))
    else:
        show([trace_table(result.trace), *report_of(result)] if trace and result.trace else report_of(result))


def _save(output: Path, result: Result, trace: bool) -> None:
    from symopt.report import exports, records
    from symopt.result import standing_of, unknowns_of

    if (kind := output.suffix.lower()) == ".json":
        write_text(output, records.as_json(records.result_record(result, trace)))
    elif kind == ".csv":
        write_whole(output, lambda file: exports.write_csv(file, result, unknowns_of(result), standing_of(result)))
    else:
        write_whole(output, lambda file: exports.write_npz(file, result))
