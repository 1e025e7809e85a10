"""All that is needed to build a model again: its text and its numbers. This is what a pickle holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from symopt.errors import Source
from symopt.language import syntax
from symopt.language.opt.expression_model import statements_around
from symopt.language.opt.parser import parse_model
from symopt.limits import collector_paused

Language = Literal["opt", "ampl", "minimize", "maximize"]  # the last two are a bare expression


class ModelInputs(NamedTuple):
    source: Source
    language: Language = "opt"
    supplied: Mapping[str, Any] = {}  # float arrays, for params and data columns
    backend: str = "auto"
    folder: Path = Path()  # against which data paths are read
    table: Path | None = None  # to read in place of the file that the model names
    ampl_data: Source | None = None
    x0: Mapping[str, Any] | None = None  # for a bare expression: its variables, as float arrays
    bounds: Mapping[str, Any] = {}
    warnings: tuple[str, ...] = ()

    def path_of(self, statement: syntax.Data) -> Path:
        """A model written on Windows may part its folders with backslashes."""
        return self.table or self.folder / statement.path.replace("\\", "/")

    def statements(self) -> Sequence[syntax.Statement]:
        if self.language in ("opt", "ampl"):
            return _parsed(self.source, self.language, self.ampl_data)
        shapes = None if self.x0 is None else {name: start.shape for name, start in self.x0.items()}
        return statements_around(self.source, self.language == "maximize", shapes, self.supplied)


@lru_cache(maxsize=2)
@collector_paused()
def _parsed(source: Source, language: Language, data: Source | None) -> Sequence[syntax.Statement]:
    if language == "opt":
        return parse_model(source)
    from symopt.language.ampl import parse_ampl

    return parse_ampl(source, data)
