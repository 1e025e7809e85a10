"""`symopt derive`."""

from __future__ import annotations

from pathlib import Path

import click

from symopt.cli import flags
from symopt.cli.files import refuse_to_overwrite, write_text
from symopt.cli.streams import emit

_BY_SUFFIX = {".py": "numpy", ".tex": "latex"}


@click.command(short_help="Print the gradient and the Hessian as text, LaTeX or a numpy module.")
@flags.one_model
@click.option(
    "-f",
    "--format",
    "form",
    type=click.Choice(["text", "latex", "numpy"]),
    help="By default text, or what the ending of --output (.tex, .py) suggests.",
)
@click.option("--no-hessian", is_flag=True, help="Leave the Hessian out of text and LaTeX.")
@click.option("-o", "--output", type=flags.FILE, metavar="FILE", help="Write to this file.")
def derive(
    files: tuple[str, ...],
    expression: str | None,
    constraints: tuple[str, ...],
    values: tuple[str, ...],
    data: Path | None,
    form: str | None,
    no_hessian: bool,
    output: Path | None,
) -> None:
    """Print the exact derivatives of MODEL in its own names, with sums kept as sums.

    The numpy format is a module with value, gradient, hessian and hessp that runs without symopt.
    """
    from symopt.cli.loading import files_read, load_model
    from symopt.export.derivatives import Derivatives
    from symopt.fitting.starts.missing import with_first_start

    model, _ = load_model(files, expression, constraints, values, data, backend="numpy")
    refuse_to_overwrite(output, files_read(model))
    form = form or _BY_SUFFIX.get(output.suffix.lower() if output else "", "text")
    derivatives = Derivatives(with_first_start(model))
    if form == "numpy":
        text = derivatives.numpy()
    elif form == "latex":
        text = f"\\[\n{derivatives.latex(hessian=not no_hessian)}\n\\]"
    else:
        text = derivatives.text(hessian=not no_hessian)
    if output:
        write_text(output, text)
    else:
        emit(text, is_source=form != "text")
