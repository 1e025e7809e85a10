"""The result of a solve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from symopt.engines.driver import Iteration
from symopt.engines.state import Point, Status
from symopt.errors import ModelError, did_you_mean
from symopt.fitting.tangent import ActiveRows
from symopt.fitting.uncertainty import Fit, least_squares_fit, likelihood_covariance, standard_errors
from symopt.pipeline.compiled import CompiledModel, earlier_multipliers
from symopt.pipeline.rows import Rows
from symopt.pipeline.solve import Solution
from symopt.pipeline.unknowns import Unknowns
from symopt.vectors import Vector

if TYPE_CHECKING:
    from symopt.batch.minima import Basin, Minimum
    from symopt.batch.workers import OnRun
    from symopt.report.constraints import Standing
    from symopt.report.document import Block


class Result:
    """Where a solve ended, and what may be said of that point. Values are in the user's sign.

    x, fun, jac       the free unknowns as a flat vector, the objective there, and its gradient
    status, success, message  the verdict
    violation, constraints, multipliers  how the constraints stand, and what their limits are worth
    method            the method that was used
    nit, nfev, njev, nhev     iterations, and evaluations of the value, the gradient and the Hessian (or H·v)
    seconds           the time of the solve
    trace             the iterations, if `trace=True`
    minima            the distinct optima, best first, if `starts` was given
    """

    minima: list[Minimum] | None = None

    def __init__(
        self,
        solution: Solution,
        unknowns: Unknowns,
        maximize: bool,
        model: CompiledModel | None,
        rows: Rows | None = None,
    ) -> None:
        point, verdict, nit, trace, self._duals = solution.outcome
        self.x: Vector = point.x
        self.fun: float = 0.0 - point.f if maximize else point.f
        self.jac: Vector = 0.0 - point.g if maximize else point.g
        self.status: Status = verdict.status
        self.success: bool = verdict.status.success
        self.message: str = verdict.message
        self.method: str = solution.method
        self.nit: int = nit
        self.nfev: int = solution.nfev
        self.njev: int = solution.njev
        self.nhev: int = solution.nhev
        self.seconds: float = solution.seconds
        self.trace: list[Iteration] | None = trace
        self._unknowns, self._maximize, self._model = unknowns, maximize, model
        self._given_rows, self._is_global = rows, verdict.is_global
        self._warnings = (model.warnings if model else ()) + solution.warnings

    @property
    def _rows(self) -> Rows | None:
        return self._given_rows if self._model is None else self._model.rows

    def __repr__(self) -> str:
        return f"<symopt.Result {self.status}: fun={self.fun!r}, x={np.array2string(self.x, threshold=8)}>"

    def __str__(self) -> str:
        from symopt.report.plain import as_text

        return as_text(report_of(self))

    def _repr_html_(self) -> str:
        from symopt.report.html import as_html

        return as_html(report_of(self))

    @cached_property
    def variables(self) -> dict[str, Any]:
        """Every variable by name, as a float or an array of its declared shape, fixed elements included."""
        return self._unknowns.named(self.x)

    def __getitem__(self, name: str) -> Any:
        if (name := str(name)) not in self.variables:
            raise KeyError(f"no variable '{name}'{did_you_mean(name, self.variables)}")
        return self.variables[name]

    def __contains__(self, name: object) -> bool:
        return str(name) in self.variables

    __iter__ = None  # or Python would try result[0], result[1], ...

    @property
    def violation(self) -> float:
        """The most by which a constraint is broken."""
        return 0.0 if self._duals is None else self._duals.violation

    @cached_property
    def constraints(self) -> dict[str, Any]:
        """The value of each constraint's varying side, or of left − right if both vary."""
        return (
            {} if self._rows is None else self._rows.named(np.empty(0) if self._duals is None else self._duals.values)
        )

    @cached_property
    def multipliers(self) -> dict[str, Any]:
        """By the names of constraints and of variables: the rate at which `fun` changes with the active limit."""
        sign, duals, bounds = 1.0 if self._maximize else -1.0, self._duals, self._unknowns.bounds
        if duals is not None:
            of_rows, of_bounds = sign * duals.rows + 0.0, sign * duals.bounds + 0.0
        else:
            is_held = False if bounds is None else ~bounds.free(Point(self.x, self.fun, -sign * self.jac))
            of_rows, of_bounds = np.empty(0), np.where(is_held, self.jac, 0.0)
        return ({} if self._rows is None else self._rows.named(of_rows)) | self._unknowns.named(of_bounds, fixed=0.0)

    @cached_property
    def fit(self) -> Fit | None:
        """`dof`, `residual_std` and `correlation` of a solved least-squares fit with more residuals than unknowns."""
        if self._model is None or not self.success or not (objective := self._model.objective).observations:
            return None
        if objective.observations < 2 * len(self.x) and not objective.program.reads_data:
            return None  # more like an energy than a fit
        with np.errstate(all="ignore"):
            active = self._active_rows()
            return least_squares_fit(objective, self._unknowns, self.x, objective.observations, active)

    def _active_rows(self) -> ActiveRows | None:
        if self._model is None or self._model.constraints is None or self._duals is None:
            return None
        return ActiveRows(self._model.constraints, self._duals.rows, self._duals.active)

    @cached_property
    def stderr(self) -> dict[str, Any] | None:
        """Standard errors of a least-squares fit: NaN on a bound, 0 if fixed. None where they would mean nothing."""
        errors = None if self.fit is None else standard_errors(self.fit)
        return None if errors is None else self._unknowns.named(errors, fixed=0.0)

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *(self.fit.warnings if self.fit else ())]

    def covariance(self, kind: Literal["least-squares", "likelihood"] = "least-squares") -> Vector:
        """The covariance of `x`. "likelihood" is the inverse Hessian, for an objective that is a log-likelihood
        (maximised) or its negative (minimised)."""
        if kind not in ("least-squares", "likelihood"):
            raise ModelError(f"kind must be 'least-squares' or 'likelihood', not {kind!r}")
        if not self.success or self._model is None:
            raise ModelError(
                f"a covariance needs a solved model, and this is {self.status if self._model else 'a callable'}"
            )
        if kind == "likelihood":
            with np.errstate(all="ignore"):
                return likelihood_covariance(self._model.objective, self._unknowns, self.x, self._active_rows())
        if self.fit is None:
            raise ModelError("this is not a least-squares fit with more residuals than unknowns; try kind='likelihood'")
        if self.fit.covariance is None:
            raise ModelError(self.fit.warnings[-1])
        return self.fit.covariance.copy()


# For the rest of the package. These are functions, so that they add nothing to the public class.


def result_of(model: CompiledModel, solution: Solution, basins: list[Basin] | None = None) -> Result:
    result = Result(solution, model.unknowns, model.problem.maximize, model)
    if basins is not None:
        result.minima = [basin.as_minimum(model.unknowns, model.problem.maximize) for basin in basins]
    return result


def solved(model: CompiledModel, x0: Any, settings: dict[str, Any], on_run: OnRun | None = None) -> Result:
    start = model.unknowns.start_from(x0)
    if "starts" not in settings:
        return result_of(model, model.solve(start, settings, earlier_multipliers(model, x0)))
    from symopt.batch.starts import search

    return result_of(model, *search(model, start, settings, on_run))


def results_for_each(
    model: CompiledModel, param_sets: Iterable[Any], x0: Any, given: Mapping[str, Any], on_run: OnRun | None = None
) -> list[Result | ModelError]:
    from symopt.batch.each import solve_each

    runs = solve_each(model, param_sets, x0, given, on_run)
    return [run if isinstance(run, ModelError) else result_of(run[0], *run[1]) for run in runs]


def model_of(result: Result) -> CompiledModel | None:
    """None for the result of a Python function."""
    return result._model


def unknowns_of(result: Result) -> Unknowns:
    return result._unknowns


def is_maximum(result: Result) -> bool:
    return result._maximize


def standing_of(result: Result) -> Standing | None:
    """None without constraints."""
    rows, duals, sign = result._rows, result._duals, 1.0 if result._maximize else -1.0
    if rows is None or duals is None:
        return None
    from symopt.report.constraints import Standing

    return Standing(rows, duals.values, sign * duals.rows + 0.0, duals.active)


def report_of(result: Result) -> list[Block]:
    from symopt.report.results import Goal, result_report

    is_system = result._model is not None and result._model.problem.is_system
    return result_report(
        result, result._unknowns, Goal(result._maximize, is_system, result._is_global), standing_of(result)
    )
