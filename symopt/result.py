"""The result of a solve."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from symopt.engines.driver import Iteration
from symopt.engines.state import Status
from symopt.errors import ModelError, did_you_mean
from symopt.protocol import Vector
from symopt.solving import Solution
from symopt.uncertainty import Fit, least_squares_fit, likelihood_covariance
from symopt.unknowns import Unknowns

if TYPE_CHECKING:
    from symopt.model import Model


@dataclass(frozen=True, eq=False)
class Minimum:
    """One of the distinct optima of a search from many starts. `count` starts led to it."""

    x: Vector
    fun: float
    count: int
    status: Status
    variables: dict[str, Any] = field(repr=False)


class Result:
    """Where a solve ended, and what may be said of that point. Values are in the user's sign.

    x, fun, jac       the free unknowns as a flat vector, the objective there, and its gradient
    status, success, message  the verdict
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
        model: Model | None,
        warnings: tuple[str, ...] = (),
    ) -> None:
        point, verdict, nit, trace = solution.outcome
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
        self._warnings = warnings + solution.warnings

    def __repr__(self) -> str:
        return f"<symopt.Result {self.status}: fun={self.fun!r}, x={np.array2string(self.x, threshold=8)}>"

    def __str__(self) -> str:
        from symopt.report.plain import as_text
        from symopt.report.results import result_report

        return as_text(result_report(self))

    def _repr_html_(self) -> str:
        from symopt.report.html import as_html
        from symopt.report.results import result_report

        return as_html(result_report(self))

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

    @cached_property
    def fit(self) -> Fit | None:
        """`dof`, `residual_std` and `correlation` of a solved least-squares fit with more residuals than unknowns."""
        if self._model is None or not self.success or not (objective := self._model._built.objective).observations:
            return None
        if objective.observations < 2 * len(self.x) and not objective.program.reads_data:
            return None  # more like an energy than a fit
        with np.errstate(all="ignore"):
            return least_squares_fit(objective, self._unknowns, self.x, objective.observations)

    @cached_property
    def stderr(self) -> dict[str, Any] | None:
        """Standard errors of a least-squares fit: NaN on a bound, 0 if fixed. None where they would mean nothing."""
        if self.fit is None or self.fit.covariance is None:
            return None
        return self._unknowns.named(np.sqrt(self.fit.covariance.diagonal()), fixed=0.0)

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
                return likelihood_covariance(self._model._built.objective, self._unknowns, self.x)
        if self.fit is None:
            raise ModelError("this is not a least-squares fit with more residuals than unknowns; try kind='likelihood'")
        if self.fit.covariance is None:
            raise ModelError(self.fit.warnings[-1])
        return self.fit.covariance.copy()
