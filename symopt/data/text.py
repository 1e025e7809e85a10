"""From a file as an editor or a spreadsheet saved it to text with `\\n` line ends."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path
from typing import NamedTuple

from symopt.errors import ModelError, Source, Span, did_you_mean
from symopt.runtime import limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich text (RTF) document",
    b"\x1f\x8b": "compressed with gzip",
    b"\x93NUMPY": "a numpy array",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_LINE_ENDS = ("\r", "\x85", "\u2028", "\u2029", "\x0b", "\x0c")
_PROBE = 4096
_CHUNK = 2**24

# Each byte that is not UTF-8, as Python escapes it, to its meaning in Windows-1252.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Decoded(NamedTuple):
    text: str
    guessed: bool  # the file is not Unicode, so its code page was assumed


def read_source(path: Path) -> Source:
    """The model in the file `path`."""
    return decode_source(read_bytes(path, limits.MAX_MODEL_BYTES), str(path))


def decode_source(raw: bytes, name: str) -> Source:
    """The model in `raw`. A caller that reads a stream need take no more than MAX_MODEL_BYTES + 1 bytes."""
    _check_size(len(raw), limits.MAX_MODEL_BYTES, name)
    return Source(decode(raw, name).text, name)


def clean_source(text: str, name: str) -> Source:
    """The model in a Python string."""
    _check_size(len(text), limits.MAX_MODEL_BYTES, name)
    return Source(normalise(text), name)


def read_bytes(path: Path, limit: int, span: Span | None = None) -> bytes:
    """The whole of a file, pipe or device, unless that is more than `limit` bytes."""
    try:
        with path.open("rb") as file:
            stated = os.fstat(file.fileno()).st_size
            _check_size(stated, limit, str(path), span)
            chunks = [file.read(stated)] if stated else []
            size = sum(map(len, chunks))
            while size <= limit and (chunk := file.read(_CHUNK if chunks and not stated else _PROBE)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, ValueError) as error:
        if isinstance(error, ModelError):
            raise
        raise ModelError(_why_unreadable(path, error), span) from None
    _check_size(size, limit, str(path), span)
    return b"".join(chunks)


def decode(raw: bytes, name: str, span: Span | None = None) -> Decoded:
    """Text in any Unicode encoding, or else in Windows-1252, the commonest legacy code page."""
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            raise ModelError(f"'{name}' is {kind}, not plain text", span)
    encoding = _wide_encoding(raw) or "utf-8"
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ModelError(f"'{name}' is binary, or {encoding} text damaged at byte {error.start}", span) from None
        # Byte by byte, because files that two editors have touched mix the two encodings.
        text, guessed = raw.decode("utf-8", "surrogateescape").translate(_WESTERN), True
    text = normalise(text)
    if len(_CONTROL.findall(text, 0, _PROBE)) > 1 + min(len(text), _PROBE) // 50:
        raise ModelError(f"'{name}' is a binary file, not plain text", span)
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise ModelError(f"'{name}' is binary or damaged: line {line} holds a zero byte", span)
    return Decoded(text, guessed)


def normalise(text: str) -> str:
    """Without byte-order marks (joined files have several) or DOS's end-of-file mark, and with `\\n` line ends."""
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        # Python's csv module writes \r\r\n to a file opened in text mode on Windows.
        text = text.replace("\r\n", "\n")
        text = text.replace("\r\n", "\n") if "\r" in text else text
    for line_end in _LINE_ENDS:
        if line_end in text:
            text = text.replace(line_end, "\n")
    return text


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, from its mark or else from where the zero bytes of its ASCII characters fall."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:_PROBE]
    if len(head) < 2 or 0 not in head:
        return None
    zeros = [head[offset::4].count(0) / max(1, len(head[offset::4])) for offset in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.3 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _check_size(size: int, limit: int, name: str, span: Span | None = None) -> None:
    if size > limit:
        raise ModelError(f"'{name}' is larger than the limit of {limit / 2**20:,.0f} MiB", span)


def _why_unreadable(path: Path, error: Exception) -> str:
    if os.path.isdir(path):
        return f"'{path}' is a directory, not a file"
    if isinstance(error, FileNotFoundError):
        return f"the file '{path}' does not exist{did_you_mean(path.name, _neighbours(path))}"
    return f"cannot read {str(path)!r}: {getattr(error, 'strerror', None) or error}"


def _neighbours(path: Path) -> list[str]:
    try:
        return os.listdir(path.parent)
    except OSError:
        return []
