"""From a model's text, or a bare expression, and what the caller gives with it, to a compiled model."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal

from symopt.data.supplied import as_numbers
from symopt.data.text import clean_source, read_source
from symopt.errors import ModelError, Source
from symopt.language.check.statements import settable_names
from symopt.language.opt.expression_model import free_names
from symopt.language.opt.parser import parse_expression
from symopt.pipeline.compiled import CompiledModel, build, unknown_parameter
from symopt.pipeline.inputs import ModelInputs

PathLike = str | os.PathLike[str]


def from_source(
    source: Source, ampl: bool, folder: Path, params: Any, data: PathLike | None, backend: str
) -> CompiledModel:
    other = None if data is None else Path(data)
    if ampl:
        inputs = ModelInputs(source, "ampl", backend=backend, ampl_data=None if other is None else read_source(other))
    else:
        inputs = ModelInputs(source, backend=backend, folder=folder, table=other)
    known = settable_names(inputs.statements())
    if isinstance(params, Mapping):  # a table may have columns to spare
        for name in params:
            if str(name) not in known:
                raise unknown_parameter(str(name), known)
    return build(inputs._replace(supplied=_numbers(params, known)))


def _numbers(params: Any, wanted: Collection[str]) -> dict[str, Any]:
    if params is None:
        return {}
    if not hasattr(params, "keys"):
        raise ModelError(f"params must map names to values, and this is {type(params).__name__}")
    return {str(key): as_numbers(str(key), params[key]) for key in list(params.keys()) if str(key) in wanted}


def from_expression(
    text: str, sense: Literal["minimize", "maximize"], x0: Any, params: Any, bounds: Any, backend: str
) -> CompiledModel:
    source, x0 = clean_source(text, "<expression>"), getattr(x0, "variables", x0)
    for role, given in (("x0", x0), ("bounds", bounds)):
        if given is not None and not hasattr(given, "keys"):
            example = "{'x': 1.0}" if role == "x0" else "{'x': (0, None)}"
            raise ModelError(f"{role} must map the names of variables to values, such as {example}")
    if x0 is not None:
        x0 = {str(name): as_numbers(f"x0['{name}']", start, allow_infinite=False) for name, start in x0.items()}
    supplied = _numbers(params, free_names(parse_expression(source)))
    if both := sorted(supplied.keys() & (x0 or {})):
        raise ModelError(f"'{both[0]}' is in both x0 and params")
    return build(ModelInputs(source, sense, supplied, backend, x0=x0, bounds=dict(bounds or {})))
