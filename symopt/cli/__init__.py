"""The command line. A command imports what it needs when it runs, so that `--help` answers at once."""

from __future__ import annotations

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from symopt import __version__
from symopt.cli.check import check
from symopt.cli.compare import compare
from symopt.cli.convert import convert
from symopt.cli.derive import derive
from symopt.cli.fit import fit
from symopt.cli.solve import solve
from symopt.cli.streams import Exit, complain, prepare_streams
from symopt.errors import ModelError

_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


@click.group(
    commands=[solve, fit, check, derive, compare, convert],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 success, 1 no solution found, 2 bad input, 130 interrupted.",
)
@click.version_option(__version__, prog_name="symopt")
def commands() -> None:
    """Write an objective as mathematics; get exact derivatives, its minimum and an honest verdict.

    \b
    Try:  symopt solve -e "100*(y - x^2)^2 + (1 - x)^2"
          symopt fit table.csv "y ~ a*exp(-k*t)"
    """


def main() -> NoReturn:
    # Importing sympy and scipy makes many objects and no garbage, and searching them takes a fifth of a short run.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    prepare_streams()
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run one command, and give its exit status."""
    try:
        return int(commands.main(list(arguments), "symopt", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
    except ModelError as error:
        complain(f"Error: {error}")
    except MemoryError:
        complain("Error: there is not enough memory for this model")
    except (click.Abort, KeyboardInterrupt):
        complain("Interrupted.")
        return Exit.INTERRUPTED
    return Exit.BAD_INPUT
