"""The result of a solve."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from symopt.engines.outcome import Iteration, Outcome
from symopt.engines.state import Point, Status
from symopt.errors import ModelError, did_you_mean
from symopt.fitting.derived import Derived, scalar_lets
from symopt.fitting.statistics import Estimate, fit_at
from symopt.fitting.tangent import ActiveRows
from symopt.fitting.uncertainty import MAX_PARAMETERS, Fit, likelihood_covariance, standard_errors
from symopt.ir.problem import Definition
from symopt.pipeline.compiled import CompiledModel
from symopt.pipeline.rows import Rows
from symopt.pipeline.trajectories import at_solution, computed_arrays
from symopt.pipeline.unknowns import Unknowns
from symopt.vectors import Vector

if TYPE_CHECKING:
    from symopt.batch.minima import Basin, Minimum
    from symopt.fitting.prediction import Prediction
    from symopt.report.constraints import Standing
    from symopt.report.document import Block
    from symopt.report.findings import Findings


class Result:
    """Where a solve ended, and what may be said of that point. Values are in the user's sign.

    x, fun, jac       the free unknowns as a flat vector, the objective there, and its gradient
    status, success, message  the verdict
    violation, constraints, multipliers  how the constraints stand, and what their limits are worth
    method            the method that was used
    nit, nfev, njev, nhev     iterations, and evaluations of the value, the gradient and the Hessian (or H·v)
    seconds           the time of the solve
    trace             the iterations, if `trace=True`
    minima            the distinct optima, best first, if `starts` was given; or a fit and any that are nearly as good
    stderr, fit, derived, labels  of a fit
    """

    minima: list[Minimum] | None = None

    def __init__(
        self,
        outcome: Outcome,
        unknowns: Unknowns,
        maximize: bool,
        model: CompiledModel | None,
        rows: Rows | None = None,
    ) -> None:
        point, self._outcome, self._duals = outcome.point, outcome, outcome.duals
        self.x: Vector = point.x
        self.fun: float = 0.0 - point.f if maximize else point.f
        self.jac: Vector = 0.0 - point.g if maximize else point.g
        self.status: Status = outcome.status
        self.success: bool = outcome.status.success
        self.method: str = outcome.method
        self.nit: int = outcome.nit
        self.nfev: int = outcome.nfev
        self.njev: int = outcome.njev
        self.nhev: int = outcome.nhev
        self.seconds: float = outcome.seconds
        self.trace: list[Iteration] | None = outcome.trace
        self._unknowns, self._maximize, self._model = unknowns, maximize, model
        self._given_rows = rows
        self._minimised, self._search = point.f, outcome.search
        self._warnings = (model.warnings if model else ()) + outcome.warnings

    @cached_property
    def _is_global(self) -> bool:
        """The proof may cost more than a small solve, so it waits until the verdict is read."""
        return self._outcome.is_global or (self._model is not None and self._model.is_global(self._outcome))

    @cached_property
    def message(self) -> str:
        is_proved = self.success and self._is_global
        return self._outcome.message + " Convexity shows that the optimum is global." * is_proved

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

    @property
    def labels(self) -> dict[str, Any]:
        """The labels of each array that has some, in its order; for a matrix, a list for each axis."""
        labelled = (v for v in self._unknowns.variables if v.labels)
        axes = {v.name: tuple(list(v.subscripts(axis)) for axis in range(len(v.shape))) for v in labelled}
        return {name: own if len(own) > 1 else own[0] for name, own in axes.items()}

    @cached_property
    def _lets(self) -> dict[str, Definition]:
        return {} if self._model is None else {let.name: let for let in scalar_lets(self._model)}

    @cached_property
    def _derived(self) -> Derived | None:
        if self._model is None or not self._model.problem.fits:
            return None
        return Derived(self._model, [let for let in self._lets.values() if let.varying], self.x)

    @property
    def derived(self) -> dict[str, float]:
        """The scalar `let`s of a fit that depend on its variables."""
        return {} if self._derived is None else dict(self._derived.values)

    def __getitem__(self, name: str) -> Any:
        """A variable or a `let`. A state, or a `let` that reads one, is a function of the time."""
        if (name := str(name)) in self.variables:
            return self.variables[name]
        if self._model is not None and name in (arrays := computed_arrays(self._model.problem)):
            return at_solution(self._model, self.x, arrays[name])
        if self._model is None or name not in self._lets:
            raise KeyError(f"no variable '{name}'{did_you_mean(name, [*self.variables, *self._lets])}")
        return (self.derived if name in self.derived else Derived(self._model, [self._lets[name]], self.x).values)[name]

    def __contains__(self, name: object) -> bool:
        return str(name) in self.variables or str(name) in self.derived

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lets", "_derived")}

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
        """The statistics of a solved fit, or of a sum of squares with more residuals than unknowns."""
        if self._model is None or not self.success:
            return None
        return fit_at(self._model, self.x, self._minimised, self._active_rows())

    def _active_rows(self) -> ActiveRows | None:
        if self._model is None or self._model.constraints is None or self._duals is None:
            return None
        return ActiveRows(self._model.constraints, self._duals.rows, self._duals.active)

    @cached_property
    def stderr(self) -> dict[str, Any] | None:
        """Standard errors of a fit: NaN on a bound, 0 if fixed. None where they would mean nothing."""
        if self.fit is None or (errors := standard_errors(self.fit)) is None:
            return None
        return self._unknowns.named(errors, fixed=0.0) | (self._derived.errors(self.fit) if self._derived else {})

    @property
    def warnings(self) -> list[str]:
        return [*self._warnings, *(self.fit.warnings if self.fit else ()), *self._diagnostics]

    @cached_property
    def _diagnostics(self) -> list[str]:
        if self._model is None or not self._model.problem.fits:
            return []
        from symopt.fitting.diagnostics import diagnose, diagnose_failure

        if self.status in (Status.STALLED, Status.UNBOUNDED):
            estimate = Estimate.without_errors(self._model, self.x, self._minimised)
            return diagnose_failure(estimate, self._search, self.status is Status.STALLED)
        if self.fit is None:
            return [f"No statistics: {_why_no_fit(self)}."] * self.success
        return diagnose(estimate_of(self), self._search)

    def intervals(self, level: float = 0.95, *, names: Iterable[str] | None = None) -> dict[str, tuple[Any, Any]]:
        """Profile intervals (low, high) of a fit's variables and derived quantities, or only of `names`.

        An end that does not exist is infinite, or the bound. For an array, each end is an array.
        """
        from symopt.fitting.profiles import Profiles

        profiles = Profiles(estimate_of(self))
        wanted = profiles.names if names is None else [names] if isinstance(names, str) else map(str, names)
        return {name: profiles.intervals(name, level) for name in wanted}

    def predict(
        self,
        at: Any = None,
        level: float = 0.95,
        kind: Literal["confidence", "prediction"] = "confidence",
        *,
        of: str | int | None = None,
    ) -> Prediction:
        """The fitted mean at new inputs (a mapping or a DataFrame), or else at the data: `value`, `lower` and `upper`.

        The band is that of the mean, or with kind="prediction" that of a new observation. In a joint fit, `of` is the
        left side of one `fit` statement.
        """
        from symopt.fitting.prediction import predict, statement_of

        estimate = estimate_of(self)
        return predict(estimate, statement_of(estimate.model, of), at, level, kind)

    def covariance(self, kind: Literal["least-squares", "likelihood"] = "least-squares") -> Vector:
        """The covariance of `x`. "likelihood" is the inverse Hessian, for an objective that is a log-likelihood
        (maximised) or its negative (minimised). A `fit` model knows its own kind."""
        if kind not in ("least-squares", "likelihood"):
            raise ModelError(f"kind must be 'least-squares' or 'likelihood', not {kind!r}")
        if not self.success or self._model is None:
            raise ModelError(
                f"a covariance needs a solved model, and this is {self.status if self._model else 'a callable'}"
            )
        if self._model.problem.fits:
            estimate_of(self)
        elif kind == "likelihood":
            with np.errstate(all="ignore"):
                return likelihood_covariance(self._model.objective, self._unknowns, self.x, self._active_rows())
        if self.fit is None:
            raise ModelError("this is not a least-squares fit with more residuals than unknowns; try kind='likelihood'")
        if self.fit.covariance is None:
            raise ModelError(self.fit.warnings[-1])
        return self.fit.covariance.copy()


# For the rest of the package. These are functions, so that they add nothing to the public class.


def result_of(model: CompiledModel, outcome: Outcome, basins: list[Basin] | None = None) -> Result:
    result = Result(outcome, model.unknowns, model.problem.maximize, model)
    if outcome.search is not None and outcome.search.others:
        from symopt.batch.minima import Basin

        basins = [Basin(own.point, own.status) for own in (outcome, *outcome.search.others)]
    if basins is not None:
        result.minima = [basin.as_minimum(model.unknowns, model.problem.maximize) for basin in basins]
    return result


def estimate_of(result: Result) -> Estimate:
    if result._model is None or result.fit is None:
        raise ModelError(f"this needs the statistics of a fit, but {_why_no_fit(result)}")
    return Estimate(result._model, result.x, result._minimised, result.fit)


def _why_no_fit(result: Result) -> str:
    if not result.success:
        return f"the solve ended as {result.status}"
    if result._model is None or not result._model.problem.fits:
        return "the objective is no sum of squares with more residuals than unknowns; write the model with `fit`"
    if not 0 < len(result.x) <= MAX_PARAMETERS:
        return f"they are given for 1 to {MAX_PARAMETERS:,} unknowns"
    return "the data have no more rows than the fit has parameters"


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


def findings_of(result: Result) -> Findings:
    from symopt.report.findings import Findings

    return Findings(result._model, result._search)


def report_of(result: Result, findings: Findings | None = None) -> list[Block]:
    from symopt.report.results import Goal, result_report

    goal = Goal(result._maximize, result._model is not None and result._model.problem.is_system, result._is_global)
    return result_report(result, result._unknowns, goal, standing_of(result), findings or findings_of(result))
