"""An objective made of plain Python functions, with SciPy's conventions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from symopt.callables.arguments import checked_matrix, checked_operator
from symopt.callables.differences import difference_hessian, difference_product
from symopt.errors import ModelError
from symopt.linalg import Dense, Symmetric, as_symmetric
from symopt.protocol import Bounds, HessianForm, Opaque, Structure
from symopt.vectors import Operator, Vector

Function = Callable[[Vector], Any]
MAX_BUILT = 1000  # unknowns; above this, a Hessian built one column at a time costs more than it saves


class CallableObjective(Opaque):
    """`fun(x)` with its gradient `jac(x)`; if `jac` is True, `fun` returns both. Or `residuals` and `jacobian`.

    `hess(x)` gives an array or a sparse matrix, and `hessp(x, v)` a product; without them, second derivatives are
    differences of the gradient, taken within `bounds`. With `residuals`, f must be the sum of their squares, and `fun`
    and `jac` may be left out. `hess` is called once at `x0`, to see whether it is sparse.

    Each function gets its own copy of x. OverflowError, ZeroDivisionError, FloatingPointError and the `math` module's
    domain error mean that x is outside the domain; any other exception is the caller's.
    """

    def __init__(
        self,
        fun: Function | None,
        x0: Vector,
        jac: Function | Literal[True] | None = None,
        hess: Function | None = None,
        hessp: Callable[[Vector, Vector], Any] | None = None,
        *,
        residuals: Function | None = None,
        jacobian: Function | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        named = {"fun": fun, "hess": hess, "hessp": hessp, "residuals": residuals, "jacobian": jacobian}
        for name, function in (named | {"jac": None if jac is True else jac}).items():
            if function is not None and not callable(function):
                raise ModelError(f"{name} must be a function, not {function!r}")
        if (residuals is None) != (jacobian is None):
            raise ModelError("residuals and jacobian must be given together")
        if residuals is None and (fun is None or jac is None):
            raise ModelError("a Python function needs its gradient: pass jac=, or write the objective as text")
        self.n = len(x0)
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self._residuals, self._jacobian, self._bounds = residuals, jacobian, bounds
        self._latest: tuple[Vector, Vector] | None = None  # x and its gradient, the base of differences
        self.structure = Structure(
            hessian=self._form(x0),
            least_squares=residuals is not None,
            gradient_cost=float(self.n),
            hessian_cost=float(self.n) * (self.n if hess is None else 3),
        )

    def value(self, x: Vector) -> float:
        if self._jac is True:
            return self.value_and_gradient(x)[0]
        try:
            return _scalar(self._fun(x.copy())) if self._fun else float((r := self.residuals(x)).dot(r))
        except (ArithmeticError, ValueError) as error:
            return outside_domain(error)

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        try:
            f, g = self._evaluate(x)
        except (ArithmeticError, ValueError) as error:
            f, g = outside_domain(error), None
        if g is None:
            return f, np.full(self.n, math.nan)
        gradient = self._gradient_array(g)
        if self._hess is None and self._hessp is None:
            self._latest = x.copy(), gradient.copy()
        return f, gradient

    def hessian(self, x: Vector) -> Symmetric:
        if self._hess is not None:
            return self._checked_hessian(self._hess(x.copy()))
        if self._hessp is not None:
            multiply = self.hessian_operator(x)
            columns = np.array([multiply(unit) for unit in np.eye(self.n)])
            return Dense((columns + columns.T) / 2)
        return Dense(difference_hessian(self._gradient, x, self._known_gradient(x), self._bounds))

    def hessian_operator(self, x: Vector) -> Operator:
        if (hessp := self._hessp) is not None:
            return checked_operator(lambda v: hessp(x.copy(), v), self.n, "hessp")
        if self._hess is None:
            return difference_product(self._gradient, x, self._known_gradient(x), self._bounds)
        matrix = self._hess(x.copy())
        return checked_operator(matrix, self.n, "hess") if callable(matrix) else self._checked_hessian(matrix).dot

    def residuals(self, x: Vector) -> Vector:
        assert self._residuals is not None
        return np.array(self._residuals(x.copy()), dtype=float).ravel()

    def jacobian(self, x: Vector) -> Any:
        assert self._jacobian is not None
        return checked_matrix(self._jacobian(x.copy()), self.n, "the result of jacobian")

    def gauss_newton(self, x: Vector) -> Symmetric:
        jacobian = self.jacobian(x)
        return as_symmetric(2 * (jacobian.T @ jacobian))

    def _form(self, x0: Vector) -> HessianForm:
        if self._hess is None or callable(sample := self._hess(x0.copy())):
            return "dense" if self.n <= MAX_BUILT else "matrix-free"
        return "dense" if isinstance(self._checked_hessian(sample), Dense) else "sparse"

    def _evaluate(self, x: Vector) -> tuple[float, Any]:
        """The value, and the gradient as it was returned, or None outside the domain."""
        if self._fun is None or self._jac is None:
            r = self.residuals(x)
            f = float(r.dot(r)) if self._fun is None else _scalar(self._fun(x.copy()))
            return f, self._gradient_of_squares(x, r) if math.isfinite(f) else None
        if self._jac is True:
            both = self._fun(x.copy())
            if not isinstance(both, tuple | list) or len(both) != 2:
                raise ModelError("with jac=True, fun must return the value and the gradient")
            return _scalar(both[0]), both[1]
        f = _scalar(self._fun(x.copy()))
        return f, self._gradient_array(self._jac(x.copy())) if math.isfinite(f) else None

    def _gradient_of_squares(self, x: Vector, r: Vector) -> Vector:
        jacobian = self.jacobian(x)
        if jacobian.shape[0] != len(r):
            raise ModelError(f"jacobian has {jacobian.shape[0]} rows, but there are {len(r)} residuals")
        return 2 * (jacobian.T @ r)

    def _gradient(self, x: Vector) -> Vector:
        try:
            g = self._jac(x.copy()) if callable(self._jac) else self._evaluate(x)[1]
        except (ArithmeticError, ValueError) as error:
            return np.full(self.n, outside_domain(error))
        return np.full(self.n, math.nan) if g is None else self._gradient_array(g)

    def _known_gradient(self, x: Vector) -> Vector:
        latest = self._latest
        return latest[1] if latest is not None and np.array_equal(latest[0], x) else self._gradient(x)

    def _gradient_array(self, g: Any) -> Vector:
        if g is None or np.size(g) != self.n:
            raise ModelError(f"the gradient must have {self.n} elements, not {'None' if g is None else np.size(g)}")
        return np.array(g, dtype=float).ravel()

    def _checked_hessian(self, matrix: Any) -> Symmetric:
        if callable(matrix):  # a LinearOperator
            matrix = matrix @ np.eye(self.n)
        matrix = matrix if hasattr(matrix, "tocoo") else np.array(matrix, dtype=float, ndmin=2, order="C")
        if matrix.shape != (self.n, self.n):
            raise ModelError(f"hess must return a matrix of shape {(self.n, self.n)}, not {matrix.shape}")
        return as_symmetric(matrix)


def _scalar(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, tuple):
        raise ModelError("fun returned a tuple; if that is the value and the gradient, pass jac=True")
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "fiuc":
        raise ModelError(f"fun must return one number, not {f'{array.size} of them' if array.size != 1 else value}")
    number = complex(array.item())  # Python's power of a negative number is complex, where numpy's is NaN
    return math.nan if number.imag else number.real


def outside_domain(error: Exception) -> float:
    """NaN for an error that says so; any other is raised again."""
    # The math module has no exception class of its own, and Python 3.14 changed its wording.
    if isinstance(error, ArithmeticError) or str(error).startswith(("math domain error", "expected a ")):
        return math.nan
    raise error
