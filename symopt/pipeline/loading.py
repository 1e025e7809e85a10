"""From a model's text, or a bare expression, and what the caller gives with it, to a compiled model."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from symopt.data.supplied import as_numbers, as_values
from symopt.data.text import clean_source, read_source
from symopt.errors import ModelError, Source
from symopt.language.check.statements import settable_names
from symopt.language.opt.expression_model import free_names
from symopt.language.opt.parser import parse_expression
from symopt.pipeline.compiled import CompiledModel, build, unknown_parameter
from symopt.pipeline.inputs import ConstraintTexts, ModelInputs, constraint_statements
from symopt.runtime.recursion import with_deep_stack

PathLike = str | os.PathLike[str]


def from_source(
    source: Source, ampl: bool, folder: Path, params: Any, data: PathLike | None, backend: str, constraints: Any = None
) -> CompiledModel:
    other = None if data is None else Path(data)
    if ampl:
        inputs = ModelInputs(source, "ampl", backend=backend, ampl_data=None if other is None else read_source(other))
    else:
        inputs = ModelInputs(source, backend=backend, folder=folder, table=other)
    inputs = inputs._replace(constraints=constraint_texts(constraints))
    known = settable_names(inputs.statements())
    if isinstance(params, Mapping):  # a table may have columns to spare
        for name in params:
            if str(name) not in known:
                raise unknown_parameter(str(name), known)
    return build(inputs._replace(supplied=supplied_values(params, known)))


def constraint_texts(given: Any) -> ConstraintTexts:
    """From one constraint, a sequence of them, or a mapping from names. Each is text or a sympy relation."""
    if given is None:
        return ()
    if isinstance(given, Mapping) and not callable(given.get("fun")):
        pairs: list[tuple[str | None, Any]] = [(str(name), relation) for name, relation in given.items()]
    else:
        is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        pairs = [(None, relation) for relation in (given if is_many else [given])]
    return tuple(
        (name, clean_source(_as_text(relation), f"<constraint {name or number}>"))
        for number, (name, relation) in enumerate(pairs, 1)
    )


def _as_text(relation: Any) -> str:
    if isinstance(relation, str):
        return relation
    if isinstance(relation, bool) or type(relation).__name__ in ("BooleanTrue", "BooleanFalse"):
        raise ModelError(f"a constraint is already {relation}; with sympy, an equation is Eq(left, right), not ==")
    if not hasattr(relation, "free_symbols"):
        kind = type(relation).__name__
        raise ModelError(f"with a written objective, a constraint is text or a sympy relation, not {kind}")
    from symopt.language.opt.from_sympy import as_opt_text

    return ", ".join(
        map(with_deep_stack(as_opt_text), relation.args if type(relation).__name__ == "And" else [relation])
    )


def supplied_values(params: Any, wanted: Collection[str]) -> dict[str, Any]:
    if params is None:
        return {}
    if not hasattr(params, "keys"):
        raise ModelError(f"params must map names to values, and this is {type(params).__name__}")
    return {str(key): as_values(str(key), params[key]) for key in list(params.keys()) if str(key) in wanted}


def from_expression(
    text: str,
    sense: Literal["minimize", "maximize"],
    x0: Any,
    params: Any,
    bounds: Any,
    backend: str,
    constraints: Any = None,
) -> CompiledModel:
    source, x0 = clean_source(text, "<expression>"), getattr(x0, "variables", x0)
    for role, given in (("x0", x0), ("bounds", bounds)):
        if given is not None and not hasattr(given, "keys"):
            example = "{'x': 1.0}" if role == "x0" else "{'x': (0, None)}"
            raise ModelError(f"{role} must map the names of variables to values, such as {example}")
    if x0 is not None:
        x0 = {str(name): as_numbers(f"x0['{name}']", start, allow_infinite=False) for name, start in x0.items()}
    texts = constraint_texts(constraints)
    supplied = supplied_values(params, free_names(parse_expression(source), *constraint_statements(texts)))
    if both := sorted(supplied.keys() & (x0 or {})):
        raise ModelError(f"'{both[0]}' is in both x0 and params")
    return build(ModelInputs(source, sense, supplied, backend, x0=x0, bounds=dict(bounds or {}), constraints=texts))
