"""Output files, which are written whole or not at all."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

from symopt.errors import ModelError

Writer = Callable[[BinaryIO], object]


def kind_of(path: Path, kinds: Sequence[str], flag: str) -> str:
    if (kind := path.suffix.lower().removeprefix(".")) not in kinds:
        raise ModelError(f"{flag} takes a file that ends in {', '.join('.' + kind for kind in kinds)}, not '{path}'")
    return kind


def refuse_to_overwrite(output: Path | None, inputs: Iterable[Path]) -> None:
    for source in inputs if output else ():
        with contextlib.suppress(OSError):
            if os.path.samefile(str(output), source):
                raise ModelError(f"'{output}' is an input of this model; write to another file")


def write_text(path: Path, text: str) -> None:
    write_whole(path, lambda file: file.write((text.removesuffix("\n") + "\n").encode(errors="backslashreplace")))


def write_whole(path: Path, write: Writer) -> None:
    try:
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            with path.open("wb") as file:
                write(file)
        else:
            _replace(Path(os.path.realpath(path)), write)
    except OSError as error:
        raise ModelError(f"cannot write '{path}': {error.strerror or error}") from None


def _replace(path: Path, write: Writer) -> None:
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = path.with_name(f".symopt-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                draft.chmod(stat.S_IMODE(path.stat().st_mode))
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
