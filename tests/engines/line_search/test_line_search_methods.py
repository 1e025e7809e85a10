from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from symopt.callables.objective import CallableObjective
from symopt.engines.methods.line_search.modification import Shifter, modified_cholesky, spectral
from symopt.engines.registry import METHODS, RULES, pairs_with
from symopt.engines.state import Run
from symopt.engines.strategy.line_search import LineSearchMethod
from symopt.errors import ModelError
from symopt.linalg import Dense, LowRank, Sparse
from symopt.methods import LBFGS, ConjugateGradient, Newton
from tests.engines.classics import CLASSICS
from tests.engines.line_search.support import (
    DIRECTIONS,
    START,
    definite_matrix,
    parabola,
    restructured,
    scalar,
    solve,
    valley,
)

PAIRINGS = [(method, rule) for method in DIRECTIONS for rule in RULES if pairs_with(METHODS[method], RULES[rule])]
PRECONDITIONED = [name for name in DIRECTIONS if METHODS[name].takes_preconditioner]
every_method = pytest.mark.parametrize("method", DIRECTIONS)


@every_method
def test_every_method_solves_the_valley(method):
    result = solve(valley(), START, method)
    assert result.x == pytest.approx([1, 1], abs=1e-7)
    assert result.status.success
    assert result.run.method == method


@pytest.mark.parametrize(("method", "rule"), PAIRINGS)
def test_every_pairing_solves_the_valley(method, rule):
    assert solve(valley(), START, method, rule, gtol=1e-5).x == pytest.approx([1, 1], abs=1e-4)


@every_method
@pytest.mark.parametrize("scale", [2.0**-80, 2.0**80])
def test_the_scale_of_f_does_not_change_the_path(method, scale):
    plain, scaled = (solve(valley(s), START, method, gtol=1e-5 * s, max_iter=12).path for s in (1.0, scale))
    np.testing.assert_allclose(scaled, plain, atol=1e-9)


@every_method
def test_slopes_carry_on_where_a_shift_of_f_hides_the_decrease(method):
    assert solve(valley(shift=1e12), START, method).x == pytest.approx([1, 1], abs=1e-7)


@every_method
def test_an_unreachable_tolerance_ends_by_itself(method):
    problem = CLASSICS["jennrich_sampson"]
    result = solve(problem.objective(), problem.start, method, gtol=1e-300, max_iter=3000)
    assert result.status != "iteration_limit"
    assert result.f == pytest.approx(problem.optimum, rel=1e-6)


@pytest.mark.parametrize("name", CLASSICS)
@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "newton", "newton-fd"])
def test_the_classics(name, method):
    problem = CLASSICS[name]
    result = solve(problem.objective(), problem.start, method, gtol=1e-10)
    assert result.f == pytest.approx(problem.optimum, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "cg", "newton", "newton-cg"])
def test_no_point_is_evaluated_twice(method):
    seen, inner = [], valley()
    objective = CallableObjective(
        lambda x: seen.append(tuple(x)) or inner.value_and_gradient(x), START, True, lambda x: inner.hessian(x).dense()
    )
    assert solve(objective, START, method, gtol=1e-6).run.nfev == len(set(seen))


@pytest.mark.parametrize("method", [name for name in DIRECTIONS if name != "gauss-newton"])
def test_a_step_out_of_the_domain_is_shortened(method):
    objective = scalar(lambda x: 1000 * x - np.log(x), lambda x: 1000 - 1 / x)
    assert solve(objective, [5], method).x == pytest.approx([1e-3])


@pytest.mark.parametrize("method", [name for name in DIRECTIONS if name != "gauss-newton"])
def test_a_line_with_no_minimum_is_no_success(method):
    result = solve(scalar(lambda x: x, lambda x: 1.0), [0], method, max_iter=200)
    assert result.f < -1e6
    assert not result.status.success


def double_wells(n, form):
    """Σ(xᵢ² − 1)² + Σ(xᵢ₊₁ − xᵢ)² + (mean(x) − 1)² for `low-rank`, whose Hessian is indefinite near 0."""
    difference, weight = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n), form == "low-rank"
    coupling = (2 * difference.T @ difference).tocsr()

    class Wells(CallableObjective):
        def hessian(self, x):
            local = Sparse.from_scipy(coupling + sparse.diags_array(12 * x**2 - 4))
            if form == "low-rank":
                return LowRank(local, np.full((1, n), 1 / n), np.array([[2.0]]))
            return {"dense": lambda: Dense(local.dense()), "banded": local.banded, "sparse": lambda: local}[form]()

    def both(x):
        value = ((x * x - 1) ** 2).sum() + x @ (coupling @ x) / 2 + weight * (x.mean() - 1) ** 2
        return value, 4 * x * (x * x - 1) + coupling @ x + weight * 2 * (x.mean() - 1) / n

    return restructured(Wells(both, np.zeros(n), True), hessian=form)


@pytest.mark.parametrize("modification", [None, "spectral", "shift", "cholesky"])
@pytest.mark.parametrize("form", ["dense", "banded", "sparse", "low-rank"])
def test_newton_leaves_an_indefinite_region_in_every_form(form, modification):
    result = solve(double_wells(30, form), np.linspace(0.1, 0.2, 30), Newton(modification=modification))
    assert result.x == pytest.approx(np.ones(30))


@pytest.mark.parametrize("form", ["banded", "low-rank"])
def test_newton_never_fills_a_large_hessian(form):
    result = solve(double_wells(20_000, form), np.linspace(0.1, 0.2, 20_000), "newton")
    assert np.abs(result.x - 1).max() < 1e-8
    assert result.nit < 20


def modified(solve_with, n):
    return np.linalg.inv(np.array([solve_with(unit) for unit in np.eye(n)]))


@pytest.mark.parametrize("seed", range(4))
def test_each_modification_is_what_it_says(seed):
    H = definite_matrix(7, 10, seed) - 4.5 * np.eye(7)
    values = np.linalg.eigvalsh(H)
    np.testing.assert_allclose(np.linalg.eigvalsh(modified(spectral(H, 1e-10), 7)), np.sort(np.abs(values)))
    np.testing.assert_allclose(modified(Shifter()(Dense(H)), 7) - H, -1.5 * values[0] * np.eye(7), atol=1e-9)
    E = modified(modified_cholesky(H, 1e-10), 7) - H
    np.testing.assert_allclose(E, np.diag(np.diag(E)), atol=1e-8)
    assert -1e-8 <= np.diag(E).min() <= np.diag(E).max() <= 7 * np.abs(values).max()
    assert np.linalg.eigvalsh(H + E)[0] > 0


def test_modified_cholesky_leaves_a_definite_matrix_alone_and_bounds_a_tiny_pivot():
    H = definite_matrix(7, 1000)
    np.testing.assert_allclose(modified(modified_cholesky(H, 1e-10), 7), H, atol=1e-8)
    assert np.abs(modified(modified_cholesky(np.array([[1e-20, 1], [1, 1e-20]]), 1e-10), 2)).max() < 3


@pytest.mark.parametrize("method", ["newton", "newton-fd", "newton-cg"])
def test_newton_starts_where_the_hessian_is_zero(method):
    objective = CallableObjective(lambda x: x**4 - 4 * x, np.zeros(1), lambda x: 4 * x**3 - 4, lambda x: 12 * x**2)
    assert solve(objective, [0], method).x == pytest.approx([1])


@pytest.mark.parametrize("form", ["dense", "sparse", "matrix-free"])
@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_gauss_newton_copes_with_a_deficient_rank(form, convert):
    J, y = np.array([[1.0, 1, 0], [2, 2, 0], [0, 0, 1], [1, 1, 1]]), np.array([1.0, 2, 3, 5])
    objective = CallableObjective(None, np.zeros(3), residuals=lambda x: J @ x - y, jacobian=lambda x: convert(J))
    result = solve(restructured(objective, hessian=form), np.zeros(3), "gauss-newton")
    assert result.x == pytest.approx(np.linalg.pinv(J) @ y, abs=1e-4)


def test_gauss_newton_does_not_square_the_condition_number():
    J = np.vander(np.linspace(0, 1, 40), 13)
    objective = CallableObjective(None, np.zeros(13), residuals=lambda x: J @ (x - 1), jacobian=lambda x: J)
    assert solve(objective, np.zeros(13), "gauss-newton", max_iter=1).x == pytest.approx(np.ones(13), abs=1e-6)


SCALES = np.logspace(0, 3, 12)
SCALED = definite_matrix(12, 3) * np.outer(SCALES, SCALES)
INVERSE = np.diag(1 / SCALES**2)
METRICS = {
    "jacobi": "jacobi",
    "factor": "factor",
    "array": INVERSE,
    "diagonal": 1 / SCALES**2,
    "sparse": sparse.csr_array(INVERSE),
    "operator": aslinearoperator(INVERSE),
    "function": lambda v: np.divide(v, SCALES**2, out=v),
}


@pytest.mark.parametrize("method", PRECONDITIONED)
@pytest.mark.parametrize("kind", METRICS)
def test_a_preconditioner_undoes_bad_scaling(method, kind):
    result = solve(parabola(SCALED, SCALES), np.zeros(12), method, None, METRICS[kind], gtol=1e-5, max_iter=45)
    assert result.x == pytest.approx(np.linalg.solve(SCALED, SCALES), rel=1e-3)


@pytest.mark.parametrize("method", PRECONDITIONED)
@pytest.mark.parametrize("kind", ["jacobi", "factor"])
def test_a_preconditioner_from_an_indefinite_hessian(method, kind):
    assert solve(valley(), [0.1, 1], method, None, kind).x == pytest.approx([1, 1], abs=1e-7)


def test_a_preconditioner_that_is_not_definite_is_named():
    with pytest.raises(ModelError, match="not positive definite"):
        solve(valley(), START, "cg", None, lambda v: -v)


def steepest_steps(method):
    problem = CLASSICS["wood"]
    trace = solve(problem.objective(), problem.start, method, max_iter=13).trace[1:]
    return [k for k, row in enumerate(trace) if row.cosine > 1 - 1e-13]


def test_conjugate_gradients_restart_when_told():
    assert steepest_steps(ConjugateGradient(beta="fr", restart=None)) == [0]
    assert steepest_steps(ConjugateGradient(beta="fr", restart=1)) == [0, 4, 8, 12]
    assert len(steepest_steps(ConjugateGradient(beta="fr", restart=None, powell=0.2))) > 1


def test_one_engine_serves_many_threads_and_can_be_stepped():
    engine = LineSearchMethod(LBFGS())

    def path(_):
        run = Run(valley())
        return [step.point.f for step in islice(engine.iterate(run, run.evaluate(START)), 15)]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(path, range(6))) == [path(0)] * 6
