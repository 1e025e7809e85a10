"""One model for each kind of point that has been misjudged, or missed. Optima are closed forms or mpmath's."""

import math

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

import symopt

YEARS = np.arange(1990.0, 1998)
COUNTS = np.array([41, 55, 68, 93, 120, 149, 201, 255.0])


def solved(text, **params):
    return symopt.loads(text, params).solve()


@pytest.mark.parametrize(
    ("text", "least"),
    [
        ("var x in [0, 4] = 1, y in [0, 4] = 1; minimize 3*x*y - 20*x - 12*y", -80),
        ("var x in [0, 2], y in [0, 2], z in [0, 2] = 1; minimize x*y - 2*x - 2*y - z", -6),
        ("var x in [0, 3], y in [0, 3], z in [0, 3]; minimize x^2 + y*z - 3*y - 5*z", -15),
    ],
)
def test_a_slope_that_cancels_on_a_face_of_a_box(text, least):
    result = solved(text)
    assert result.success and result.fun == pytest.approx(least, abs=1e-12)


def test_a_saddle_behind_a_tiny_pivot_is_left():
    corner = "x[1]^2 + 3*x[2]^2 + 1e-18*x[3]^2 - x[1]*x[2] + 3*x[1]*x[3]"
    model = symopt.loads(f"var x[1..350]; minimize {corner} + 500*sum(x[i]^2 for i in 4..350) + sum(x)^2 + sum(x^4)")
    result = model.solve()
    assert result.status == "optimal" and result.fun < -0.01
    assert np.linalg.eigvalsh(model.hessian(result.x))[0] > 0
    assert model.solve(method="newton").status == "saddle"


def test_a_redundant_parameter_is_not_certified():
    result = solved("param t; param y; var a, b, c; minimize sum((y - a*exp(b*t + c))^2)", t=YEARS, y=COUNTS)
    assert result.status == "stationary" and "singular" in result.message


def test_a_likelihood_that_rises_for_ever_names_its_variable_and_its_limit():
    y = np.array([5, 6, 5, 7, 4, 6, 5, 6, 7, 5])
    terms = "lgamma(y + r) - lgamma(r) - lgamma(y + 1) + y*log(mu/(mu + r)) + r*log(r/(mu + r))"
    result = solved(f"param y; var mu = 1, r = 1; maximize sum({terms})", y=y)
    assert result.status == "unbounded" and "as r runs away" in result.message
    assert float(result.message.split()[4]) == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum(), rel=1e-5)


def test_a_fit_that_slides_to_a_limit_names_its_variables_and_the_limit():
    t = np.arange(1.0, 7)
    y = t**1.2
    line = y @ y - (t @ y) ** 2 / (t @ t)
    text = "param t; param y; var v = 9, K in [0, inf] = 5, c; minimize sum((y - v*t/(K + t))^2) + c^2"
    assert solved(text, t=t, y=y).message.startswith(f"The objective tends to {line:.6g} as v and K run away")


@pytest.mark.parametrize("frequency", [0.15, 0.2, 0.3])
def test_two_exponentials_that_merge_with_huge_amplitudes(frequency):
    t = np.linspace(0, 5, 30)
    y = np.exp(-0.7 * t) * np.cos(frequency * t - 1)
    text = "param t; param y; var a = 1, k = 0.5, b = -0.5, l = 2; minimize sum((y - a*exp(-k*t) - b*exp(-l*t))^2)"
    limit = optimize.least_squares(lambda p: y - (p[0] + p[1] * t) * np.exp(-p[2] * t), [1, 0, 1], gtol=1e-14)
    result = solved(text, t=t, y=y)
    assert result.status == "unbounded" and "as a and b run away" in result.message
    assert float(result.message.split()[4]) == pytest.approx(2 * limit.cost, rel=1e-4)


def test_a_smooth_step_that_fits_a_sharp_one_to_the_last_digit():
    t, text = np.linspace(-3, 3, 20), "param t; param y; var k = 1, c; minimize sum((y - 1/(1 + exp(-k*(t - c))))^2)"
    assert not solved(text, t=t, y=1.0 * (t > 0.2)).success


def test_an_objective_with_no_limit_keeps_improving():
    assert solved("var x = 1, y; minimize y^2 - log(x)").message.startswith("The objective keeps improving as x runs")


@pytest.mark.parametrize(
    "text",
    [
        "var T = 1; minimize (0.3 - exp(-5000/T))^2",
        "var m; minimize (1 - exp(-(m - 500)^2))^2",
        "var k = 900; minimize (0.5 - tanh(k))^2",
    ],
)
def test_a_start_on_a_plateau_is_no_success_unless_it_is_left(text):
    result = solved(text)
    assert result.fun < 1e-15 if result.success else "plateau" in result.message


def test_a_valley_is_followed_down_from_a_steep_start():
    model = symopt.loads("param t[i in 0..5] = 10*i; var a, k; minimize sum((1.5*exp(0.07*t) - a*exp(k*t))^2)")
    for rate in np.linspace(1.5, 2.5, 11):
        result = model.solve(x0=[0.9, rate])
        assert result.fun < 1e-20 or not result.success


def test_an_amplitude_whose_square_is_no_double():
    result = solved("param t; param y; var a, b; minimize sum((y - a*exp(b*t))^2)", t=YEARS, y=COUNTS)
    t = YEARS - YEARS[0]
    (a, b), covariance = optimize.curve_fit(lambda t, a, b: a * np.exp(b * t), t, COUNTS, (40, 0.3), xtol=1e-14)
    tiny, by_shifted = a * math.exp(-b * YEARS[0]), np.array([1 / a, -YEARS[0]])
    assert result.status == "optimal" and tiny < 1e-200
    np.testing.assert_allclose(result.x, [tiny, b], rtol=1e-4)
    errors = [tiny * math.sqrt(by_shifted @ covariance @ by_shifted), math.sqrt(covariance[1, 1])]
    np.testing.assert_allclose([result.stderr["a"], result.stderr["b"]], errors, rtol=1e-3)


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize(
    ("formula", "exact", "x"),
    [
        ("log((1 + erf(x))/2)", lambda x: mpmath.log(mpmath.erfc(-x) / 2), -40),
        ("log(1 - (1 + erf(x))/2)", lambda x: mpmath.log(mpmath.erfc(x) / 2), 40),
        ("1 - erf(x)", mpmath.erfc, 9),
        ("2 - erfc(x)", lambda x: mpmath.erfc(-x), -9),
        ("exp(x^2)*erfc(x)", lambda x: mpmath.exp(x**2) * mpmath.erfc(x), 40),
        ("exp(-x^2)/erfc(x)", lambda x: mpmath.exp(-(x**2)) / mpmath.erfc(x), 30),
        ("1 - cos(x)", lambda x: 1 - mpmath.cos(x), 1e-9),
    ],
)
def test_tails_keep_their_digits(formula, exact, x, backend):
    model = symopt.loads(f"var x; minimize {formula}", backend=backend)
    found = model.value([x]), model.gradient([x])[0], model.hessian([x])[0, 0]
    with mpmath.workdps(120):
        expected = [float(mpmath.diff(exact, mpmath.mpf(x), order)) for order in range(3)]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert found[0] == pytest.approx(expected[0], rel=1e-12, abs=0)


def test_a_probit_fit_with_a_point_far_in_the_tail():
    t, k, n = np.array([-1, 0, 1, 15.0]), np.array([40, 500, 960, 0]), np.array([1000, 1000, 1000, 1])
    text = """param t; param k; param n; var a, b; let p = (1 + erf((a + b*t)/sqrt(2)))/2
    maximize sum(k*log(p) + (n - k)*log(1 - p))"""

    def loss(x):
        return -k @ special.log_ndtr(x[0] + x[1] * t) - (n - k) @ special.log_ndtr(-x[0] - x[1] * t)

    result = solved(text, t=t, k=k, n=n)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, optimize.fmin(loss, [0, 1], xtol=1e-9, disp=False), atol=1e-6)


def test_a_peak_with_a_short_exponential_tail():
    t = np.concatenate([[0, 10], np.linspace(29.5, 31, 16)])
    peak = "A/(2*tau)*exp(s^2/(2*tau^2) - (t - m)/tau)*erfc((s/tau - (t - m)/s)/sqrt(2))"
    text = f"param t; param y; var A = 5, m = 30, s = 0.2, tau = 0.2; minimize sum((y - {peak})^2)"
    result = solved(text, t=t, y=4 * stats.exponnorm.pdf(t, 0.03 / 0.1, 30.1, 0.1))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [4, 30.1, 0.1, 0.03], rtol=1e-7)


@pytest.mark.parametrize(
    ("branches", "function"),
    [("if {0} > 0 then {0} else -{0}", "abs({0})"), ("if {0} < 0 then 0 else 2*{0}", "2*max({0}, 0)")],
)
def test_kinks_written_with_if_are_solved_as_the_functions_are(branches, function):
    text = "var x[1..120]; minimize sum(({}) for i in 1..119) + sum((x[i] - 2*sin(i/9))^2 for i in 1..120)"
    by_if, by_function = (solved(text.format(form.format("(x[i] - x[i+1])"))) for form in (branches, function))
    assert by_if.success and by_function.success
    assert by_if.fun == pytest.approx(by_function.fun, rel=1e-9)


def test_a_minimum_on_a_bound_where_the_slope_is_zero_times_infinity():
    result = solved("var x in [-1, 1] = 1; minimize acos(x)^2 + x/2")
    assert result.success and result.x[0] == 1


def test_a_formula_that_cancels_does_not_converge_into_its_noise():
    result = solved("var x = 1; minimize (exp(x) - 1 - x)/x^2 - x/6")
    assert not result.success or result.fun == pytest.approx(0.5, abs=1e-8)
    assert not solved("var x = 1; minimize (sin(x) - x)/x^3").success


@pytest.mark.parametrize("amplitude", [0.2, 1, 5, 100])
def test_a_decay_of_nanoseconds_from_a_start_of_one_second_is_found_or_is_no_success(amplitude):
    t, text = np.arange(10) * 1e-9, "param t; param y; var a = 1, tau = 1; minimize sum((y - a*exp(-t/tau))^2)"
    result = solved(text, t=t, y=amplitude * np.exp(-t / 3e-9))
    assert result.success == np.allclose(result.x, [amplitude, 3e-9], rtol=1e-10, atol=0)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(("degree", "first_time"), [(6, 2000), (4, 1e5), (3, 1e7)])
def test_a_polynomial_whose_terms_cancel_is_no_success_short_of_its_best_fit(degree, first_time, start):
    t, y = np.arange(30.0), np.sin(np.arange(30) / 4)
    least = np.polynomial.Polynomial.fit(t, y, degree, full=True)[1][0][0]
    curve = f"sum(c[j]*t[i]^j for j in 0..{degree})"
    text = f"param t, y; var c[0..{degree}] = {start}; minimize sum((y[i] - {curve})^2 for i in 1..30)"
    result = solved(text, t=first_time + t, y=y)
    assert result.fun == pytest.approx(least, rel=1e-3) if result.success else "cancels" in result.message


@pytest.mark.parametrize("objective", ["exp(-x)", "1 + exp(-x)", "-tanh(x)"])
def test_a_slope_that_fades_away_is_followed_to_its_bound(objective):
    result = solved(f"var x in [0, 1000] = 1, y = 1; minimize {objective} + y^2")
    assert result.success and result["x"] == 1000


def test_a_peak_so_wide_that_it_is_a_constant_is_no_fit():
    t = np.linspace(0, 20, 50)
    text = "param t, y; var a = 0.3, m = 2e9, w = 3e12; minimize sum((y - a*exp(-((t - m)/w)^2))^2)"
    result = solved(text, t=t, y=np.exp(-((t - 14) ** 2)))
    assert not result.success or result.fun < 1e-20


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_well_that_is_entered_from_its_plateau_is_no_pole(method):
    model = symopt.loads("var x, y; minimize 5 - exp(-(x + 2)^2 - (y + 2)^2)")
    for start in np.random.default_rng(0).uniform(-16, -8, (20, 2)):
        result = model.solve(x0=start, method=method)
        assert result.fun == pytest.approx(4) if result.success else result.status != "unbounded"
