"""`symopt fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from symopt.cli import flags
from symopt.cli.streams import Exit


@click.command(short_help="Fit a formula to a table, with no starting values.")
@click.argument("table", metavar="TABLE")
@click.argument("formulas", nargs=-1, required=True, metavar="FORMULA...")
@flags.inference_flags
@flags.output_flags
@flags.start_flag
@flags.addition_flags
@click.option("--drop-missing", is_flag=True, help="Leave out rows with a missing or damaged cell.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, where the table leaves it in doubt.")
@click.option("--dates", metavar="TEXT", help="How dates are read and counted: dmy, hours, 'days since 2024-01-01'.")
@flags.stopping_flags
@flags.run_flags
@flags.backend_flag
def fit(
    table: str,
    formulas: tuple[str, ...],
    constraints: tuple[str, ...],
    values: tuple[str, ...],
    start: tuple[str, ...],
    backend: str,
    **rest: Any,
) -> Exit:
    """Fit FORMULA to the columns of TABLE, a text table or an Excel workbook. The other names are the variables.
    Several formulas make one joint fit.

    \b
    Examples:
      symopt fit problems/decay.csv "y ~ a*exp(-k*t)" --plot fit.png
      symopt fit problems/decay.csv "y ~ a*exp(-k*t); let half_life = log(2)/k" --intervals
      symopt fit problems/decay.csv "y ~ normal(a*exp(-k*t), 0.03)" --predict "t=[0, 5]"
    """
    from symopt.cli.loading import given_starts, parameters
    from symopt.cli.run import Run
    from symopt.pipeline.formulas import from_formulas

    if "~" in table and not Path(table).exists() and not any("~" in formula for formula in formulas):
        raise click.UsageError("The table comes first, and then the formula.")
    reading = {name: rest.pop(name) for name in ("drop_missing", "decimal", "dates")}
    run, params = Run(**rest), parameters(values)
    model = from_formulas(formulas, table, params, None, constraints, backend, reading)
    return run.solve(model, given_starts(start) or None, params)
