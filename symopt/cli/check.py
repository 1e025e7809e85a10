"""`symopt check`."""

from __future__ import annotations

from pathlib import Path

import click

from symopt.cli import flags
from symopt.cli.streams import emit, show


@click.command(short_help="Describe a model without solving it.")
@flags.one_model
@flags.start_flag
@flags.backend_flag
@flags.json_flag
def check(
    files: tuple[str, ...],
    expression: str | None,
    constraints: tuple[str, ...],
    values: tuple[str, ...],
    data: Path | None,
    start: tuple[str, ...],
    backend: str,
    as_json: bool,
) -> None:
    """Describe MODEL: its size, structure, Hessian sparsity and convexity, its value at the start, its derivatives
    against differences, any unused variables, and the method that would be used."""
    from symopt.analysis.check import check_model
    from symopt.cli.loading import load_model
    from symopt.fitting.starts.missing import first_start
    from symopt.report import records
    from symopt.report.checks import check_record, check_report

    model, x0 = load_model(files, expression, constraints, values, data, start, backend)
    found = check_model(model, first_start(model, x0, model.options))
    if as_json:
        emit(records.as_json(check_record(found)))
    else:
        show(check_report(found))
