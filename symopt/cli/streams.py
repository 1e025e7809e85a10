"""Standard output and standard error, which may be closed, full, or unable to show every character."""

from __future__ import annotations

import codecs
import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterable
from enum import IntEnum
from typing import TextIO

from symopt.errors import ModelError
from symopt.report.document import Block, printable
from symopt.report.plain import as_text, toned_lines
from symopt.report.progress import is_terminal

_STYLES = {"good": "bold green", "bad": "bold red", "warning": "yellow", "quiet": "dim", "heading": "bold", "plain": ""}
_STAND_INS = {"±": "+/-", "∂": "d", "²": "2", "×": "x", "−": "-", "·": "*", "≤": "<=", "≥": ">=", "∞": "inf", "é": "e"}


class Exit(IntEnum):
    SUCCESS = 0
    UNSOLVED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def prepare_streams() -> None:
    codecs.register_error("symopt", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="symopt")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _STAND_INS.get(character) or character.encode("ascii", "backslashreplace").decode(), error.start + 1


def show(blocks: Iterable[Block]) -> None:
    """Print a report, in colour on a terminal."""
    if not is_terminal(sys.stdout):
        emit(as_text(blocks))
        return
    from rich.console import Console
    from rich.text import Text

    console, styled = Console(), not os.environ.get("NO_COLOR")
    lines = [Text(line, _STYLES[tone] if styled else "") for line, tone in toned_lines(blocks, console.width)]
    console.print(Text("\n").join(lines), soft_wrap=True)


def emit(text: str, is_source: bool = False) -> None:
    """Print a result. Source code is written in UTF-8 whatever the locale, since stand-ins would break it."""
    if sys.stdout is None:
        return
    try:
        if is_source and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        print(text.removesuffix("\n"), flush=True)
    except OSError as error:
        _abandon(sys.stdout)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the reader has seen enough; the second is Windows's word
            raise ModelError(f"cannot write to standard output: {error.strerror}") from None


def complain(message: str) -> None:
    if sys.stderr is None:
        return
    try:
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def _abandon(stream: TextIO) -> None:
    """Python flushes the stream again at exit, and must not fail there."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
