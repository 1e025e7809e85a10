"""The `fit` statement, the user's functions, `interp` and labels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import symopt
from symopt.errors import Source
from symopt.language.opt.parser import parse_model
from symopt.language.opt.printer import format_model

T, Y = np.array([1.0, 2, 3, 4]), np.array([2.0, 3, 7, 8])
SITES = ["well 10", "well 9", "Well 2", "well 9"]
HEAD = "param t, y, site; var a, b\n"


def loaded(text, **more):
    return symopt.loads(HEAD + text, {"t": T, "y": Y, "site": SITES if "site" in text else T, **more})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("fit y ~ a*t + b", ((Y - 2 * T - 1) ** 2).sum()),
        ("FIT log(y)\n ~ a*t", ((np.log(Y) - 2 * T) ** 2).sum()),
        ("fit y ~ normal(a*t, t/2)", (((Y - 2 * T) / (T / 2)) ** 2).sum()),
        ("fit y ~ a*t, t ~ b", ((Y - 2 * T) ** 2).sum() + ((T - 1) ** 2).sum()),
        ("fit y[i] ~ a*t[i] for i in 1..4 if t[i] > 2", 1),
        ("fit y ~ gamma(a + b)", ((Y - 2) ** 2).sum()),
        ("let normal(u, v) = u*v; fit y ~ normal(a, t)", ((Y - 2 * T) ** 2).sum()),
        ("fit [[1, 2], [3, 4]] ~ a", 6),
        (
            "fit y ~ poisson(a*t); fit 3 ~ normal(b, 2)",
            -stats.poisson.logpmf(Y, 2 * T).sum() - stats.norm.logpdf(3, 1, 2),
        ),
        ("fit y ~ poisson(a); fit t ~ b", -stats.poisson.logpmf(Y, 2).sum() - stats.norm.logpdf(T, 1, 3.5**0.5).sum()),
    ],
)
def test_the_objective(text, expected):
    assert loaded(text).value([2, 1]) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fit y = a*t", "the data, then '~'"),
        ("fit y", "the data, then '~'"),
        ("y ~ a*t", "begins with 'fit'"),
        ("minimize y ~ a", "belongs in a fit"),
        ("fit a ~ t", "cannot depend on a variable"),
        ("fit y ~ t", "nothing to fit"),
        ("fit 1 ~ a*t", "is a scalar, but the right is a vector of 4"),
        ("fit y ~ a*[1, 2]", "shapes do not match"),
        ("fit y ~ normal(a)", r"normal\(mean, sd\) takes 2 arguments, not 1"),
        ("fit y ~ 2*poisson(a)", "a distribution is all that follows"),
        ("fit y ~ poison(a)", "did you mean 'poisson'"),
        ("fit y ~ binomial(a, 0.5)", "trials is data"),
        ("fit y ~ a; minimize b^2", "has both"),
        ("fit y[i] ~ a for i in 1..0", "no observations"),
        ("let f(x) = f(x); fit y ~ f(a)", "calls itself"),
        ("let f(x) = x; fit y ~ f(a, b)", r"takes 1 argument \(x\), not 2"),
        ("let f(x, x) = x", "distinct names"),
        ("let f(x) = x; fit y ~ f", r"is a function; write f\(x\)"),
        ("let f(x) = x*i; minimize sum(f(a) for i in 1..2)", "unknown name 'i'"),
        ("let a(x) = x", "already declared"),
        ("minimize interp(a, [1, 1], [2, 3])", "must increase, but 1 follows 1"),
        ("minimize interp(1, [a, 2], [2, 3])", "knots of 'interp' cannot depend"),
        ("minimize interp(a, t, [2, 3])", "vectors of one length"),
        ("var c[site]; fit y ~ c[site]*site", "'site' holds labels"),
        ('var c[site]; fit y ~ c["well 1"]', "has no label 'well 1'"),
        ('var c[1..2]; fit y ~ c["x"]', "has no labels"),
        ('fit y ~ a*"x"', "text is a label"),
        ('fit y ~ if t == "x" then a else b', "only be compared with a column of labels"),
        ("fit y ~ a*site", "'site' must be numbers or dates, not text such as 'well 10'"),
        ("var c[1..3]; fit y ~ c[t]", "subscript 4 is outside the range 1..3"),
    ],
)
def test_errors(text, message):
    with pytest.raises(symopt.ModelError, match=message):
        loaded(text)


def test_the_new_words_stay_names():
    text = (
        "var a,\n fit, normal, dates\nlet voigt = fit + normal\nminimize (voigt - 1)^2 + a^2 +\nfit^2 + (dates\n - 2)^2"
    )
    assert symopt.loads(text).solve().x == pytest.approx([0, 0, 1, 2])


def test_a_variable_of_a_minimize_model_still_starts_at_zero():
    assert loaded("minimize sum((y - a*exp(b*t))^2)").x0.tolist() == [0, 0]


def test_the_new_statements_are_written_as_they_are_read():
    text = 'data t from "f.csv" dates "dmy"\nlet f(x, k) = k*x\nfit y[i] ~ f(a["x"], 2) for i in 1..3\n'
    assert format_model(parse_model(Source(text))) == text


def test_functions_take_arrays_hide_names_and_call_each_other():
    text = (
        "let f(a, v) = a*v[2] + sum(v); let g(t) = f(t, y + b)*sum(i for i in 1..2); minimize sum(g(i) for i in 1..2)"
    )
    assert loaded(text).value([7, 1]) == sum((i * 4 + 24) * 3 for i in (1, 2))


def test_functions_that_double_their_calls_are_refused():
    chain = "".join(f"let f{k + 1}(x) = f{k}(f{k}(x))\n" for k in range(40))
    with pytest.raises(symopt.ModelError, match="more than 100,000 calls"):
        symopt.loads(f"var x\nlet f0(x) = x\n{chain}minimize f40(x)")


@pytest.mark.parametrize("backend", ["numpy", "native"])
@given(x=st.floats(-1, 6) | st.sampled_from([0.0, 1.0, 2.5]), values=st.lists(st.floats(-9, 9), min_size=4, max_size=4))
def test_interp_is_numpy_s_with_the_slope_to_the_right(backend, x, values):
    knots = [0, 1, 2.5, 4]
    model = symopt.loads(f"var x, v[1..4]; minimize interp(x, {knots}, v)", backend=backend)
    value, (slope, *weights) = model.value_and_gradient([x, *values])
    assert value == pytest.approx(np.interp(x, knots, values), abs=1e-13)
    assert weights == pytest.approx([np.interp(x, knots, unit) for unit in np.eye(4)], abs=1e-14)
    assert slope == pytest.approx([0, *np.diff(values) / np.diff(knots), 0][np.searchsorted(knots, x, "right")])


@pytest.mark.parametrize(
    "text",
    [
        "var c[site]; fit y ~ c[site]",
        "var c[1..3]; fit y[i] ~ c[site[i]] for i in 1..len(site)",
        "var c[0..2]; let f(s) = c[s]; fit y ~ f(site); let unused = c[site[1]]",
    ],
)
def test_labels_index_a_parameter_in_natural_order(text):
    result = loaded(text + "; fix a, b").solve()
    assert result["c"] == pytest.approx([7, 5.5, 2]) and result.labels == {"c": ["Well 2", "well 9", "well 10"]}
    assert "c[well 9]" in str(result)


def test_labels_by_name_in_conditions_and_in_starts():
    model = loaded('var c[site]; fix c["well 9"] = 1; fit y ~ c[site] + (if site != "well 9" then 0 else a); fix b')
    assert model.solve()["a"] == pytest.approx(4.5)
    assert model.solve(x0={"c[well 10]": 3, "c[1]": 4}, max_iter=0)["c"].tolist() == [4, 1, 3]


def test_numbers_serve_as_labels_and_stay_numbers():
    result = symopt.fit(
        "y ~ c[dose]*dose; let d = c['50'] - c[0.5]", {"dose": [50, 0.5, 50, 0.5], "y": [100, 3, 200, 5]}
    )
    assert (
        result.labels == {"c": ["0.5", "50"]}
        and result["c"] == pytest.approx([8, 3])
        and result["d"] == pytest.approx(-5)
    )


def test_two_tables_share_a_labelled_parameter():
    model = symopt.loads("param g, h; var c[g]; fit [1, 2] ~ c[g], [4] ~ c[h]", {"g": ["x", "y"], "h": ["y"]})
    assert model.solve()["c"] == pytest.approx([1, 3])
    assert model.with_params(g=["z", "y"]).solve().labels == {"c": ["y", "z"]}


def test_labels_that_look_alike():
    result = symopt.fit("y ~ c[g]", {"g": ["a b", "a\u00a0b", "é", "e\u0301", "É", "É"], "y": [1, 2, 30, 40, 5, 6]})
    assert result["c"] == pytest.approx([1.5, 5.5, 35]) and "both 'É' and 'é'" in result.warnings[0]
