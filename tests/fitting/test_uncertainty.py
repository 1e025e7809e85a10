import numpy as np
import pytest
from scipy import optimize, special

import symopt

RNG = np.random.default_rng(1)
T = np.linspace(0, 5, 40)
SIGMA = RNG.uniform(0.02, 0.1, 40)
Y = 3 * np.exp(-0.8 * T) + 0.5 + SIGMA * RNG.standard_normal(40)
DATA = {"t": T, "y": Y, "s": SIGMA}
START = {"a": 1, "k": 1, "c": 0}


def curve(t, a, k, c):
    return a * np.exp(-k * t) + c


@pytest.mark.parametrize(
    ("objective", "sigma"),
    [
        ("sum((y - a*exp(-k*t) - c)^2)", None),
        ("mean((y - a*exp(-k*t) - c)^2)/2", None),
        ("norm(y - a*exp(-k*t) - c)^2", None),
        ("sum(((y - a*exp(-k*t) - c)/s)^2)", SIGMA),
        ("sum((y[i] - a*exp(-k*t[i]) - c)^2/s[i]^2 for i in 1..len(t))", SIGMA),
        ("dot(y - a*exp(-k*t) - c, (y - a*exp(-k*t) - c)/s^2) + 10", SIGMA),
    ],
)
def test_standard_errors_match_curve_fit(objective, sigma):
    result = symopt.minimize(objective, START, params=DATA)
    values, covariance = optimize.curve_fit(curve, T, Y, [1, 1, 0], sigma, xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(covariance.diagonal())
    assert np.allclose(result.x, values, rtol=1e-6)
    assert np.allclose(list(result.stderr.values()), errors, rtol=1e-5)
    assert np.allclose(result.covariance(), covariance, rtol=1e-5)
    assert np.allclose(result.fit.correlation, covariance / np.outer(errors, errors), atol=1e-5)
    assert result.fit.dof == 37 and result.warnings == []


def test_a_fit_through_a_let_with_array_unknowns_and_a_fixed_element():
    text = "param t, y; var b[0..2]; fix b[0] = 3; let r[i in 1..40] = y[i] - sum(b[j]*t[i]^j for j in 0..2)\n"
    result = symopt.loads(text + "minimize sum(r^2)", {"t": T, "y": Y}).solve()
    design = np.column_stack([T, T**2])
    values, (squares,), *_ = np.linalg.lstsq(design, Y - 3)
    assert np.allclose(result["b"], [3, *values], rtol=1e-12)
    assert result.fit.residual_std == pytest.approx(np.sqrt(squares / 38))
    assert np.allclose(result.stderr["b"], [0, *np.sqrt(squares / 38 * np.linalg.inv(design.T @ design).diagonal())])


def test_an_ill_conditioned_fit_keeps_its_errors():
    t = np.linspace(100, 110, 50)
    y = 1 + t + RNG.standard_normal(50)
    result = symopt.minimize("sum((y - a - b*t - c*t^2 - d*t^3)^2)", dict.fromkeys("abcd", 0), params={"t": t, "y": y})
    centred = np.vander(t - 105, 4)  # the leading coefficient is the same, and this matrix is well conditioned
    expected = np.sqrt(np.linalg.lstsq(centred, y)[1][0] / 46 * np.linalg.inv(centred.T @ centred)[0, 0])
    assert result.stderr["d"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "said"),
    [("a*exp(-t + k) + c", "a and k cannot be told apart"), ("a*exp(-t) + c + 0*k", "k is not determined")],
)
def test_parameters_that_the_data_do_not_determine_get_no_errors(model, said):
    result = symopt.minimize(f"sum((y - ({model}))^2)", START, params=DATA)
    assert result.status == "stationary" and result.stderr is None and said in result.warnings[0]
    with pytest.raises(symopt.ModelError, match=said):
        result.covariance()


def test_a_parameter_on_its_bound_has_no_error_and_is_held_for_the_others():
    result = symopt.minimize("sum((y - a*exp(-k*t) - c)^2)", START, params=DATA, bounds={"c": (None, 0.2)})
    covariance = optimize.curve_fit(lambda t, a, k: curve(t, a, k, 0.2), T, Y, xtol=1e-14, ftol=1e-14)[1]
    assert result["c"] == 0.2 and np.isnan(result.stderr["c"]) and "On a bound" in result.warnings[0]
    assert np.allclose([result.stderr["a"], result.stderr["k"]], np.sqrt(covariance.diagonal()), rtol=1e-5)


@pytest.mark.parametrize(
    ("objective", "settings"),
    [
        ("(a - 1)^2 + (k - a)^2 + c^2", {}),
        ("sum(cosh(y - a*exp(-k*t) - c))", {}),
        ("sum((y - a - k*t - c*t^2)^2) - a^2", {}),
        ("sum((y - a*exp(-k*t) - c)^2)", {"max_iter": 1}),
    ],
)
def test_no_errors_where_they_would_mean_nothing(objective, settings):
    assert symopt.minimize(objective, START, params=DATA, **settings).stderr is None


@pytest.mark.parametrize(("solve", "sign"), [(symopt.minimize, ""), (symopt.maximize, "-")])
def test_a_likelihood_gets_its_covariance_from_the_hessian(solve, sign):
    objective = f"{sign}sum(lgamma(k) + k*log(theta) - (k - 1)*log(y) + y/theta)"
    result = solve(objective, {"k": 1, "theta": 1}, params=DATA)
    k, theta = result.x
    information = 40 * np.array([[special.polygamma(1, k), 1 / theta], [1 / theta, k / theta**2]])
    assert np.allclose(result.covariance(kind="likelihood"), np.linalg.inv(information), rtol=1e-10)
