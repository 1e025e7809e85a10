"""Constraints made of SciPy's `LinearConstraint`, `NonlinearConstraint` and dicts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from symopt.callables.arguments import checked_matrix
from symopt.callables.differences import STEP, difference_hessian, difference_jacobian, difference_product
from symopt.callables.objective import MAX_BUILT, outside_domain
from symopt.errors import ModelError
from symopt.linalg import Dense, Symmetric, as_symmetric
from symopt.protocol import Bounds, Opaque, Structure
from symopt.vectors import Operator, Vector, densified

_TWICE_DIFFERENCED = 1e-5  # the step for a Hessian from a Jacobian that is itself made of differences


class _Part:
    """One of the given constraints, which may have many rows."""

    def __init__(self, given: Any, name: str, x0: Vector, bounds: Bounds | None) -> None:
        self._name, self._bounds, self.matrix, self.hess = name, bounds, None, None
        self._fun: Callable[[Vector], Any]
        if isinstance(given, Mapping):
            self._fun, self._jac, limits = _from_dict(given, name)
        elif all(hasattr(given, field) for field in ("A", "lb", "ub")):
            self.matrix = matrix = checked_matrix(given.A, len(x0), f"the matrix of {name}")
            self._fun, self._jac, limits = matrix.__matmul__, None, (given.lb, given.ub)
        elif all(hasattr(given, field) for field in ("fun", "lb", "ub")):
            self._fun, self._jac, limits = given.fun, getattr(given, "jac", None), (given.lb, given.ub)
            self.hess = hess if callable(hess := getattr(given, "hess", None)) else None
        else:
            kinds = "a LinearConstraint, a NonlinearConstraint or a dict"
            raise ModelError(f"with a function as the objective, {name} must be {kinds}, not {type(given).__name__}")
        try:
            self.shape = np.shape(self._fun(x0.copy()))
        except (ArithmeticError, ValueError) as error:
            outside_domain(error)
            raise ModelError(f"{name} is not finite at the start") from None
        self.size = math.prod(self.shape)
        try:
            self.lower, self.upper = (np.broadcast_to(np.ravel(side).astype(float), self.size) for side in limits)
        except (TypeError, ValueError):
            raise ModelError(
                f"the limits of {name} must be numbers, one or one for each of its {self.size} rows"
            ) from None

    def values(self, x: Vector) -> Vector:
        try:
            values = np.array(self._fun(x.copy()), float).ravel()
        except (ArithmeticError, ValueError) as error:
            return np.full(self.size, outside_domain(error))
        if len(values) != self.size:
            raise ModelError(f"{self._name} gave {self.size} values at the start, and now gives {len(values)}")
        return values

    def jacobian(self, x: Vector) -> Any:
        if self.matrix is not None:
            return self.matrix
        if not callable(self._jac):
            return difference_jacobian(self.values, x, self._bounds)
        try:
            given = self._jac(x.copy())
        except (ArithmeticError, ValueError) as error:
            return np.full((self.size, len(x)), outside_domain(error))
        if (matrix := checked_matrix(given, len(x), f"the Jacobian of {self._name}")).shape[0] != self.size:
            raise ModelError(f"the Jacobian of {self._name} has {matrix.shape[0]} rows, not {self.size}")
        return matrix

    def hessian(self, x: Vector, weights: Vector) -> Any:
        if self.hess is not None:
            matrix = self.hess(x.copy(), weights.copy())
            return matrix @ np.eye(len(x)) if callable(matrix) else matrix  # a LinearOperator is callable
        step = STEP if callable(self._jac) else _TWICE_DIFFERENCED
        return difference_hessian(
            lambda at: weights @ self.jacobian(at), x, weights @ self.jacobian(x), self._bounds, step=step
        )


def _from_dict(given: Mapping[str, Any], name: str) -> tuple[Any, Any, tuple[float, float]]:
    kind, args = str(given.get("type")).lower(), tuple(given.get("args", ()))
    fun, jac = given.get("fun"), given.get("jac")
    if kind not in ("eq", "ineq") or not callable(fun):
        raise ModelError(f"{name} needs a 'type' of 'eq' or 'ineq', and a function as its 'fun'")
    return lambda x: fun(x, *args), jac and (lambda x: jac(x, *args)), (0.0, 0.0 if kind == "eq" else math.inf)


class CallableConstraints(Opaque):
    """Derivatives that are not given are differences, taken within `bounds`."""

    def __init__(self, given: Sequence[Any], x0: Vector, bounds: Bounds | None) -> None:
        self._parts = parts = [_Part(part, f"constraint {k}", x0, bounds) for k, part in enumerate(given, 1)]
        self._bounds, self.shapes, sizes = bounds, [part.shape for part in parts], [part.size for part in parts]
        self._rows = list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(sizes)])))
        self.lower, self.upper = np.concatenate([(part.lower, part.upper) for part in parts], axis=1)
        self.linear = np.repeat([part.matrix is not None for part in parts], sizes)
        is_built = len(x0) <= MAX_BUILT or all(part.matrix is not None or part.hess for part in parts)
        self.structure = Structure("dense" if is_built else "matrix-free", gradient_cost=float(len(x0)))

    def values(self, x: Vector) -> Vector:
        return np.concatenate([part.values(x) for part in self._parts])

    def offsets(self) -> Vector:
        return np.zeros(len(self.lower))

    def jacobian(self, x: Vector) -> Any:
        blocks = [part.jacobian(x) for part in self._parts]
        if all(isinstance(block, np.ndarray) for block in blocks):
            return np.concatenate(blocks)
        from scipy import sparse

        whole = sparse.vstack(list(map(sparse.csr_array, blocks)), format="csr")
        whole.sum_duplicates()
        return whole

    def hessian(self, x: Vector, weights: Vector) -> Symmetric:
        curved = (pair for pair in zip(self._parts, self._rows) if pair[0].matrix is None)
        terms = [part.hessian(x, weights[rows]) for part, rows in curved]
        if all(hasattr(term, "tocoo") for term in terms):
            return as_symmetric(sum(terms[1:], terms[0]))
        arrays = (densified(term) if hasattr(term, "tocoo") else np.atleast_2d(term) for term in terms)
        return Dense(np.array(sum(arrays), float))

    def hessian_operator(self, x: Vector, weights: Vector) -> Operator:
        return difference_product(lambda at: weights @ self.jacobian(at), x, weights @ self.jacobian(x), self._bounds)

    def is_convex(self, x: Vector, weights: Vector) -> bool:
        return not weights[~self.linear].any()
