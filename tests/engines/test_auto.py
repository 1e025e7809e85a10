"""The default method on each form of Hessian, with bounds, and when it is stopped early."""

import numpy as np
import pytest
from scipy import optimize, sparse

import symopt
from symopt.engines.verdict import judge
from symopt.engines.verdict.kinks import least_in_hull
from symopt.engines.verdict.look_ahead import Turn

ROSENBROCK = "var x = -1.2, y = 1; minimize 100*(y - x^2)^2 + (1 - x)^2"
RNG = np.random.default_rng(0)


def solved_by_scipy(model):
    bounds, options = optimize.Bounds(*model.bounds), {"ftol": 1e-16, "gtol": 1e-11, "maxiter": 20000}
    return optimize.minimize(model.value_and_gradient, model.x0, jac=True, bounds=bounds, options=options)


FORMS = {
    "dense": "var x[1..80] {}; minimize sum(cosh(x[i] - x[j] - sin(i*j)) for i in 1..80, j in i+1..80) + sum(x^2)",
    "banded": "var x[1..3000] {}; minimize sum(cosh(x[i] - x[i+1] - sin(i)) for i in 1..2999) + sum(x^2)",
    "sparse": "var x[1..60, 1..60] {}\nminimize sum(cosh(x[i,j] - x[i+1,j] - sin(i*j)) + (x[i,j] - x[i,j+1])^2"
    " for i in 1..59, j in 1..59) + sum(x^2)",
    "low-rank": "var x[1..8000] {}; minimize sum(cosh(x[i] - sin(i)) for i in 1..8000) + (sum(x)/100 - 3)^4",
    "matrix-free": "var x[1..400, 1..400] {}\nminimize sum((x[i,j] - sin(i*j))^2 for i in 1..400, j in 1..400)"
    " + sum(cosh(mean(x[i,j] for j in 1..400) - 1) for i in 1..400)",
}


@pytest.mark.parametrize("bounds", ["", "in [-0.1, 0.2]"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_hessian(form, bounds):
    model = symopt.loads(FORMS[form].format(bounds))
    result, reference = model.solve(), solved_by_scipy(model)
    assert model.structure.hessian == form
    assert result.status == ("stationary" if form == "matrix-free" else "optimal")
    assert result.fun == pytest.approx(reference.fun, rel=1e-11)
    assert np.allclose(result.x, reference.x, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "newton", "newton-cg", "lbfgs", "steepest", "lm"])
def test_no_point_outside_the_bounds_is_evaluated_and_active_ones_are_met_exactly(method):
    model = symopt.loads("""
        var x[i in 1..300] in [0.1, 0.9] = 0.5
        minimize sum((x[i]^2 - sin(i))^2 + (x[i] - x[i mod 300 + 1])^2/10 for i in 1..300)""")
    objective, seen = model._compiled.objective, []

    def watched(function):
        return lambda x: seen.append(x.copy()) or function(x)

    for name in ("value", "value_and_gradient", "hessian", "hessian_operator", "gauss_newton"):
        setattr(objective, name, watched(getattr(objective, name)))
    result = model.solve(method=method)
    assert result.success and np.min(seen) >= 0.1 and np.max(seen) <= 0.9
    assert (result.x == 0.1).sum() > 50 and (result.x == 0.9).sum() > 10
    assert np.all(np.isin(result.x, [0.1, 0.9]) | (np.abs(result.jac) < 1e-6))


@pytest.mark.parametrize("method", ["auto", "lm"])
@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csr_array])
def test_nonnegative_least_squares(method, as_matrix):
    matrix, b = RNG.standard_normal((200, 120)) * (RNG.random((200, 120)) < 0.1), RNG.standard_normal(200)
    x0, params, bounds = {"x": np.ones(120)}, {"A": as_matrix(matrix), "b": b}, {"x": (0, None)}
    result = symopt.minimize("norm(A @ x - b)^2", x0, params=params, bounds=bounds, method=method)
    assert np.allclose(result.x, optimize.nnls(matrix, b)[0], atol=1e-11)


def test_least_absolute_deviations_match_the_linear_programme():
    matrix, b = RNG.standard_normal((60, 8)), RNG.standard_normal(60)
    result = symopt.minimize("sum(abs(A @ x - b))", {"x": np.zeros(8)}, params={"A": matrix, "b": b})
    dual = optimize.linprog(-b, A_eq=matrix.T, b_eq=np.zeros(8), bounds=(-1, 1))
    assert (result.status, result.fun) == ("stationary", pytest.approx(-dual.fun, rel=1e-10))


def test_a_long_curved_valley_is_followed_to_its_end():
    result = symopt.loads("var x = -1.2, y = 1; minimize 1e10*(y - x^2)^2 + (1 - x)^2 + (1 - x)^4").solve()
    assert result.success and np.allclose(result.x, 1, rtol=1e-9) and result.nit < 1000


def test_a_fit_that_first_lands_on_a_plateau_is_tried_again():
    t = np.array([1, 2, 3, 5, 7, 10.0])
    params = {"t": t, "y": 5000 * (1 - np.exp(-0.5 * t))}
    result = symopt.minimize("sum((y - a*(1 - exp(-k*t)))^2)", {"a": 1, "k": 3}, params=params)
    assert np.allclose(result.x, [5000, 0.5], rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "lm", "newton", "bfgs", "cg"])
@pytest.mark.parametrize("gtol", [1e-1, 1e-9])
def test_gtol_bounds_the_projected_gradient(method, gtol):
    model = symopt.loads(ROSENBROCK)
    result = model.solve(method=method, gtol=gtol, trace=True)
    assert result.success and np.abs(model.gradient(result.x)).max() <= gtol < result.trace[-2].gradient_norm


def test_a_gtol_that_rounding_forbids_is_no_success():
    result = symopt.loads("var x[1..40]; minimize 1e12*sum(exp(x[i]) - (3.3 + i/7)*x[i] for i in 1..40)").solve(
        gtol=1e-30
    )
    assert result.status == "stalled" and "gtol" in result.message


def _interrupt(iteration):
    if iteration.nit == 3:
        raise KeyboardInterrupt


@pytest.mark.parametrize("method", ["auto", "lbfgs", "steepest"])
@pytest.mark.parametrize(
    ("settings", "status", "nit"),
    [
        ({"max_iter": 3}, "iteration_limit", 3),
        ({"max_iter": 0}, "iteration_limit", 0),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda iteration: iteration.nit == 3}, "interrupted", 3),
        ({"callback": _interrupt}, "interrupted", 3),
    ],
)
def test_stopping_early_gives_the_best_point_with_its_own_value(method, settings, status, nit):
    model = symopt.loads(ROSENBROCK.replace("minimize", "maximize 7 -").replace("+", "-"))
    result = model.solve(method=method, trace=True, **settings)
    assert (result.status, result.success, result.nit) == (status, False, nit)
    assert result.fun == model.value(result.x) == max(row.fun for row in result.trace)
    assert np.array_equal(result.jac, model.gradient(result.x))


def test_lm_refuses_what_is_no_sum_of_squares():
    with pytest.raises(symopt.ModelError, match="needs a sum of squares"):
        symopt.minimize("x^4 + x", method="lm")


@pytest.mark.parametrize("method", ["auto", "lm", "newton"])
@pytest.mark.parametrize("bounds", ["", "in [0, 9]"])
def test_every_route_to_optimal_checks_that_the_slope_turns(method, bounds, monkeypatch):
    model = symopt.loads(f"var x {bounds} = 1; minimize (exp(x) - 3)^2 + (x - 1)^2")
    assert model.solve(method=method).status == "optimal"
    monkeypatch.setattr(judge, "look_ahead", lambda *args: Turn.FAR_OFF)
    assert not model.solve(method=method).success


def test_gradients_too_large_to_square_have_a_hull():
    assert least_in_hull(np.array([[1e200, 1e200], [-1e200, 1e200]])) == pytest.approx([0, 1e200], abs=1e186)
