"""The textbook claims about line-search methods. Those about quadratics alone are in tests/quadratic."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from symopt.diagnosis import convergence_rate
from symopt.engines.methods.line_search.directions.base import Workspace
from symopt.engines.methods.line_search.directions.newton_cg import cg_iterates
from symopt.engines.state import Point, Run
from symopt.methods import BFGS, DFP, LBFGS, SR1, Armijo, Backtracking, ConjugateGradient, Constant, MemorylessBFGS
from tests.engines.classics import CLASSICS
from tests.engines.line_search.support import START, definite_matrix, parabola, ray, scalar, solve, valley

seeds = st.integers(0, 2**32 - 1)
SQUARE = scalar(lambda x: x * x, lambda x: 2 * x)


@given(seeds, st.floats(1e-4, 0.9), st.floats(0.1, 0.9), st.floats(1e-3, 1e3))
def test_armijo_holds_on_an_interval_and_backtracking_ends_near_it(seed, sigma, shrink, initial):
    rng, lipschitz = np.random.default_rng(seed), 50.0
    objective = parabola(definite_matrix(5, lipschitz, seed), rng.standard_normal(5))
    x, d = rng.standard_normal((2, 5))
    d *= -np.sign(objective.value_and_gradient(x)[1] @ d)
    line, _ = ray(objective, x, d, initial)
    safe = 2 * (sigma - 1) * line.origin.slope / (lipschitz * d @ d)
    for step in np.linspace(0.01, 1, 7) * safe:
        assert line.value(step) <= line.origin.value + sigma * step * line.origin.slope
    assert Armijo(sigma=sigma, shrink=shrink).search_function()(line) >= min(initial, shrink * safe)


def walk(rule, direction, first_trial):
    x = [2.0]
    for k in range(40):
        line, _ = ray(SQUARE, x[-1:], [direction(k, x[-1])], first_trial(k))
        x.append(x[-1] + (rule.search_function()(line) or 0) * direction(k, x[-1]))
    return np.array(x)


def test_decrease_alone_lets_long_steps_end_in_two_points():
    x = walk(Backtracking(), lambda k, x: (-1.0) ** (k + 1), lambda k: 2 + 3 / 2 ** (k + 1))
    assert (np.diff(x**2) < 0).all()
    assert x[-2:] == pytest.approx([-1, 1])


def test_decrease_alone_lets_short_steps_stop_short():
    x = walk(Backtracking(), lambda k, x: -1.0, lambda k: 1 / 2 ** (k + 1))
    assert (np.diff(x**2) < 0).all()
    assert x[-1] == pytest.approx(1)


@pytest.mark.parametrize("first_trial", [lambda k: 2 + 3 / 2 ** (k + 1), lambda k: 1.0])
def test_armijo_backtracking_reaches_the_minimum_instead(first_trial):
    assert walk(Armijo(sigma=0.1), lambda k, x: -np.sign(x), first_trial)[-1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("sigma", [1e-4, 0.1, 0.45])
def test_newton_with_armijo_ends_with_unit_steps_and_quadratically(sigma):
    result = solve(valley(), START, "newton", Armijo(sigma=sigma), gtol=1e-13)
    errors = np.linalg.norm(result.path - 1, axis=1)
    close = [(before, after) for before, after in pairwise(errors) if 1e-9 < before < 0.1]
    assert [row.step_length for row in result.trace[-3:]] == [1, 1, 1]
    assert len(close) >= 2
    assert all(after <= 30 * before**2 + 1e-15 for before, after in close)
    assert convergence_rate(result.trace, solution=[1, 1]).kind == "quadratic"


def test_steepest_descent_crawls_there():
    newton, steepest = (solve(valley(), START, method, "exact") for method in ("newton", "steepest"))
    rate = convergence_rate(steepest.trace)
    assert steepest.nit > 30 * newton.nit
    assert rate.kind == "linear"
    assert 0.9 < rate.factor < 1


@given(seeds, st.integers(2, 8), st.floats(1, 1e6))
def test_a_bounded_condition_number_bounds_the_angle(seed, n, condition):
    objective = parabola(definite_matrix(n, condition, seed), np.random.default_rng(seed).standard_normal(n))
    first = solve(objective, np.zeros(n), "newton", max_iter=1).trace[1]
    assert first.cosine >= 2 * np.sqrt(condition) / (condition + 1) - 1e-12


def test_the_bound_on_the_angle_is_attained():
    first = solve(parabola(np.diag([1.0, 100.0]), np.array([1.0, 10.0])), [0, 0], "newton").trace[1]
    assert first.cosine == pytest.approx(20 / 101)


@pytest.mark.parametrize(("n", "condition"), [(2, 10), (100, 100)])
def test_exact_steepest_descent_takes_cauchy_steps(n, condition):
    A, b = definite_matrix(n, condition), np.ones(n)
    result = solve(parabola(A, b), np.zeros(n), "steepest", "exact", max_iter=15)
    for x, row in zip(result.path, result.trace[1:]):
        g = A @ x - b
        assert row.step_length == pytest.approx(g @ g / (g @ A @ g))
    assert result.run.nfev <= result.nit + 2


@pytest.mark.parametrize(("step", "converges"), [(0.03, True), (0.10, True), (0.17, True), (0.21, False)])
def test_a_constant_step_converges_only_below_two_over_the_largest_eigenvalue(step, converges):
    result = solve(parabola(np.diag([1.0, 10.0]), np.zeros(2)), [1, 1], "steepest", Constant(step=step))
    assert result.path[20] == pytest.approx([(1 - step) ** 20, (1 - 10 * step) ** 20])
    assert (np.abs(result.x).max() < 1e-7) == converges
    assert result.f <= result.trace[0].fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("preconditioned", [False, True])
def test_with_exact_steps_on_a_quadratic_all_conjugate_methods_agree_and_end_in_n_steps(seed, preconditioned):
    n = 6
    A, b = definite_matrix(n, 30, seed), np.random.default_rng(seed).standard_normal(n)
    inverse_metric = definite_matrix(n, 3, seed + 10) if preconditioned else None
    betas = [
        ConjugateGradient(beta=beta, clip=clip) for beta in ("fr", "pr", "hs", "dy", "hz") for clip in (True, False)
    ]
    methods = [*betas, BFGS(), BFGS(scaling="off"), DFP(), DFP(scaling="off"), LBFGS(memory=3), MemorylessBFGS()]
    paths = [solve(parabola(A, b), np.zeros(n), method, "exact", inverse_metric).path for method in methods]
    for path in paths:
        assert len(path) == n + 1
        np.testing.assert_allclose(path, paths[0], atol=1e-9)
        np.testing.assert_allclose(path[-1], np.linalg.solve(A, b), atol=1e-9)


def test_with_exact_steps_memoryless_bfgs_is_hestenes_stiefel():
    problem, plain = CLASSICS["broyden_tridiagonal"], {"clip": False, "restart": None}
    memoryless, hestenes, fletcher = (
        solve(problem.objective(), problem.start, method, "exact(tolerance=1e-12)", max_iter=10).path
        for method in (MemorylessBFGS(), ConjugateGradient(beta="hs", **plain), ConjugateGradient(beta="fr", **plain))
    )
    np.testing.assert_allclose(memoryless, hestenes, atol=1e-9)
    assert np.abs(memoryless - fletcher).max() > 1e-4


@given(seeds, st.integers(1, 6), st.sampled_from([BFGS(), DFP(), SR1()]))
def test_updates_satisfy_the_secant_equation_and_keep_definiteness(seed, n, method):
    upper, s = np.asfortranarray(definite_matrix(n, 20, seed)), np.random.default_rng(seed).standard_normal(n)
    y = definite_matrix(n, 50, seed + 1) @ s * 1.5
    method._update(upper, s, y, upper @ y)
    updated = np.triu(upper) + np.triu(upper, 1).T
    np.testing.assert_allclose(updated @ y, s, atol=1e-8 * np.abs(updated).max() * np.abs(y).max())
    assert isinstance(method, SR1) or np.linalg.eigvalsh(updated)[0] > 0


@given(seeds, st.sampled_from([LBFGS(memory=1), LBFGS(memory=3), LBFGS(), MemorylessBFGS()]), st.booleans())
def test_limited_memory_is_the_bfgs_update_of_the_last_pairs(seed, method, two_loop):
    n, rng = 5, np.random.default_rng(seed)
    context = Workspace(Run(parabola(np.eye(n), np.zeros(n))), "jacobi" if two_loop else None)
    propose, pairs = method.direction_function(context), []
    point = Point(rng.standard_normal(n), 0.0, rng.standard_normal(n))
    assert propose(point) is None
    for k in range(8):
        s = rng.standard_normal(n)
        y = definite_matrix(n, 10, seed + k) @ s
        pairs.append((s, y))
        W = np.eye(n) * (s @ y) / (y @ y)
        for s, y in pairs[-getattr(method, "memory", 1) :]:
            V = np.eye(n) - np.outer(y, s) / (s @ y)
            W = V.T @ W @ V + np.outer(s, s) / (s @ y)
        point = Point(point.x + s, 0.0, point.g + y)
        np.testing.assert_allclose(W @ y, s, atol=1e-10)
        np.testing.assert_allclose(propose(point), -W @ point.g, atol=1e-9)


@given(seeds, st.integers(1, 8), st.floats(0, 15), st.booleans())
def test_every_truncated_cg_iterate_is_a_descent_direction(seed, n, shift, preconditioned):
    hessian = definite_matrix(n, 20, seed) - (shift + 0.01) * np.eye(n)
    inverse_metric = definite_matrix(n, 5, seed + 1) if preconditioned else np.eye(n)
    g = np.random.default_rng(seed).standard_normal(n)
    slopes = [g @ d for _, (d, _) in zip(range(n), cg_iterates(hessian.dot, g, inverse_metric.dot))]
    assert slopes
    assert max(slopes) < 0
