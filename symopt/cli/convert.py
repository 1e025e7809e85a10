"""`symopt convert`."""

from __future__ import annotations

from pathlib import Path

import click

from symopt.cli.files import refuse_to_overwrite, write_text
from symopt.cli.flags import FILE
from symopt.cli.streams import emit


@click.command(short_help="Print an AMPL model as .opt text.")
@click.argument("files", nargs=-1, required=True, metavar="MODEL.mod [DATA.dat]")
@click.option("--data", type=FILE, metavar="FILE", help="An AMPL .dat file.")
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write to this file.")
def convert(files: tuple[str, ...], data: Path | None, output: Path | None) -> None:
    """Print an AMPL model, with its data, in the .opt language. Sums stay sums. - reads standard input."""
    from symopt.cli.loading import data_file, read_model
    from symopt.data.text import read_source
    from symopt.language.ampl import parse_ampl
    from symopt.language.opt.printer import format_model

    if Path(files[0]).suffix.lower() == ".opt":
        raise click.UsageError(f"'{files[0]}' is in the .opt language already; convert reads AMPL.")
    data = data_file(files, data)
    refuse_to_overwrite(output, [Path(files[0]), *filter(None, [data])])
    text = format_model(parse_ampl(read_model(files[0]), read_source(data) if data else None))
    if output:
        write_text(output, text)
    else:
        emit(text, is_source=True)
