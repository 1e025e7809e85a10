"""The textbook claims about gradient descent and conjugate gradients on a quadratic."""

from typing import NamedTuple

import numpy as np
import pytest

from symopt.quadratic import (
    Quadratic,
    Spectrum,
    conjugate_basis,
    conjugate_directions,
    conjugate_gradient,
    estimate_spectrum,
    gradient_descent,
)
from tests.engines.line_search.support import definite_matrix


class Case(NamedTuple):
    """The eigenvalues of M⁻¹A run from 1 to κ."""

    quadratic: Quadratic
    M: np.ndarray
    inverse: np.ndarray | None
    kappa: float

    def run(self, method, **settings):
        solution = method(self.quadratic, preconditioner=self.inverse, trace=True, **settings)
        return solution, np.array([row.x for row in solution.trace])

    def errors(self, path):
        error = path - np.linalg.solve(self.quadratic.A, self.quadratic.b)
        return lengths(error, self.quadratic.A)


def lengths(rows, inner):
    return np.sqrt(np.einsum("ki,ij,kj->k", rows, inner, rows))


def assert_orthogonal(rows, inner):
    unit = rows / lengths(rows, inner)[:, None]
    np.testing.assert_allclose(unit @ inner @ unit.T, np.eye(len(rows)), atol=1e-9)


@pytest.fixture(params=[(2, 10, False), (2, 10, True), (100, 100, False), (100, 100, True)], ids=str)
def case(request):
    n, kappa, preconditioned = request.param
    M = definite_matrix(n, 30, seed=1) if preconditioned else np.eye(n)
    root, (b, x0) = np.linalg.cholesky(M), np.random.default_rng(2).standard_normal((2, n))
    quadratic = Quadratic(root @ definite_matrix(n, kappa) @ root.T, b, 3.0, x0=x0)
    return Case(quadratic, M, np.linalg.inv(M) if preconditioned else None, kappa)


def test_cauchy_steps_contract_the_error_and_are_reciprocal_eigenvalues(case):
    solution, path = case.run(gradient_descent, rtol=1e-6)
    errors, curvatures = case.errors(path), 1 / np.array([row.step_length for row in solution.trace[1:]])
    assert (errors[1:] <= (case.kappa - 1) / (case.kappa + 1) * errors[:-1]).all()
    assert 1 <= curvatures.min() <= curvatures.max() <= case.kappa
    assert (errors > 1e-4 * errors[0]).sum() <= Spectrum(1, case.kappa).gradient_iterations(1e-4)
    assert 1 - 1e-9 <= solution.spectrum.smallest <= curvatures.min()
    assert curvatures.max() <= solution.spectrum.largest <= case.kappa * (1 + 1e-9)
    if case.quadratic.n == 2:  # two steps then span the whole space
        assert solution.spectrum.condition == pytest.approx(case.kappa)


@pytest.mark.parametrize(("step", "converges"), [(0.03, True), (0.10, True), (0.17, True), (0.21, False)])
def test_a_constant_step_converges_only_below_two_over_the_largest_eigenvalue(step, converges):
    solution = gradient_descent(Quadratic(np.diag([1, 10]), [1, 10]), step=step)
    assert solution.success == converges == np.allclose(solution.x, 1)
    assert converges or "diverged" in solution.message


def test_cg_meets_its_bound_and_ends_within_n_steps(case):
    solution, path = case.run(conjugate_gradient)
    errors, rate = case.errors(path), (np.sqrt(case.kappa) - 1) / (np.sqrt(case.kappa) + 1)
    assert solution.success
    assert solution.nit <= case.quadratic.n
    assert (errors <= 2 * rate ** np.arange(len(errors)) * errors[0]).all()
    assert (errors > 1e-6 * errors[0]).sum() <= Spectrum(1, case.kappa).cg_iterations(1e-6)


def test_cg_directions_are_conjugate_and_residuals_orthogonal(case):
    path = case.run(conjugate_gradient, max_iter=20)[1]
    assert_orthogonal(np.diff(path, axis=0), case.quadratic.A)
    assert_orthogonal(case.quadratic.b - path[:-1] @ case.quadratic.A, np.linalg.inv(case.M))


def test_cg_minimises_over_the_krylov_space(case):
    path, A = case.run(conjugate_gradient, max_iter=8)[1], case.quadratic.A
    residual = case.quadratic.b - A @ path[0]
    basis = np.linalg.solve(case.M, residual)[:, None]
    for x in path[1:]:
        best = path[0] + basis @ np.linalg.solve(basis.T @ A @ basis, basis.T @ residual)
        np.testing.assert_allclose(x, best, atol=1e-9)
        basis = np.linalg.qr(np.column_stack([basis, np.linalg.solve(case.M, A @ basis[:, -1])]))[0]


def test_cg_moves_ever_further_and_its_recursion_knows_how_far(case):
    solution, path = case.run(conjugate_gradient, rtol=1e-5)
    distances = lengths(path - path[0], case.M)
    assert (np.diff(distances) > 0).all()
    np.testing.assert_allclose([row.distance for row in solution.trace], distances, rtol=1e-7)


@pytest.mark.parametrize("step", [None, "cauchy", "constant", "barzilai-borwein", "chebyshev"])
def test_every_method_converges_and_its_recursion_gives_the_value(case, step):
    solution, path = case.run(gradient_descent, step=step) if step else case.run(conjugate_gradient)
    values = np.array([case.quadratic.value(x) for x in path])
    assert solution.success
    assert case.errors(path)[-1] < 1e-8 * case.errors(path)[0]
    assert solution.fun == pytest.approx(values[-1], rel=1e-12)
    np.testing.assert_allclose([row.fun for row in solution.trace], values, atol=1e-11 * np.abs(values).max())


def test_the_spectrum_comes_from_the_step_sizes(case):
    for spectrum in (
        case.run(conjugate_gradient)[0].spectrum,
        estimate_spectrum(case.quadratic, preconditioner=case.inverse),
    ):
        assert (spectrum.smallest, spectrum.largest) == pytest.approx((1, case.kappa), rel=1e-4)


def test_one_chebyshev_cycle_suffices_in_lejas_order_and_not_in_the_natural_one():
    quadratic, spectrum = Quadratic(definite_matrix(50, 1000), np.ones(50)), Spectrum(1, 1000)
    count = int(np.ceil(np.sqrt(1000) * np.log(2 / 1e-8)))
    solution = gradient_descent(quadratic, step="chebyshev", spectrum=spectrum, rtol=1e-8, trace=True)
    steps = spectrum.chebyshev_steps(count)
    assert solution.success
    assert [row.step_length for row in solution.trace[1:]] == pytest.approx(steps[: solution.nit])
    assert np.sort(1 / steps)[::-1] == pytest.approx(500.5 + 499.5 * np.cos((np.arange(count) + 0.5) * np.pi / count))
    x = np.zeros(50)
    for step in np.sort(steps):
        x -= step * quadratic.gradient(x)
    assert np.abs(quadratic.gradient(x)).max() > 1e10


def test_a_conjugate_set_minimises_over_its_span(case):
    quadratic, n = case.quadratic, case.quadratic.n
    basis = conjugate_basis(quadratic, np.random.default_rng(0).standard_normal((n, n)))
    np.testing.assert_allclose(basis @ quadratic.A @ basis.T, np.eye(n), atol=1e-10)
    half, whole = conjugate_directions(quadratic, basis[: n // 2]), conjugate_directions(quadratic, basis)
    np.testing.assert_allclose(basis[: n // 2] @ quadratic.gradient(half.x), 0, atol=1e-9)
    np.testing.assert_allclose(whole.x, np.linalg.solve(quadratic.A, quadratic.b), atol=1e-9)
    assert (half.success, whole.success) == (False, True)
