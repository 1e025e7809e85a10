"""A fit's statistics, intervals and bands, against closed forms and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import symopt

RANDOM = np.random.default_rng(0)
T, E = np.linspace(1, 10, 12), np.linspace(0.2, 0.6, 12)
LINE = {"t": T, "e": E, "y": 1 + 2 * T + E * RANDOM.standard_normal(12)}
DECAY = {"t": T, "y": 5 * np.exp(-0.3 * T) + RANDOM.normal(0, 0.2, 12)}
DESIGN = np.c_[np.ones(12), T]


def test_a_straight_line_has_the_textbook_statistics():
    result = symopt.fit("y ~ a + b*t; let at_four = a + 4*b", LINE)
    known, (squares,) = stats.linregress(T, LINE["y"]), np.linalg.lstsq(DESIGN, LINE["y"])[1]
    s, quantile = np.sqrt(squares / 10), stats.t.ppf(0.95, 10)
    at_four, error = known.intercept + 4 * known.slope, s * np.sqrt(1 / 12 + (4 - T.mean()) ** 2 / (12 * T.var()))
    assert result.stderr == pytest.approx({"a": known.intercept_stderr, "b": known.stderr, "at_four": error})
    likelihood = stats.norm.logpdf(LINE["y"], DESIGN @ result.x, np.sqrt(squares / 12)).sum()
    fit = result.fit
    assert [fit.log_likelihood, fit.aic, fit.bic] == pytest.approx(
        np.array([0, 6, 3 * np.log(12)]) + np.array([1, -2, -2]) * likelihood
    )
    assert (fit.dof, fit.chi_square, fit.p_value) == (10, None, None)
    sides = quantile * np.array([-1, 1])
    assert result.intervals(0.9)["b"] == pytest.approx(known.slope + sides * known.stderr)
    assert result.intervals(0.9, names="at_four") == {"at_four": pytest.approx(at_four + sides * error)}
    for kind, spread in (("confidence", error), ("prediction", np.hypot(error, s))):
        band = result.predict({"t": 4}, 0.9, kind)
        assert [band.value, band.lower, band.upper] == pytest.approx([at_four, *(at_four + sides * spread)])


def test_known_error_bars_are_not_rescaled():
    result = symopt.fit("y ~ normal(a + b*t, e)", LINE)
    x, covariance = optimize.curve_fit(lambda t, a, b: a + b * t, T, LINE["y"], sigma=E, absolute_sigma=True)
    chi_square = (((LINE["y"] - DESIGN @ x) / E) ** 2).sum()
    assert result.fit.covariance == pytest.approx(covariance, rel=1e-6) == result.covariance(kind="likelihood")
    assert (result.fun, result.fit.chi_square) == pytest.approx([chi_square] * 2)
    assert result.fit.p_value == pytest.approx(stats.chi2.sf(chi_square, 10))
    assert result.fit.aic == pytest.approx(4 - 2 * stats.norm.logpdf(LINE["y"], DESIGN @ x, E).sum())
    assert result.intervals()["a"][1] == pytest.approx(x[0] + stats.norm.ppf(0.975) * result.stderr["a"])
    band = result.predict({"t": 0, "e": 0.5}, kind="prediction")
    assert band.upper - band.value == pytest.approx(stats.norm.ppf(0.975) * np.hypot(0.5, result.stderr["a"]))
    with pytest.raises(symopt.ModelError, match="needs values for e"):
        result.predict({"t": 0}, kind="prediction")


def test_known_errors_need_no_spare_rows_and_unknown_ones_do():
    data = {"t": [0, 1], "y": [1, 3]}
    assert symopt.fit("y ~ normal(a + b*t, 0.5)", data).stderr == pytest.approx({"a": 0.5, "b": 0.5**0.5})
    result = symopt.fit("y ~ a + b*t", data)
    assert result.stderr is None and "no more rows than the fit has parameters" in result.warnings[0]
    with pytest.raises(symopt.ModelError, match="no more rows"):
        result.intervals()


def test_a_curved_profile_and_that_of_a_function_of_it():
    result = symopt.fit("y ~ a*exp(-k*t); let tau = 1/k", DECAY)

    def excess(k):
        squares = np.linalg.lstsq(np.exp(-k * T)[:, None], DECAY["y"])[1][0]
        return squares - result.fun * (1 + stats.f.ppf(0.95, 1, 10) / 10)

    ends = [optimize.brentq(excess, *bracket) for bracket in ((0, result["k"]), (result["k"], 2))]
    assert result.intervals()["k"] == pytest.approx(ends, rel=1e-6)
    assert result.intervals()["tau"] == pytest.approx([1 / ends[1], 1 / ends[0]], rel=1e-6)
    written = symopt.minimize("sum((y - a*exp(-k*t))^2)", {"a": 1, "k": 1}, params=DECAY)
    assert written.intervals()["k"] == pytest.approx(ends, rel=1e-6) and written.fit.aic == pytest.approx(
        result.fit.aic
    )


def test_a_likelihood_s_errors_and_profile():
    result = symopt.fit("n ~ poisson(m)", {"n": [0, 2, 1, 0]})
    assert result.stderr["m"] == pytest.approx(np.sqrt(3) / 4) and result.fit.residual_std is None
    falls = [stats.poisson.logpmf([0, 2, 1, 0], m).sum() - result.fit.log_likelihood for m in result.intervals()["m"]]
    assert falls == pytest.approx([-stats.chi2.ppf(0.95, 1) / 2] * 2, rel=1e-5)
    assert result.predict({}).lower == 0  # the band stops where counts do


def test_an_end_that_does_not_exist_is_infinite_or_the_bound():
    data = {"t": T, "y": T / (1 + T / 60) + np.tile([0.5, -0.5], 6)}
    assert symopt.fit("y ~ s*t/(1 + t/k)", data).intervals()["k"][1] == np.inf
    assert symopt.fit("y ~ s*t/(1 + t/k)", data, bounds={"k": (0, 500)}).intervals()["k"][1] == 500
    on_bound = symopt.fit("y ~ a + b*t; var a in [1.5, inf]; let c = 2*a", LINE)
    low, high = on_bound.intervals()["a"]
    assert low == 1.5 < high < 2 and np.isnan([on_bound.stderr["a"], on_bound.stderr["c"]]).all()


def test_an_interval_of_many_decades():
    years, y = np.arange(2016.0, 2022), np.array([310, 402, 515, 618, 745, 861])
    ends = symopt.fit("y ~ a*exp(b*t)", {"t": years, "y": y}).intervals()["a"]
    logarithms = symopt.fit("y ~ exp(c + b*t)", {"t": years, "y": y}).intervals()["c"]
    assert np.log(ends) == pytest.approx(logarithms, rel=1e-5)


def test_arrays_fixed_elements_and_constraints():
    data = {"g": np.repeat(["p", "q", "r"], 4), "y": LINE["y"]}
    result = symopt.fit('y ~ a[g]; fix a["p"] = 5; subject to a["r"] == a["q"] + 6', data)
    low, high = result.intervals()["a"]
    reach = stats.t.ppf(0.975, 11) * np.sqrt(result.fun / 11 / 8)
    assert high - result["a"] == pytest.approx([0, reach, reach]) == result["a"] - low
    assert result.fit.aic == pytest.approx(4 - 2 * result.fit.log_likelihood)


def test_predictions_follow_lets_labels_and_matrices():
    data = pd.DataFrame({**LINE, "g": np.tile(["u", "v"], 6)})
    result = symopt.fit("let z = t - mean(t); y ~ a[g] + b*z", data)
    new = pd.DataFrame({"t": [0, 100], "g": ["v", "u"], "spare": ["x", "y"]})
    assert result.predict(new).value == pytest.approx(result["a"][::-1] + result["b"] * (new["t"] - 5.5))
    assert result.predict({"z": [[0, 0]], "g": "u"}).value == pytest.approx(np.full((1, 2), result["a"][0]))
    assert result.predict().lower == pytest.approx(result.predict(data).lower)
    matrix = symopt.loads("param x, y; var w[1..2]; fit y ~ x @ w", {"x": DESIGN, "y": LINE["y"]}).solve()
    line = symopt.fit("y ~ a + b*t", LINE)
    assert matrix.predict({"x": [[1, 3], [1, 50]]}).upper == pytest.approx(line.predict({"t": [3, 50]}).upper)


def test_a_joint_fit_predicts_each_statement():
    result = symopt.fit(["y ~ a + b*t", "2*e ~ c*b*t"], LINE)
    assert result.predict({"t": 1}, of="2 * e").value == pytest.approx(result["c"] * result["b"])
    with pytest.raises(symopt.ModelError, match=r"of= must name one of the model's fits, y and 2\*e"):
        result.predict({"t": 1})


@pytest.mark.parametrize(("formula", "law"), [("poisson(m)", stats.poisson(20)), ("gamma(a, b)", stats.gamma(3))])
def test_a_prediction_band_from_much_data_is_the_distribution_s_own(formula, law):
    band = symopt.fit(f"y ~ {formula}", {"y": law.ppf((np.arange(20_000) + 0.5) / 20_000)}).predict(
        {}, 0.9, "prediction"
    )
    assert [band.lower, band.upper] == pytest.approx(law.interval(0.9), rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "at", "message"),
    [
        ("y ~ a*t", {"T": [1]}, "needs values for t; did you mean 't'"),
        ("y ~ a*t", [1, 2], "must map names to values"),
        ("y ~ a*t", {"t": ["x"]}, "must be numbers too"),
        ("y ~ a*t*e", {"t": [1, 2], "e": [1, 2, 3]}, "differ in length"),
        ("y ~ a[k]*t", {"t": 1, "k": 3}, "has no label '3'"),
        ("y ~ a[k]*t; var a[1..2]", {"t": 1, "k": 3}, "outside the range 1..2"),
        ("y[i] ~ a*y[i] + b*y[i - 1] for i in 2..12", {"y": 1}, "depends on the place of a row"),
    ],
)
def test_bad_new_inputs(formula, at, message):
    with pytest.raises(symopt.ModelError, match=message):
        symopt.fit(formula, {**LINE, "k": np.tile([1, 2], 6)}).predict(at)


def test_lets_and_pickles():
    result = symopt.fit("y ~ a*exp(-k*t); let tau = 1/k, two = 2", DECAY)
    assert result.derived == {"tau": 1 / result["k"]} and result["two"] == 2 and "tau" in result
    assert pickle.loads(pickle.dumps(result)).stderr == result.stderr
    plain = symopt.loads("var x; let r = x - 3; minimize r^2 + x").solve()
    assert plain["r"] == pytest.approx(-0.5) and plain.derived == {}


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (("Y2 ~ a*t", LINE), {}, "the data have no column 'Y2'"),
        ((LINE, "y ~ a*t"), {}, "the data come second"),
        (("y ~ a*t", [1, 2]), {}, "must be a path, a mapping"),
        (("y ~ a*e^(k*t)", DECAY), {}, "write exp"),
        (("y ~ a*t", LINE), {"sigma": E}, "error bars go in the formula"),
        (("y ~ a*t", LINE), {"params": {"c": 1}}, "no parameter 'c'"),
        (("y ~ a*t", {"t": [1, 2], "y": [1, None]}), {}, "'y' has no value in row 2; .*drop_missing"),
        (("y ~ a*t", {"t": [1, 2], "y": [1]}), {}, "y has 1, t has 2"),
        (("y ~ a*tmie/(k + tmie)", {"time": T, "y": T}), {}, "reads no column .*did you mean 'time'"),
        (("y ~ a*exp(-k*t); let h = 1/K", DECAY), {}, "'K' is no column, and has no part in the fit; did you mean 'k'"),
        (("y ~ a[1]*t", DECAY), {}, "declare this array"),
        (("let b = 2", DECAY), {}, "there is no formula"),
    ],
)
def test_bad_calls(arguments, keywords, message):
    with pytest.raises(symopt.ModelError, match=message):
        symopt.fit(*arguments, **keywords)


def test_names_are_matched_to_headings_with_care():
    data = {"Time (s)": T, "Rate": [*DECAY["y"][:-1], np.nan], "K": E, "offsets": E}
    result = symopt.fit("rate ~ a*exp(-k*time) + offset", data, drop_missing=True)
    assert list(result.variables) == ["a", "k", "offset"] and result.fit.dof == 8
    assert "'offset' is no column, so it is fitted as a variable; did you mean 'offsets'?" in result.warnings
    assert "'time' is read from the column 'Time (s)'." in result.warnings
    assert symopt.fit("start ~ a*t", pd.DataFrame({"start": 2 * T}, pd.Index(T, name="t")))["a"] == pytest.approx(2)


def test_a_jump_has_an_interval_and_leaves_the_others_their_errors():
    t = np.arange(20.0)
    result = symopt.fit("y ~ if t < c then a else b", {"t": t, "y": 5 * (t > 7) + 0.1 * (-1) ** t})
    assert result.intervals()["c"] == pytest.approx([7, 8]) and np.isnan(result.stderr["c"])
    assert result.stderr["a"] == pytest.approx(np.sqrt(result.fun / 17 / 8))


def test_far_predictions_overflow_quietly():
    assert symopt.fit("y ~ a*exp(-k*t)", DECAY).predict({"t": -1e5}, kind="prediction").value == np.inf


def test_an_interval_does_not_leap_to_a_mirror_image():
    t = np.arange(-3.0, 4)
    data = {"t": t, "y": np.exp(-(t**2) / 0.5) + 0.12 * np.array([1, -1, 0, 0, 0, 1, -1])}
    assert symopt.fit("y ~ normal(exp(-t^2/w^2) - 1/(1 + 300*w^2), 0.4)", data).intervals()["w"][0] > 0


def test_a_profile_whose_first_step_leaves_the_support():
    y = stats.genextreme(0.4).rvs(25, random_state=1)
    result = symopt.fit("y ~ gev(m, s, xi); var xi in [-0.95, 1]", {"y": y})
    for name, ends in result.intervals(names=["m", "s"]).items():
        held = [symopt.fit(f"y ~ gev(m, s, xi); var xi in [-0.95, 1]; fix {name} = {end!r}", {"y": y}) for end in ends]
        assert [2 * (own.fun - result.fun) for own in held] == pytest.approx([stats.chi2.ppf(0.95, 1)] * 2, rel=1e-4)


def test_a_profile_that_stays_level_until_doubles_give_out():
    t = np.linspace(0.1, 6, 14)
    result = symopt.fit("y ~ b + a*exp(-(t/tau)^p)", {"t": t, "y": np.exp(-(t**0.5)) + 0.03 * np.sin(17 * t * t)})
    assert result.status == "optimal" and result.intervals(names="tau")["tau"][0] == 0  # a power law fits as well
