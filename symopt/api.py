"""The ways in: `load`, `loads`, `fit`, `minimize` and `maximize`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from symopt.data.text import clean_source, read_source
from symopt.errors import ModelError, did_you_mean
from symopt.model import Model
from symopt.pipeline.loading import PathLike, from_expression, from_source
from symopt.pipeline.options import KEYWORDS
from symopt.result import Result
from symopt.runtime.recursion import with_deep_stack

Backend = Literal["auto", "numpy", "native"]
_FROM_SCIPY = {
    "tol": "; none is needed, but there is gtol",
    "options": "; pass max_iter, gtol and the like directly",
    "args": "; use params",
    "jac": ", whose derivatives are exact already",
}
_FROM_CURVE_FIT = dict.fromkeys(("p0", "start"), "; no start is needed, but there is x0") | dict.fromkeys(
    ("sigma", "weights", "absolute_sigma"), '; error bars go in the formula, as in "y ~ normal(a + b*x, error)"'
)


def load(path: PathLike, params: Any = None, *, data: PathLike | None = None, backend: Backend = "auto") -> Model:
    """Read a `.opt` file, or an AMPL `.mod` file.

    `params` gives values to parameters and data columns, by name. `data` is a table to read in place of the one that
    the model names, or an AMPL `.dat` file.
    """
    path = Path(path)
    return Model(from_source(read_source(path), path.suffix.lower() == ".mod", path.parent, params, data, backend))


def loads(text: str, params: Any = None, *, backend: Backend = "auto") -> Model:
    """Read a model in the `.opt` language from a string. Data paths are relative to the working directory."""
    if not isinstance(text, str):
        raise ModelError(f"loads takes the text of a model, not {type(text).__name__}; for a file use load")
    return Model(from_source(clean_source(text, "<model>"), False, Path(), params, None, backend))


def fit(
    formula: str | Sequence[str],
    data: Any,
    x0: Any = None,
    *,
    params: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    drop_missing: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
    backend: Backend = "auto",
    **settings: Any,
) -> Result:
    """Fit a formula such as "rate ~ Vm*conc/(K + conc)" to a table: a path, a mapping of columns or a DataFrame.

    Names that are no column, and not in `params`, are the variables. Those with no start in `x0` are searched for.
    A list of formulas is a joint fit, and statements may stand beside a formula, as in "...; let efficiency = Vm/K".
    `drop_missing`, `decimal` and `dates` are as in a `data` statement. Other keywords go to `Model.solve`.
    """
    from symopt.pipeline.formulas import from_formulas

    for name in settings.keys() - KEYWORDS:
        raise ModelError(f"fit has no keyword '{name}'{_FROM_CURVE_FIT.get(name) or did_you_mean(name, KEYWORDS)}")
    reading = {"drop_missing": drop_missing, "decimal": decimal, "dates": dates}
    return Model(from_formulas(formula, data, params, bounds, constraints, backend, reading)).solve(x0=x0, **settings)


def minimize(
    objective: Any,
    x0: Any = None,
    *,
    params: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    backend: Backend = "auto",
    **settings: Any,
) -> Result:
    """Minimise an expression, given as text or as a sympy expression. Other keywords go to `Model.solve`.

    The names in `x0` are the variables, in that order, and an array start gives the shape. Without `x0`, every free
    name is a scalar variable that starts at 0. `bounds` maps names to (lower, upper), with None for no limit.
    `constraints` is a list such as ["x + y <= 1"], or a mapping from names to constraints; sympy's relations will do.

    The objective may also be a Python function of a vector. Then `x0` is a vector, and the rest is as in SciPy:
    `bounds` has a pair for each unknown, `jac` is the gradient (or True if the function returns both), and `hess` or
    `hessp` may be given too. `constraints` are then `LinearConstraint`s, `NonlinearConstraint`s or SciPy's dicts.
    """
    return _optimised("minimize", objective, x0, params, bounds, constraints, backend, settings)


def maximize(
    objective: Any,
    x0: Any = None,
    *,
    params: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    backend: Backend = "auto",
    **settings: Any,
) -> Result:
    """As `minimize`. The result is in the objective's own sign."""
    return _optimised("maximize", objective, x0, params, bounds, constraints, backend, settings)


def _optimised(
    sense: Literal["minimize", "maximize"],
    objective: Any,
    x0: Any,
    params: Any,
    bounds: Any,
    constraints: Any,
    backend: str,
    settings: dict[str, Any],
) -> Result:
    if hasattr(objective, "free_symbols"):
        from symopt.language.opt.from_sympy import as_opt_text

        objective = with_deep_stack(as_opt_text)(objective)
    if isinstance(objective, str):
        for name in settings.keys() - KEYWORDS:
            hint = _FROM_SCIPY.get(name) or did_you_mean(name, KEYWORDS)
            raise ModelError(f"{sense} has no keyword '{name}' for a written objective{hint}")
        return Model(from_expression(objective, sense, x0, params, bounds, backend, constraints)).solve(**settings)
    if not callable(objective):
        raise ModelError(
            f"the objective must be text, a sympy expression or a function, not {type(objective).__name__}"
        )
    if params is not None:
        raise ModelError("params are for a written objective; a function holds its own")
    from symopt.pipeline.callables import solve_function

    outcome, task = solve_function(objective, x0, bounds, constraints, sense == "maximize", **settings)
    return Result(outcome, task.unknowns, task.maximize, None, task.rows)
