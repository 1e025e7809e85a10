"""A compiled model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from symopt.engines.driver import Callback
from symopt.engines.registry import MethodChoice, RuleChoice
from symopt.errors import ModelError, did_you_mean
from symopt.language.domain import objective_fault
from symopt.language.problem import Definition, Given
from symopt.language.supplied import as_numbers
from symopt.language.values import describe
from symopt.matrices import Implicit
from symopt.options import checked
from symopt.protocol import Structure, Vector
from symopt.recipe import Built, Recipe, build, with_values
from symopt.result import Minimum, Result
from symopt.solving import Solution, solve_once

if TYPE_CHECKING:
    from symopt.derive.derivatives import Derivatives
    from symopt.many.tally import Basin
    from symopt.many.workers import OnRun

_MAX_EXPORTED_ENTRIES = 400_000_000


class Model:
    """An objective with exact derivatives. Make one with `symopt.load` or `symopt.loads`.

    Vectors are flat, over the free unknowns, in order of declaration and row-major. A model never changes, and threads
    may share one.
    """

    def __init__(self, built: Built) -> None:
        self._recipe, self._built = built.recipe, built

    @cached_property
    def _built(self) -> Built:
        """After unpickling, the model is built when it is first used."""
        return build(self._recipe)

    def __getstate__(self) -> dict[str, Recipe]:
        return {"_recipe": self._recipe}

    def __repr__(self) -> str:
        sense = "maximize" if self.maximizes else "minimize"
        return f"<symopt.Model {self._recipe.source.name}: {sense} over {self.n} unknowns>"

    def _repr_latex_(self) -> str | None:
        from symopt.derive.listing import model_latex
        from symopt.derive.named import Named

        _, problem, unknowns, objective, _ = self._built
        latex = model_latex(Named(problem, objective.constants), unknowns, self.maximizes)
        return latex and f"$${latex}$$"

    @property
    def n(self) -> int:
        """The number of free unknowns."""
        return self._built.objective.n

    @property
    def x0(self) -> Vector:
        """The start, inside the bounds."""
        return self._built.unknowns.start.copy()

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """The lower and the upper bounds, infinite where there is none."""
        bounds = self._built.unknowns.bounds
        if bounds is None:
            return np.full(self.n, -math.inf), np.full(self.n, math.inf)
        return bounds.lower.copy(), bounds.upper.copy()

    @property
    def maximizes(self) -> bool:
        return self._built.problem.maximize

    @property
    def backend(self) -> str:
        """The back end in use: "numpy" or "native"."""
        return self._built.objective.program.backend_name

    @property
    def structure(self) -> Structure:
        """What the compiler found: `quadratic`, `least_squares`, `kinks`, and the form of the `hessian`."""
        return self._built.objective.structure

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
        return self._signed(self._built.objective.value(self._vector("x", x)))

    def gradient(self, x: ArrayLike) -> Vector:
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: ArrayLike) -> tuple[float, Vector]:
        value, gradient = self._built.objective.value_and_gradient(self._vector("x", x))
        return self._signed(value), self._signed(gradient)

    def hessian(self, x: ArrayLike) -> Any:
        """An ndarray, or a scipy CSR array if the Hessian is large and sparse."""
        form, x = self.structure.hessian, self._vector("x", x)
        if form in ("low-rank", "matrix-free") and self.n**2 > _MAX_EXPORTED_ENTRIES:
            raise ModelError(f"the Hessian of these {self.n:,} unknowns is too large to store; use hessp(x, v)")
        with np.errstate(all="ignore"):
            objective = self._built.objective
            matrix = Implicit(objective.hessian_operator(x), self.n) if form == "matrix-free" else objective.hessian(x)
            return self._signed(matrix.exported())

    def hessp(self, x: ArrayLike, v: ArrayLike) -> Vector:
        """The Hessian at `x` times `v`, without forming the Hessian."""
        return self._signed(self._built.objective.hessian_operator(self._vector("x", x))(self._vector("v", v)))

    def derivatives(self) -> Derivatives:
        """The gradient and the Hessian as formulas: sympy objects, text, LaTeX, or the source of a numpy module."""
        from symopt.derive.derivatives import Derivatives

        return Derivatives(self._built)

    def with_params(self, /, **values: Any) -> Model:
        """The same model with other parameters or data. What depends on them follows; the compiled code is reused."""
        self._check_settable(values)
        return Model(with_values(self._built, {name: as_numbers(name, value) for name, value in values.items()}))

    @cached_property
    def _settable(self) -> set[str]:
        return {name for name, array in self._built.problem.arrays.items() if _is_settable(array)}

    def _check_settable(self, values: Mapping[str, Any]) -> None:
        if not self._settable.issuperset(values):
            raise unknown_parameter(next(name for name in values if name not in self._settable), sorted(self._settable))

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
    ) -> Result:
        """Find a local optimum. A keyword left as None takes the model's `option`, or else its default.

        method, linesearch  a name, a text such as "lbfgs(memory=20)", or an object from `symopt.methods`
        x0                  starts for some variables, a flat vector, or an earlier result
        gtol                stop at ‖projected gradient‖∞ ≤ gtol, not at the accuracy that doubles allow
        max_iter, time_limit  stop early, with the best point so far; the time is in seconds
        callback            is given each iteration, and stops the solve by returning True
        trace               keep every iteration in `result.trace`
        preconditioner      "jacobi", "factor", a matrix M, or a function that applies M⁻¹
        starts, seed        search from this many starts, drawn reproducibly; see `result.minima`
        jobs                processes for the starts, or -1 for one a core; by default all cores where that pays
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
        }
        return self._solved(x0, self._settings(given))

    def solve_each(self, param_sets: Iterable[Any], *, x0: Any = None, **settings: Any) -> list[Result | ModelError]:
        """Solve once for each mapping (or DataFrame) of parameters, with the keywords of `solve`.

        The list is in the same order. Where a set could not be solved at all, it holds the error in place of a result.
        """
        from symopt.many.each import solve_each

        return solve_each(self, param_sets, x0, settings)

    def _settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return self._built.options | {name: checked(name, value) for name, value in given.items() if value is not None}

    def _solved(self, x0: Any, settings: dict[str, Any], on_run: OnRun | None = None) -> Result:
        start = self._built.unknowns.start_from(x0)
        if "starts" not in settings:
            return self._result(self._solution(start, settings))
        from symopt.many.starts import search

        return self._result(*search(self, start, settings, on_run))

    def _solution(self, start: Vector, settings: Mapping[str, Any]) -> Solution:
        _, problem, unknowns, objective, _ = self._built

        def explain(x: Vector) -> ModelError:
            return objective_fault(problem, objective.constants, unknowns.everything(x))

        return solve_once(objective, unknowns, start, -1.0 if problem.maximize else 1.0, settings, explain)

    def _result(self, solution: Solution, basins: list[Basin] | None = None) -> Result:
        unknowns = self._built.unknowns
        result = Result(solution, unknowns, self.maximizes, self, self._built.warnings)
        if basins is not None:
            result.minima = [
                Minimum(b.point.x, 0.0 + self._signed(b.point.f), b.count, b.status, unknowns.named(b.point.x))
                for b in basins
            ]
        return result


def _is_settable(array: object) -> bool:
    return isinstance(array, Given) or (isinstance(array, Definition) and array.is_param)


def unknown_parameter(name: str, known: Iterable[str]) -> ModelError:
    return ModelError(f"the model has no parameter '{name}'{did_you_mean(name, known)}")
