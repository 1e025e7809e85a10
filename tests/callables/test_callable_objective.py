import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

from symopt.callables.objective import CallableObjective
from symopt.errors import ModelError
from tests.engines.line_search.support import solve

X = np.array([0.5, -0.3, 0.0, 1.2])
SECOND_DERIVATIVES = {
    "differences": {},
    "dense": {"hess": rosen_hess},
    "sparse": {"hess": lambda x: sparse.csr_matrix(rosen_hess(x))},
    "operator": {"hess": lambda x: aslinearoperator(rosen_hess(x))},
    "products": {"hessp": rosen_hess_prod},
}


@pytest.mark.parametrize("kind", SECOND_DERIVATIVES)
def test_second_derivatives_from_whatever_is_given(kind):
    objective = CallableObjective(rosen, X, rosen_der, **SECOND_DERIVATIVES[kind])
    np.testing.assert_allclose(objective.hessian(X).dense(), rosen_hess(X), rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(objective.hessian_operator(X)(X + 1), rosen_hess(X) @ (X + 1), rtol=1e-5, atol=1e-4)
    assert objective.structure.hessian == ("sparse" if kind == "sparse" else "dense")
    for method in ("newton", "newton-cg"):
        assert solve(objective, X + 1, method).x == pytest.approx(np.ones(4))


def test_a_large_function_is_matrix_free():
    start = np.full(5000, 1.1)
    objective = CallableObjective(lambda x: (rosen(x), rosen_der(x)), start, True)
    assert objective.structure.hessian == "matrix-free"
    assert np.abs(solve(objective, start, "newton-cg", gtol=1e-7).x - 1).max() < 1e-6


def test_functions_may_change_their_argument_and_reuse_their_result():
    buffer = np.empty(4)

    def gradient(x):
        buffer[:] = rosen_der(x)
        x[:] = np.nan
        return buffer

    assert solve(CallableObjective(rosen, X, gradient), X + 1, "lbfgs").x == pytest.approx(np.ones(4))


@pytest.mark.parametrize(
    "fun", [math.log, math.sqrt, lambda x: 1 / (x + 1), lambda x: math.exp(-1e4 * x), lambda x: x**0.5]
)
def test_arithmetic_errors_mean_outside_the_domain(fun):
    objective = CallableObjective(lambda x: fun(float(x[0])), np.ones(1), lambda x: x)
    assert math.isnan(objective.value(-np.ones(1)))
    assert math.isnan(objective.value_and_gradient(-np.ones(1))[0])


def test_other_errors_reach_the_caller():
    with pytest.raises(ValueError, match="broadcast"):
        CallableObjective(lambda x: x + np.ones(3), X, rosen_der).value_and_gradient(X)


@pytest.mark.parametrize(
    ("fun", "given", "message"),
    [
        (rosen, {}, "needs its gradient"),
        (rosen, {"jac": "2-point"}, "jac must be a function"),
        (rosen, {"jac": True}, "the value and the gradient"),
        (lambda x: (1.0, x), {"jac": rosen_der}, "pass jac=True"),
        (lambda x: x, {"jac": rosen_der}, "one number, not 4"),
        (lambda x: None, {"jac": rosen_der}, "one number, not None"),
        (rosen, {"jac": lambda x: x[:2]}, "must have 4 elements, not 2"),
        (rosen, {"jac": rosen_der, "hess": lambda x: np.eye(2)}, r"shape \(4, 4\)"),
        (None, {"residuals": lambda x: x}, "together"),
        (None, {"residuals": lambda x: x, "jacobian": lambda x: np.ones((3, 4))}, "3 rows, but there are 4"),
    ],
)
def test_mistakes_are_named(fun, given, message):
    with pytest.raises(ModelError, match=message):
        CallableObjective(fun, X, **given).value_and_gradient(X)
