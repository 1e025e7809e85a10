import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import symopt
from symopt.errors import ModelError
from symopt.quadratic import Minimizers, Quadratic, Spectrum, conjugate_basis, conjugate_gradient, gradient_descent
from tests.engines.line_search.support import definite_matrix

A, B = definite_matrix(40, 200), np.linspace(1, 2, 40)
FORMS = [np.array, sparse.csr_array, sparse.dia_matrix, aslinearoperator, lambda matrix: matrix.dot]
every_form = pytest.mark.parametrize("form", FORMS)
both_methods = pytest.mark.parametrize("method", [conjugate_gradient, gradient_descent])


@every_form
@pytest.mark.parametrize("preconditioner", [None, "jacobi", "factor", "own"])
def test_every_form_of_matrix_and_preconditioner(form, preconditioner):
    chosen = form(np.diag(1 / A.diagonal())) if preconditioner == "own" else preconditioner
    solution = conjugate_gradient(Quadratic(form(A), B), preconditioner=chosen)
    np.testing.assert_allclose(solution.x, np.linalg.solve(A, B), atol=1e-8)
    assert (solution.nit == 1) == (preconditioner == "factor")


@both_methods
def test_one_product_of_each_kind_a_step(method):
    calls = []
    quadratic = Quadratic(lambda v: calls.append("A") or A @ v, B)
    nit = method(quadratic, preconditioner=lambda v: calls.append("M") or v).nit
    assert nit + nit // 50 < calls.count("A") <= nit + nit // 50 + 2
    assert calls.count("M") <= nit + 2


@both_methods
@pytest.mark.parametrize(("rtol", "atol"), [(1e-3, 1e-2), (1e-2, 1e-5)])
@pytest.mark.parametrize("stop", ["relative", "absolute", "sum", "max"])
def test_stopping_rules(method, stop, rtol, atol):
    solution = method(Quadratic(A, B), preconditioner=B, rtol=rtol, atol=atol, stop=stop, trace=True)
    relative, residual = rtol * np.sqrt(B @ B**2), B - A @ solution.x
    threshold = {"relative": relative, "absolute": atol, "sum": relative + atol, "max": max(relative, atol)}[stop]
    assert solution.residual_norm == pytest.approx(np.sqrt(residual @ (B * residual)))
    assert solution.residual_norm <= threshold < min(row.residual_norm for row in solution.trace[:-1])


@both_methods
def test_limits_and_an_unreachable_tolerance(method):
    assert method(Quadratic(A, B), max_iter=3).status == "iteration_limit"
    assert method(Quadratic(A, 0 * B)).nit == 0
    solution = method(Quadratic(A, B), rtol=1e-20)
    assert solution.status == "stalled"
    assert solution.residual_norm < 1e-11


def with_eigenvalues(values, coordinates):
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    return axes * values @ axes.T, axes @ coordinates


@every_form
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("values", "coordinates", "kind", "message"),
    [
        ([1, 2, 3, 1e-4], [1, 1, 1, 1], Minimizers.UNIQUE, "Converged"),
        ([1, 2, 3, 0], [1, 1, 1, 0], Minimizers.MANY, "Converged"),
        ([0, 0, 0, 0], [0, 0, 0, 0], Minimizers.MANY, "Converged"),
        ([1, 2, 3, 0], [1, 1, 1, 1e-4], Minimizers.UNBOUNDED_SLOPE, "no curvature"),
        ([0, 0, 0, 0], [1, 0, 0, 0], Minimizers.UNBOUNDED_SLOPE, "no curvature"),
        ([1, 2, 3, -1e-6], [1, 1, 1, 1], Minimizers.UNBOUNDED_CURVATURE, "negative eigenvalue"),
    ],
)
def test_whether_there_is_a_minimum(form, scale, values, coordinates, kind, message):
    matrix, b = with_eigenvalues(values, coordinates)
    quadratic = Quadratic(form(scale * matrix), scale * b)
    assert quadratic.classify() is kind
    assert message in conjugate_gradient(quadratic).message


def test_a_large_singular_matrix_is_classified_without_being_filled():
    n = 20_000
    difference = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    laplacian, balanced = difference.T @ difference, np.linspace(-1, 1, n)
    assert Quadratic(laplacian, balanced).classify() is Minimizers.MANY
    assert Quadratic(laplacian, balanced + 0.01).classify() is Minimizers.UNBOUNDED_SLOPE


@pytest.mark.parametrize(("sense", "sign"), [("minimize ", 1), ("maximize -", -1)])
def test_from_a_model(sense, sign):
    model = symopt.loads(f"var x = 5, y = 6; {sense}((x - 1)^2 + 3*(x - y + 1)^2 + 7)")
    quadratic = Quadratic.from_model(model)
    solution = conjugate_gradient(quadratic)
    assert quadratic.x0.tolist() == [5, 6]
    assert quadratic.value([0.3, 9]) == pytest.approx(sign * model.value([0.3, 9]))
    assert (*solution.x, solution.fun) == pytest.approx((1, 2, 7))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Quadratic([[1, 2], [0, 1]], [1, 1]), "not symmetric"),
        (lambda: Quadratic(np.eye(3), [1, 1]), "b has 2 elements"),
        (lambda: Quadratic(np.eye(2), [1, np.nan]), "b has a NaN"),
        (lambda: Quadratic(1j * np.eye(2), [1, 1]), "real numbers"),
        (lambda: Quadratic.from_model(symopt.loads("var x; minimize x^4")), "not quadratic"),
        (lambda: Quadratic.from_model(symopt.loads("var x in [0, 1]; minimize x^2")), "has bounds"),
        (lambda: conjugate_gradient(Quadratic(A, B), [1, 2]), r"x0 must have shape \(40,\)"),
        (lambda: conjugate_gradient(Quadratic(A, B), stop="both"), "relative, absolute, sum, max"),
        (lambda: conjugate_gradient(Quadratic(A, B), rtol=-1), "rtol must be"),
        (lambda: conjugate_gradient(Quadratic(A, B), preconditioner=lambda v: -v), "not positive definite"),
        (lambda: gradient_descent(Quadratic(A, B), step="chebychev"), "did you mean 'chebyshev'"),
        (lambda: gradient_descent(Quadratic(-A, B), step="constant"), "not positive definite"),
        (lambda: conjugate_basis(Quadratic(A, B), [B, 2 * B]), r"vectors\[1\] is a combination"),
        (lambda: Spectrum(2, 1), "smallest <= largest"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ModelError, match=message):
        attempt()
