"""`symopt solve`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from symopt.cli import flags
from symopt.cli.streams import Exit


@click.command(short_help="Find a minimum or a maximum, and say what was found.")
@flags.one_model
@flags.start_flag
@click.option(
    "--method", metavar="NAME", help="auto (the default), newton, 'lbfgs(memory=20)', lm, interior-point, ..."
)
@click.option("--linesearch", metavar="NAME", help="wolfe, armijo, exact, 'armijo(sigma=0.1)', ...")
@click.option("--preconditioner", metavar="NAME", help="jacobi or factor.")
@flags.stopping_flags
@click.option("--starts", type=int, metavar="N", help="Search from N starts, and list the distinct optima.")
@flags.run_flags
@flags.inference_flags
@flags.backend_flag
@click.option("--trace", is_flag=True, help="Show every iteration.")
@flags.output_flags
def solve(
    files: tuple[str, ...],
    expression: str | None,
    constraints: tuple[str, ...],
    values: tuple[str, ...],
    data: Path | None,
    start: tuple[str, ...],
    backend: str,
    **rest: Any,
) -> Exit:
    """Solve MODEL: a .opt file, an AMPL .mod file, or - for standard input.

    \b
    Examples:
      symopt solve problems/decay.opt --plot fit.png
      symopt solve -e "(x^2 + y - 11)^2 + (x + y^2 - 7)^2" --starts 20
      symopt solve -e "x + y" --subject-to "x^2 + y^2 <= 1"
    """
    from symopt.cli.loading import load_model, parameters
    from symopt.cli.run import Run

    run = Run(**rest)
    return run.solve(*load_model(files, expression, constraints, values, data, start, backend), parameters(values))
