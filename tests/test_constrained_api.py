"""Constraints through the Python interface."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy import optimize, sparse

import symopt
from symopt import ModelError
from symopt.methods import AugmentedLagrangian, InteriorPoint

X, Y = sympy.symbols("x y")
DISC = "param r = 1; var x, y; minimize 3*x + 4*y; subject to disc: x^2 + y^2 <= r^2"


@pytest.fixture(scope="module")
def disc():
    return symopt.loads(DISC)


@pytest.mark.parametrize(
    ("objective", "constraints", "name"),
    [
        ("3*x + 4*y", ["x^2 + y^2 <= 1"], "c1"),
        ("3*x + 4*y", "x^2 + y^2 = 1", "c1"),
        ("3*x + 4*y", {"the disc": "x^2 + y^2 <= 1"}, "the disc"),
        (3 * X + 4 * Y, [X**2 + Y**2 <= 1, "x <= 5"], "c1"),
        (3 * X + 4 * Y, {"ring": sympy.Eq(X**2 + Y**2, 1)}, "ring"),
    ],
)
def test_strings_and_sympy_relations(objective, constraints, name):
    result = symopt.minimize(objective, constraints=constraints)
    assert [*result.x, result.constraints[name], result.multipliers[name]] == pytest.approx([-0.6, -0.8, 1, -2.5])


def test_multipliers_are_in_the_users_sign_for_rows_and_for_bounds():
    result = symopt.maximize("x*y", bounds={"x": (0, 1)}, constraints=["x + y <= 4"])
    assert result.multipliers == pytest.approx({"c1": 1, "x": 2, "y": 0})
    assert symopt.maximize("3*x - y^2", bounds={"x": (0, 1)}).multipliers == pytest.approx({"x": 3, "y": 0})


def distance(x):
    return ((x - [1, 2.5]) ** 2).sum(), 2 * (x - [1, 2.5])


@pytest.mark.parametrize(
    "constraints",
    [
        optimize.LinearConstraint([[1, 1], [1, -1]], [-np.inf, 0], [1, np.inf]),
        [optimize.LinearConstraint(sparse.csr_array([[1.0, 1]]), 0, 1), {"type": "ineq", "fun": lambda x: x[0] ** 3}],
        {"type": "eq", "fun": lambda x, a: x[0] - a * x[1], "jac": lambda x, a: [1, -a], "args": (2,)},
        optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 1),
        optimize.NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2)),
    ],
)
@pytest.mark.filterwarnings("ignore::scipy.optimize.OptimizeWarning")
def test_scipys_constraints_give_scipys_answers(constraints):
    found = symopt.minimize(distance, [0.5, 0.2], jac=True, constraints=constraints)
    known = optimize.minimize(distance, [0.5, 0.2], jac=True, constraints=constraints, method="SLSQP", tol=1e-14)
    assert found.success and found.x == pytest.approx(known.x, abs=1e-4)


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        ("x", [X < 1], "'<='"),
        ("x", [X == Y], "Eq"),
        ("x", [{"type": "eq", "fun": sum}], "text or a sympy relation"),
        (distance, ["x + y <= 1"], "LinearConstraint"),
        (distance, {"type": "le", "fun": sum}, "'eq' or 'ineq'"),
        (distance, optimize.LinearConstraint([[1, 1, 1]], 0, 1), "2 columns"),
        (distance, optimize.LinearConstraint([[1, 1]], 2, 1), "no value"),
    ],
)
def test_bad_constraints_are_explained(objective, constraints, words):
    more = {"x0": [0, 0], "jac": True} if callable(objective) else {}
    with pytest.raises(ModelError, match=words):
        symopt.minimize(objective, constraints=constraints, **more)


@pytest.mark.parametrize(
    "method",
    [InteriorPoint("monotone"), AugmentedLagrangian(), *(f"augmented-lagrangian(inner={m})" for m in ("bfgs", "cg"))],
)
def test_each_method_is_exact(disc, method):
    result = disc.solve(method=method)
    assert result.status == "optimal" and result.x == pytest.approx([-0.6, -0.8], rel=1e-14)


@pytest.mark.parametrize("method", ["interior-point", "augmented-lagrangian"])
def test_the_methods_take_bounds_alone(method):
    result = symopt.minimize("(x - 1)^2 + (y - x)^2", bounds={"x": (2, 3)}, method=method)
    assert (result.status, result.method) == ("optimal", method) and result.x == pytest.approx([2, 2])


def test_a_method_that_takes_no_constraints_says_which_do(disc):
    with pytest.raises(ModelError, match=r"auto, interior-point, augmented-lagrangian.*inner=bfgs"):
        disc.solve(method="bfgs")


def test_a_warm_start_needs_only_the_finish(disc):
    result = disc.with_params(r=1.1).solve(x0=disc.solve())
    assert result.method == "active-set" and result.nit <= 5 and result.fun == pytest.approx(-5.5, rel=1e-14)


def test_a_warm_start_survives_a_change_of_the_active_set():
    model = symopt.loads("param a = 3; var x, y; minimize (x - a)^2 + y^2; subject to x^2 + y^2 <= 1")
    result = model.with_params(a=-0.5).solve(x0=model.solve())
    assert result.x == pytest.approx([-0.5, 0]) and result.multipliers["c1"] == 0


def test_models_and_results_pickle_and_solve_in_batches(disc):
    assert pickle.loads(pickle.dumps(disc)).solve().fun == pytest.approx(-5)
    assert pickle.loads(pickle.dumps(disc.solve())).multipliers["disc"] == pytest.approx(-2.5)
    assert [result.fun for result in disc.solve_each([{"r": 1}, {"r": 2}])] == pytest.approx([-5, -10])


def test_limits_and_ctrl_c_keep_the_best_point(disc):
    def interrupt(iteration):
        if iteration.nit == 3:
            raise KeyboardInterrupt

    options = {"iteration_limit": {"max_iter": 2}, "time_limit": {"time_limit": 1e-9}}
    for status, option in (options | {"interrupted": {"callback": interrupt}}).items():
        result = disc.solve(**option)
        assert result.status == status and result.violation == 0 and result.fun <= 0


def test_many_starts_never_prefer_an_infeasible_point():
    """The violation has a local minimum near x = -1, where the objective is lower."""
    model = symopt.loads("var x in [-3, 3]; minimize x; subject to (x^2 - 1)^2 - x/2 <= 0")
    result = model.solve(starts=8)
    assert result.success and result.violation < 1e-14 and 0.5 < result.x[0] < 1


@pytest.mark.parametrize("relation", ["==", ">="])
def test_a_fit_under_a_constraint_has_the_errors_of_the_substituted_fit(relation):
    t = np.arange(12.0)
    data = {"t": t, "y": 2 * np.exp(-0.3 * t) + 0.5 + 0.05 * np.sin(7 * t)}
    text = "param t, y; var a = 1, k = 0.2{}; minimize sum((y - a*exp(-k*t) - {})^2)"
    found = symopt.loads(text.format(", c", "c") + f"; subject to a*c {relation} 1.5, k <= 9", data).solve()
    known = symopt.loads(text.format("", "1.5/a"), data).solve()
    assert found.fit.dof == known.fit.dof == 10
    expected = known.stderr | {"c": 1.5 / known["a"] ** 2 * known.stderr["a"]}
    assert found.stderr == pytest.approx(expected, rel=1e-7)


def test_a_likelihood_on_the_simplex_has_the_multinomial_errors():
    text = "param n = [20, 30, 50]; var p[1..3] in [0, 1] = 0.2; maximize sum(n*log(p)); subject to sum(p) == 1"
    errors = np.sqrt(symopt.loads(text).solve().covariance("likelihood").diagonal())
    assert errors == pytest.approx([math.sqrt(p * (1 - p) / 100) for p in (0.2, 0.3, 0.5)])
