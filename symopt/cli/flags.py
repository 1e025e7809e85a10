"""The arguments and flags that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]
FILE = click.Path(path_type=Path, readable=False)


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


addition_flags = _together(
    click.option("--subject-to", "constraints", multiple=True, metavar="TEXT", help="Add a constraint: 'x + y <= 1'."),
    click.option(
        "--set", "values", multiple=True, metavar="NAME=VALUE", help="Give a parameter a value: n=1000, 'c=[1, 2]'."
    ),
)
model_flags = _together(
    click.option("-e", "--expression", metavar="TEXT", help="An expression, or a whole model, in place of a file."),
    addition_flags,
    click.option("--data", type=FILE, metavar="FILE", help="A table in place of the model's own, or an AMPL .dat."),
)
one_model = _together(click.argument("files", nargs=-1, metavar="MODEL [DATA]"), model_flags)
start_flag = click.option(
    "--start", multiple=True, metavar="NAME=VALUE|FILE", help="Where to start: x=1, 'x[3]=1', or a saved result.json."
)
backend_flag = click.option(
    "--backend", type=click.Choice(["auto", "numpy", "native"]), default="auto", help="What evaluates the model."
)
stopping_flags = _together(
    click.option("--gtol", type=float, help="Stop when no element of the projected gradient is larger."),
    click.option("--max-iter", type=int, metavar="N", help="Stop after this many iterations."),
)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the report.")
plot_flag = click.option("--plot", type=FILE, metavar="FILE", help="Draw to a .png, .svg or .pdf file.")


inference_flags = _together(
    click.option("--intervals", is_flag=True, help="Give profile intervals for the variables of a fit."),
    click.option(
        "--predict",
        multiple=True,
        metavar="NAME=VALUES|FILE",
        help="The fit and its bands at 't=[1, 2]', or at a table's rows.",
    ),
    click.option("--level", type=float, default=0.95, help="Of intervals and bands (default 0.95)."),
)
run_flags = _together(
    click.option(
        "--time-limit", type=float, metavar="SECONDS", help="Stop after this long, with the best point so far."
    ),
    click.option("--ode-tol", type=float, metavar="TOL", help="For differential equations (default 1e-10)."),
    click.option("--seed", type=int, metavar="N", help="For drawing starts (default 0)."),
    click.option("--by", metavar="COLUMN", help="Solve once for each group of rows that share a label in this column."),
    click.option("--jobs", type=int, metavar="N", help="Processes for many solves (default: all cores, if it pays)."),
)
output_flags = _together(
    plot_flag,
    click.option("-o", "--output", type=FILE, metavar="FILE", help="Save the result as .json, .csv or .npz."),
    json_flag,
)
