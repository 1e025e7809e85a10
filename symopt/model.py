"""A model, as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symopt.data.supplied import as_numbers
from symopt.engines.driver import Callback
from symopt.engines.registry import MethodChoice, RuleChoice
from symopt.errors import ModelError, counted
from symopt.fitting.starts.missing import first_start, with_first_start
from symopt.language.check.values import describe
from symopt.linalg import Implicit
from symopt.pipeline.compiled import CompiledModel, with_values
from symopt.protocol import Structure
from symopt.result import Result
from symopt.runtime.recursion import with_deep_stack
from symopt.solve import solve
from symopt.vectors import Vector

if TYPE_CHECKING:
    from symopt.export.derivatives import Derivatives
    from symopt.results import Results

_MAX_EXPORTED_ENTRIES = 400_000_000


class Model:
    """An objective, and any constraints, with exact derivatives. Make one with `symopt.load` or `symopt.loads`.

    Vectors are flat, over the free unknowns, in order of declaration and row-major. A model never changes, and threads
    may share one.
    """

    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled = compiled

    def __repr__(self) -> str:
        sense = "maximize" if self.maximizes else "minimize"
        rows = f", with {counted(self.m, 'constraint')}" * bool(self.m)
        return f"<symopt.Model {self._compiled.name}: {sense} over {self.n} unknowns{rows}>"

    def _repr_latex_(self) -> str | None:
        from symopt.export.listing import model_latex

        latex = model_latex(self._compiled)
        return latex and f"$${latex}$$"

    @property
    def n(self) -> int:
        """The number of free unknowns."""
        return self._compiled.objective.n

    @property
    def m(self) -> int:
        """The number of rows of the constraints, in the order in which they are written and row-major."""
        return self._compiled.rows.m

    @property
    def x0(self) -> Vector:
        """The start, inside the bounds. That of a fit is searched for, as far as it was not given."""
        return first_start(self._compiled, None, self._compiled.options).copy()

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """The lower and the upper bounds, infinite where there is none."""
        return self._compiled.unknowns.box

    @property
    def constraint_bounds(self) -> tuple[Vector, Vector]:
        """The lower and the upper limit of each row, infinite where there is none."""
        return self._compiled.rows.lower.copy(), self._compiled.rows.upper.copy()

    @property
    def maximizes(self) -> bool:
        return self._compiled.problem.maximize

    @property
    def backend(self) -> str:
        """The back end in use: "numpy" or "native"."""
        return self._compiled.objective.program.backend_name

    @property
    def structure(self) -> Structure:
        """What the compiler found: `quadratic`, `least_squares`, `kinks`, and the form of the `hessian`."""
        return self._compiled.objective.structure

    def _vector(self, name: str, given: ArrayLike) -> Vector:
        is_ready = type(given) is np.ndarray and given.dtype.char == "d"
        vector: Any = given if is_ready else np.atleast_1d(as_numbers(name, given))
        if vector.shape != (self.n,):
            raise ModelError(f"{name} must be {describe((self.n,))}, not {describe(vector.shape)}")
        return vector

    def _signed(self, minimised: Any) -> Any:
        return -minimised if self.maximizes else minimised

    def value(self, x: ArrayLike) -> float:
        """The objective as written; NaN or infinite outside its domain."""
        return self._signed(self._compiled.objective.value(self._vector("x", x)))

    def gradient(self, x: ArrayLike) -> Vector:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        value, gradient = self._compiled.objective.value_and_gradient(self._vector("x", x))
        return self._signed(value), self._signed(gradient)

    def constraints(self, x: ArrayLike) -> Vector:
        """Each row's value: that of its varying side, or left − right if both vary."""
        rows, x = self._compiled.constraints, self._vector("x", x)
        return np.empty(0) if rows is None else rows.values(x)

    def jacobian(self, x: ArrayLike) -> Any:
        """That of the constraints: an ndarray, or a scipy CSR array if it is large and sparse."""
        rows, x = self._compiled.constraints, self._vector("x", x)
        with np.errstate(all="ignore"):
            return np.empty((0, self.n)) if rows is None else rows.jacobian(x)

    def hessian(self, x: ArrayLike, multipliers: Mapping[str, ArrayLike] | ArrayLike | None = None) -> Any:
        """An ndarray, or a scipy CSR array if the Hessian is large and sparse.

        With `multipliers`, for each row or by name as a result has them, it is that of the Lagrangian f − Σ λᵢcᵢ.
        """
        x, rows = self._vector("x", x), self._compiled.constraints
        own = self._signed(self._exported(self._compiled.objective, x))
        if multipliers is None:
            return own
        weights = self._weights(multipliers)
        return own if rows is None else own - self._exported(rows, x, weights)

    def _weights(self, multipliers: Any) -> Vector:
        is_named = hasattr(multipliers, "keys")
        weights = self._compiled.rows.flat(multipliers) if is_named else as_numbers("multipliers", multipliers)
        if weights is None or weights.size != self.m or weights.ndim > 1:
            raise ModelError(f"multipliers must be {describe((self.m,))}, or give each constraint's by its name")
        return weights.ravel()

    def _exported(self, function: Any, *arguments: Vector) -> Any:
        form = function.structure.hessian
        if form in ("low-rank", "matrix-free") and self.n**2 > _MAX_EXPORTED_ENTRIES:
            raise ModelError(f"the Hessian of these {self.n:,} unknowns is too large to store; use hessp(x, v)")
        with np.errstate(all="ignore"):
            if form == "matrix-free":
                return Implicit(function.hessian_operator(*arguments), self.n).exported()
            return function.hessian(*arguments).exported()

    def hessp(self, x: ArrayLike, v: ArrayLike) -> Vector:
        """The Hessian at `x` times `v`, without forming the Hessian."""
        return self._signed(self._compiled.objective.hessian_operator(self._vector("x", x))(self._vector("v", v)))

    def derivatives(self) -> Derivatives:
        """The gradient and the Hessian as formulas: sympy objects, text, LaTeX, or the source of a numpy module."""
        from symopt.export.derivatives import Derivatives

        return Derivatives(with_first_start(self._compiled))

    @with_deep_stack
    def to_sympy(self) -> Any:
        """The objective as written, as a sympy expression in the variables alone.

        A scalar variable is a `Symbol` and an array an `IndexedBase`. Sums stay sums, until `doit()`.
        """
        from symopt.export.named import Named
        from symopt.export.state_equations import check_exportable
        from symopt.export.to_sympy import closed_form

        check_exportable(self._compiled.problem, "sympy")
        return closed_form(Named(self._compiled.problem, self._compiled.objective.constants))

    def with_params(self, /, **values: Any) -> Model:
        """The same model with other parameters or data. What depends on them follows; the compiled code is reused."""
        return Model(with_values(self._compiled, values))

    def solve(
        self,
        *,
        method: MethodChoice = None,
        linesearch: RuleChoice = None,
        x0: Mapping[str, ArrayLike] | ArrayLike | Result | None = None,
        gtol: float | None = None,
        max_iter: int | None = None,
        time_limit: float | None = None,
        callback: Callback | None = None,
        trace: bool | None = None,
        preconditioner: object = None,
        starts: int | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        ode_tol: float | None = None,
    ) -> Result:
        """Find a local optimum. A keyword left as None takes the model's `option`, or else its default.

        method, linesearch  a name, a text such as "lbfgs(memory=20)", or an object from `symopt.methods`
        x0                  starts for some variables, a flat vector, or an earlier result, whose multipliers
                            are used too
        gtol                stop at ‖projected gradient‖∞ ≤ gtol, not at the accuracy that doubles allow
        max_iter, time_limit  stop early, with the best point so far; the time is in seconds
        callback            is given each iteration, and stops the solve by returning True
        trace               keep every iteration in `result.trace`
        preconditioner      "jacobi", "factor", a matrix M, or a function that applies M⁻¹
        starts, seed        search from this many starts, drawn reproducibly; see `result.minima`
        jobs                processes for the starts, or -1 for one a core; by default all cores where that pays
        ode_tol             the relative tolerance of each step in a differential equation; by default 1e-10
        """
        given = {
            "method": method,
            "linesearch": linesearch,
            "gtol": gtol,
            "max_iter": max_iter,
            "time_limit": time_limit,
            "callback": callback,
            "trace": trace,
            "preconditioner": preconditioner,
            "starts": starts,
            "seed": seed,
            "jobs": jobs,
            "ode_tol": ode_tol,
        }
        return solve(self._compiled, x0, self._compiled.settings(given))

    def solve_each(self, param_sets: Any, *, x0: Any = None, progress: Any = False, **settings: Any) -> Results:
        """Solve once for each set of parameters, with the keywords of `solve`.

        param_sets  a mapping or a DataFrame for each set; a mapping of arrays with a first axis over the sets; or for
                    a `fit`, one such array of the observed data
        progress    True for a line on the terminal, or a function that is told how many sets are done, and of how many

        The list is in the same order, and has the error where a set could not be solved at all. It also gives arrays
        over the sets, as `results["k"]`, `stderr["k"]`, `fun`, `status` and `success`, and a `table()` of them.
        """
        from symopt.report.progress import Progress
        from symopt.results import results_for_each

        if not progress or callable(progress):
            return results_for_each(self._compiled, param_sets, x0, settings, progress or None)
        with Progress() as line:
            return results_for_each(self._compiled, param_sets, x0, settings, line.runs)
