"""The ways in: `load`, `loads`, `minimize` and `maximize`."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal

from symopt.errors import ModelError, Source, did_you_mean
from symopt.language.check import settable_names
from symopt.language.expression_model import free_names
from symopt.language.parser import parse_expression
from symopt.language.supplied import as_numbers
from symopt.language.text import clean_source, read_source
from symopt.model import Model, unknown_parameter
from symopt.options import KEYWORDS
from symopt.recipe import Recipe, build
from symopt.result import Result

Backend = Literal["auto", "numpy", "native"]
PathLike = str | os.PathLike[str]
_FROM_SCIPY = {
    "tol": "; none is needed, but there is gtol",
    "options": "; pass max_iter, gtol and the like directly",
    "args": "; use params",
    "jac": ", whose derivatives are exact already",
    "constraints": "; only bounds are supported",
}


def load(path: PathLike, params: Any = None, *, data: PathLike | None = None, backend: Backend = "auto") -> Model:
    """Read a `.opt` file, or an AMPL `.mod` file.

    `params` gives values to parameters and data columns, by name. `data` is a table to read in place of the one that
    the model names, or an AMPL `.dat` file.
    """
    path = Path(path)
    return from_source(read_source(path), path.suffix.lower() == ".mod", path.parent, params, data, backend)


def loads(text: str, params: Any = None, *, backend: Backend = "auto") -> Model:
    """Read a model in the `.opt` language from a string. Data paths are relative to the working directory."""
    if not isinstance(text, str):
        raise ModelError(f"loads takes the text of a model, not {type(text).__name__}; for a file use load")
    return from_source(clean_source(text, "<model>"), False, Path(), params, None, backend)


def from_source(source: Source, ampl: bool, folder: Path, params: Any, data: PathLike | None, backend: str) -> Model:
    other = None if data is None else Path(data)
    if ampl:
        recipe = Recipe(source, "ampl", backend=backend, ampl_data=None if other is None else read_source(other))
    else:
        recipe = Recipe(source, backend=backend, folder=folder, table=other)
    known = settable_names(recipe.statements())
    if isinstance(params, Mapping):  # a table may have columns to spare
        for name in params:
            if str(name) not in known:
                raise unknown_parameter(str(name), known)
    return Model(build(recipe._replace(supplied=_numbers(params, known))))


def _numbers(params: Any, wanted: Collection[str]) -> dict[str, Any]:
    if params is None:
        return {}
    if not hasattr(params, "keys"):
        raise ModelError(f"params must map names to values, and this is {type(params).__name__}")
    return {str(key): as_numbers(str(key), params[key]) for key in list(params.keys()) if str(key) in wanted}


def minimize(
    objective: Any,
    x0: Any = None,
    *,
    params: Any = None,
    bounds: Any = None,
    backend: Backend = "auto",
    **settings: Any,
) -> Result:
    """Minimise an expression, given as text or as a sympy expression. Other keywords go to `Model.solve`.

    The names in `x0` are the variables, in that order, and an array start gives the shape. Without `x0`, every free
    name is a scalar variable that starts at 0. `bounds` maps names to (lower, upper), with None for no limit.

    The objective may also be a Python function of a vector. Then `x0` is a vector, and the rest is as in SciPy:
    `bounds` has a pair for each unknown, `jac` is the gradient (or True if the function returns both), and `hess` or
    `hessp` may be given too.
    """
    return _optimised("minimize", objective, x0, params, bounds, backend, settings)


def maximize(
    objective: Any,
    x0: Any = None,
    *,
    params: Any = None,
    bounds: Any = None,
    backend: Backend = "auto",
    **settings: Any,
) -> Result:
    """As `minimize`. The result is in the objective's own sign."""
    return _optimised("maximize", objective, x0, params, bounds, backend, settings)


def _optimised(
    sense: Literal["minimize", "maximize"],
    objective: Any,
    x0: Any,
    params: Any,
    bounds: Any,
    backend: str,
    settings: dict[str, Any],
) -> Result:
    if hasattr(objective, "free_symbols"):
        from symopt.language.from_sympy import as_opt_text

        objective = as_opt_text(objective)
    if isinstance(objective, str):
        for name in settings.keys() - KEYWORDS:
            hint = _FROM_SCIPY.get(name) or did_you_mean(name, KEYWORDS)
            raise ModelError(f"{sense} has no keyword '{name}' for a written objective{hint}")
        return from_expression(objective, sense, x0, params, bounds, backend).solve(**settings)
    if not callable(objective):
        raise ModelError(
            f"the objective must be text, a sympy expression or a function, not {type(objective).__name__}"
        )
    if params is not None:
        raise ModelError("params are for a written objective; a function holds its own")
    from symopt.callables import solve_function

    return solve_function(objective, x0, bounds, sense == "maximize", **settings)


def from_expression(
    text: str, sense: Literal["minimize", "maximize"], x0: Any, params: Any, bounds: Any, backend: str
) -> Model:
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
    return Model(build(Recipe(source, sense, supplied, backend, x0=x0, bounds=dict(bounds or {}))))
