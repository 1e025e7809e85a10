"""Each distribution against SciPy, and against mpmath where doubles would cancel."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import symopt
from symopt.fitting.fitted import on_arrays
from symopt.ir.distributions import DISTRIBUTIONS

# Arguments, and the same distribution in SciPy.
REFERENCES = {
    "normal": ((1.5, 0.7), stats.norm),
    "lognormal": ((0.4, 0.6), lambda m, s: stats.lognorm(s, scale=np.exp(m))),
    "student_t": ((3.5, -1.0, 2.0), stats.t),
    "poisson": ((2.2,), stats.poisson),
    "bernoulli": ((0.3,), stats.bernoulli),
    "binomial": ((4, 0.45), stats.binom),
    "negative_binomial": ((3.0, 1.7), lambda mean, size: stats.nbinom(size, size / (size + mean))),
    "exponential": ((0.8,), lambda rate: stats.expon(scale=1 / rate)),
    "gamma": ((2.5, 1.3), lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "weibull": ((1.7, 2.0), lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    "beta": ((2.0, 14.0), stats.beta),
    "gev": ((3.0, 1.2, 0.2), lambda location, scale, xi: stats.genextreme(-xi, location, scale)),
}


def test_every_distribution_is_covered():
    assert set(REFERENCES) == set(DISTRIBUTIONS)


def modelled(name, y, backend="auto"):
    """With every argument a variable, but for the trials."""
    arguments = REFERENCES[name][0]
    free = "abc"[: len(arguments) - (name == "binomial")]
    written = ", ".join([str(arguments[0])] * (name == "binomial") + list(free))
    return symopt.loads(f"param y; var {', '.join(free)}; fit y ~ {name}({written})", {"y": y}, backend=backend)


def reference_loss(name, y, x):
    law = REFERENCES[name][1](*REFERENCES[name][0][: name == "binomial"], *x)
    return -(law.logpmf(y) if DISTRIBUTIONS[name].is_discrete else law.logpdf(y)).sum()


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize("name", REFERENCES)
def test_the_objective_is_minus_the_log_likelihood(name, backend):
    arguments, law = REFERENCES[name]
    y, x = law(*arguments).rvs(60, random_state=0), np.array(arguments[name == "binomial" :], float)
    model, steps = modelled(name, y, backend), 1e-5 * np.eye(len(x))
    assert model.value(x) == pytest.approx(reference_loss(name, y, x), rel=1e-13)
    slopes = [(reference_loss(name, y, x + h) - reference_loss(name, y, x - h)) / 2e-5 for h in steps]
    assert model.gradient(x) == pytest.approx(slopes, rel=1e-6, abs=1e-6)
    bends = np.array([(model.gradient(x + h) - model.gradient(x - h)) / 2e-5 for h in steps])
    assert model.hessian(x) == pytest.approx(bends, rel=1e-6, abs=1e-6)
    assert not model.structure.kinks


@pytest.mark.parametrize("name", REFERENCES)
def test_the_centre_and_the_distribution_function(name):
    (arguments, law), row = REFERENCES[name], DISTRIBUTIONS[name]
    y, frozen = law(*arguments).rvs(30, random_state=1), law(*arguments)
    assert row.cdf(special, y, *arguments) == pytest.approx(frozen.cdf(y), rel=1e-12)
    expected = frozen.median() if name in ("student_t", "gev") else frozen.mean()
    assert on_arrays(row.centre, *map(np.float64, arguments)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_sample_in_any_units_is_fitted_with_no_start(name):
    arguments, law = REFERENCES[name]
    y, is_scaled = law(*arguments).rvs(400, random_state=2), name != "beta" and not DISTRIBUTIONS[name].is_discrete
    result = modelled(name, y).solve()
    assert result.status == "optimal" and result.fun <= reference_loss(name, y, arguments[name == "binomial" :])
    assert result.fun == pytest.approx(reference_loss(name, y, result.x), rel=1e-12) and result.warnings == []
    for unit in (1e-9, 1e9) if is_scaled else ():
        assert modelled(name, unit * y).solve().fun == pytest.approx(result.fun + 400 * np.log(unit), rel=1e-10)


def negative_binomial(y, mean, size):
    coefficient = mp.loggamma(y + size) - mp.loggamma(size) - mp.loggamma(y + 1)
    return -(coefficient + size * mp.log(size / (size + mean)) + y * mp.log(mean / (size + mean)))


def student_t(y, df):
    return (
        mp.loggamma(df / 2) - mp.loggamma((df + 1) / 2) + mp.log(df * mp.pi) / 2 + (df + 1) / 2 * mp.log1p(y * y / df)
    )


def gev(y, xi):
    reduced = mp.log1p(xi * y) / xi if xi else y
    return (1 + xi) * reduced + mp.exp(-reduced)


TAILS = [
    ("1 ~ bernoulli(sigmoid(x))", -900, lambda x: mp.log1p(mp.exp(-x))),
    ("0 ~ bernoulli(1/(1 + exp(-x)))", 900, lambda x: mp.log1p(mp.exp(x))),
    ("0 ~ bernoulli(normal_cdf(x))", 50, lambda x: -mp.log(mp.ncdf(-x))),
    ("0 ~ bernoulli(1 - exp(-exp(x)))", 8, mp.exp),
    ("3 ~ binomial(5, normal_cdf(x))", -45, lambda x: -mp.log(10 * mp.ncdf(x) ** 3 * mp.ncdf(-x) ** 2)),
    ("2 ~ poisson(exp(x))", -800, lambda x: mp.exp(x) - 2 * x + mp.log(2)),
    ("1e12 ~ poisson(x)", 1e12 + 2e6, lambda x: x - 10**12 * mp.log(x) + mp.loggamma(10**12 + 1)),
    ("7 ~ negative_binomial(3, exp(x))", 12, lambda x: negative_binomial(7, 3, mp.exp(x))),
    ("7 ~ negative_binomial(x, 1e15)", 3, lambda x: negative_binomial(7, x, mp.mpf(10) ** 15)),
    ("1e9 ~ negative_binomial(x, 0.5)", 3e9, lambda x: negative_binomial(10**9, x, mp.mpf(0.5))),
    ("2 ~ student_t(exp(x), 0, 1)", 14, lambda x: student_t(2, mp.exp(x))),
    ("2 ~ student_t(inf, x, 1)", 0.5, lambda x: (2 - x) ** 2 / 2 + mp.log(2 * mp.pi) / 2),
    ("1e30 ~ student_t(x, 0, 1)", 1, lambda x: student_t(mp.mpf(1e30), x)),
    ("1 ~ gamma(1e12, x)", 1e12 + 1e6, lambda x: x - 10**12 * mp.log(x) + mp.loggamma(10**12)),
    ("1.5 ~ gev(0, 1, x)", 0, lambda x: gev(mp.mpf(1.5), x)),
    ("1.5 ~ gev(0, 1, x)", -1e-11, lambda x: gev(mp.mpf(1.5), x)),
]


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize(("formula", "x", "exact"), TAILS)
def test_tails_and_limits_keep_their_digits(formula, x, exact, backend):
    value, (slope,) = symopt.loads(f"var x; fit {formula}", backend=backend).value_and_gradient([x])
    with mp.workdps(80):
        assert value == pytest.approx(float(exact(mp.mpf(x))), rel=1e-8)
        assert slope == pytest.approx(float(mp.diff(exact, mp.mpf(x))), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    "formula", ["0 ~ poisson(x)", "1 ~ bernoulli(1 - x)", "0 ~ binomial(2, x)", "0 ~ negative_binomial(x, 3)"]
)
def test_no_count_lets_an_argument_out_of_its_range(formula):
    model = symopt.loads(f"var x; fit {formula}")
    assert np.isnan(model.value([-0.1])) and model.value([0]) == 0


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ poisson(m)", r"y is 2.5 in row 2, but an observation of poisson must be a whole number.*1 more row"),
        ("y ~ gamma(m, 1)", "y is -1 in row 3, but .* positive"),
        ("log(y) ~ m", r"log\(y\) is nan in row 3"),
        ("y ~ normal(m, y - 1)", "y - 1 is 0 in row 1, but the sd of normal must be a positive number"),
        ("2*abs(y) ~ binomial(4, m)", "is 5 in row 2, but that is more than the trials"),
        ("y ~ normal(m, -1)", "-1 is -1, but the sd"),
    ],
)
def test_data_outside_the_support_are_named_by_row(formula, message):
    with pytest.raises(symopt.ModelError, match=message):
        symopt.fit(formula, {"y": [1, 2.5, -1]})


def test_the_row_is_that_of_the_file(tmp_path):
    (tmp_path / "n.csv").write_text("# counts\nt,n\n1,NA\n" + "2,3\n" * 30_000 + "\n3,-4\n" + "2,3\n" * 1000)
    with pytest.raises(symopt.ModelError, match=r"n is -4 in .*n.csv, row 30005,"):
        symopt.fit("n ~ poisson(a*t)", tmp_path / "n.csv", drop_missing=True)


def test_new_data_are_checked_too():
    with pytest.raises(symopt.ModelError, match=r"0\.5 in row 2"):
        modelled("poisson", [1, 2]).with_params(y=[1, 0.5])


@pytest.mark.parametrize("law", ["poisson(a*exp(-k*t))", "binomial(1e13, a/1e13*exp(-k*t))"])
def test_huge_counts_are_fitted(law):
    t = np.linspace(0, 5, 30)
    result = symopt.fit(f"y ~ {law}", {"t": t, "y": np.random.default_rng(0).poisson(1e12 * np.exp(-t))})
    assert result.status == "optimal" and abs(result["k"] - 1) < 4 * result.stderr["k"] < 1e-5
