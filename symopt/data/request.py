"""What a `data` statement asks of a file, and how the readers report back."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from symopt.data.columns import Column
from symopt.errors import ModelError, Span

_SHOWN_LENGTH = 40


@dataclass(frozen=True)
class Request:
    file: str
    columns: tuple[Column, ...]
    span: Span
    drop_missing: bool = False
    decimal: str | None = None
    labelled: bool = False  # the last of the columns is read as text
    may_be_labels: Collection[str] = ()  # the columns that are read as text if they hold any
    warnings: list[str] = field(default_factory=list)

    def error(self, message: str, place: str = "", span: Span | None = None) -> ModelError:
        return ModelError(self._located(message, place), span or self.span)

    def warn(self, message: str, place: str = "") -> None:
        self.warnings.append(self._located(message, place))

    def _located(self, message: str, place: str) -> str:
        return f"{self.file}, {place}: {message}" if place else f"{self.file}: {message}"


def shown(text: str) -> str:
    """A cell or a line as a message quotes it."""
    text = str(text)
    return repr(text if len(text) <= _SHOWN_LENGTH else text[: _SHOWN_LENGTH - 3] + "...")
