"""Solving a problem that is given as Python functions, with no model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.callables.objective import CallableObjective
from symopt.data.supplied import as_numbers
from symopt.engines.outcome import Outcome
from symopt.errors import ModelError, Source, Span
from symopt.ir.nodes import ZERO
from symopt.ir.problem import Constraint, Placement, Variable, new_index
from symopt.language.check.values import up_to
from symopt.pipeline.options import SINGLE_SOLVE, checked_settings
from symopt.pipeline.rows import Rows
from symopt.pipeline.task import Task, solve_once
from symopt.pipeline.unknowns import Unknowns
from symopt.protocol import Constraints
from symopt.vectors import Vector

Function = Callable[..., Any]
_NOWHERE = Span(Source(""), 0, 0)


def solve_function(
    fun: Function,
    x0: Any,
    bounds: Any,
    constraints: Any,
    maximize: bool,
    jac: Any = None,
    hess: Function | None = None,
    hessp: Function | None = None,
    **settings: Any,
) -> tuple[Outcome, Task]:
    """There is one variable, `x`. The constraints are called c1, c2, ..."""
    if unknown := sorted(settings.keys() - SINGLE_SOLVE):
        raise ModelError(f"'{unknown[0]}' cannot be used with a function; there are {', '.join(SINGLE_SOLVE)}")
    start = np.atleast_1d(as_numbers("x0", x0, allow_infinite=False))
    if start.ndim != 1:
        raise ModelError("with a function, x0 must be a vector")
    variable = Variable("x", _NOWHERE, start.shape, (0,), 0)
    unknowns = Unknowns((variable,), Placement(start, None, None, np.ones(len(start), bool)))
    if bounds is not None:
        unknowns = unknowns.overridden({}, {"x": (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else _sides(bounds)})
    if maximize:
        fun, jac, hess, hessp = map(_negated, (fun, jac, hess, hessp))
    objective = CallableObjective(fun, unknowns.start, jac, hess, hessp, bounds=unknowns.bounds)

    def explain(x: Vector) -> ModelError:
        is_finite = math.isfinite(objective.value(x))
        return ModelError(f"{'a constraint' if is_finite else 'the function'} is not finite at the start")

    task = Task(objective, unknowns, maximize, explain, *_constraints(constraints, unknowns))
    return solve_once(task, unknowns.start, checked_settings(settings)), task


def _constraints(given: Any, unknowns: Unknowns) -> tuple[Constraints | None, Rows | None]:
    parts = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if not parts:
        return None, None
    from symopt.callables.constraints import CallableConstraints

    constraints, named = CallableConstraints(parts, unknowns.start, unknowns.bounds), []
    for number, shape in enumerate(constraints.shapes, 1):
        clauses = tuple(up_to(new_index("i"), length) for length in shape)
        subscripts = tuple(clause.args[0] - 1 for clause in clauses)
        named.append(Constraint(f"c{number}", True, _NOWHERE, ZERO, ZERO, ZERO, clauses, subscripts, shape))
    rows = Rows(named, {}, constraints)
    rows.check_limits()
    return (constraints, rows) if rows.m else (None, None)


def _sides(bounds: Any) -> tuple[Any, Any]:
    """SciPy's form, a pair for each unknown, as the lower and the upper side."""
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ModelError("with a function, bounds must hold a pair (lower, upper) for each unknown") from None
    return [low for low, _ in pairs], [high for _, high in pairs]


def _negated(function: Any) -> Any:
    def negated(*args: Vector) -> Any:
        answer = function(*args)
        return tuple(map(_negative, answer)) if isinstance(answer, tuple) else _negative(answer)

    return negated if callable(function) else function


def _negative(answer: Any) -> Any:
    return -answer if hasattr(answer, "tocsr") else np.negative(answer)
