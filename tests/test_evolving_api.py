"""Models that evolve through the public face: fits, predictions, results, reports, formulas and plots."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import symopt
from symopt.cli import run
from symopt.errors import Source
from symopt.language.opt.parser import parse_model
from symopt.language.opt.printer import format_model
from tests.fitting.outside import evolving_models

PROBLEMS = Path(__file__).parents[1] / "problems"
TIMES, NOISE = np.linspace(0.5, 12, 20), np.random.default_rng(0).normal(size=60)
GROWTH = {"day": TIMES, "y": 50 / (1 + 24 * np.exp(-0.7 * TIMES)) + NOISE[:20]}
LOGISTIC = "y ~ N(day); state N(0) = first; ode N'(t) = r*N*(1 - N/K); let crowding = N/K"


@pytest.fixture(scope="module")
def growth():
    return symopt.fit(LOGISTIC, GROWTH)


def test_a_fit_is_that_of_the_closed_form(growth):
    closed = symopt.fit("y ~ K/(1 + (K/first - 1)*exp(-r*day))", GROWTH)
    assert growth.status == "optimal" and growth.fun == pytest.approx(closed.fun, rel=1e-8)
    assert growth.variables == pytest.approx(closed.variables, rel=1e-7)
    assert growth.stderr == pytest.approx(closed.stderr, rel=1e-6)
    assert growth.intervals(names="r")["r"] == pytest.approx(closed.intervals(names="r")["r"], rel=1e-5)
    for kind in ("confidence", "prediction"):
        ours, theirs = (own.predict({"day": [30, 0, 2.2]}, kind=kind) for own in (growth, closed))
        assert np.array(list(vars(ours).values())) == pytest.approx(np.array(list(vars(theirs).values())), rel=1e-6)
    with pytest.raises(symopt.ModelError, match="the time -1 is before 0"):
        growth.predict({"day": -1})


def test_a_state_of_a_result_is_a_function_of_the_time(growth):
    result = pickle.loads(pickle.dumps(growth))
    assert result["N"](0) == result["first"] and result["crowding"](100) == pytest.approx(1)
    assert result["N"](TIMES.reshape(4, 5)) == pytest.approx(growth.predict().value.reshape(4, 5))
    with pytest.raises(symopt.ModelError, match="before 0"):
        result["N"]([-2, 1])


@pytest.mark.parametrize(("days", "cells"), [(1e-4, 1e6), (3e5, 1e-5)])
def test_the_search_needs_no_particular_units(growth, days, cells):
    result = symopt.fit(LOGISTIC, {"day": days * TIMES, "y": cells * GROWTH["y"]})
    assert (result["r"] * days, result["K"] / cells) == pytest.approx((growth["r"], growth["K"]), rel=1e-6)


def test_subjects_may_have_labels_and_doses_of_their_own():
    names, rates = np.repeat(["ann", "bo", "cy"], 20), np.repeat([0.2, 0.5, 1.0], 20)
    time = np.tile(TIMES, 3)
    level = 3 * np.exp(-rates * time) + np.where((names == "bo") & (time >= 4), np.exp(-rates * (time - 4)), 0)
    text = """param who, time, level; var k[who], dose
    state C[who](0) = dose; ode C'[j in who](t) = -k[j]*C[j]; jump C["bo"](4) by 1
    fit level ~ C[who](time)"""
    result = symopt.loads(text, {"who": names, "time": time, "level": level + 1e-4 * NOISE}).solve()
    assert result["k"] == pytest.approx([0.2, 0.5, 1], rel=1e-3) and result["C"]([0, 1]).shape == (3, 2)
    assert result.predict({"who": "bo", "time": 4}).value == pytest.approx(1 + 3 * np.exp(-2), rel=1e-3)


def test_the_tolerance_is_an_option_that_the_report_respects(growth):
    rough = symopt.fit(LOGISTIC, GROWTH, growth.variables, ode_tol=1e-5)
    assert rough.status == "optimal" and rough.x == pytest.approx(growth.x, rel=1e-3) and rough.fun != growth.fun
    assert "integrated, to 1e-05" in rough.message and "integrated, to 1e-10" in growth.message
    assert f" {rough['K']:.4g}\n" in str(rough) and f" {growth['K']:.9g}\n" in str(growth)


def test_least_time_to_a_target_with_a_free_end():
    text = """var T in [0.1, 10] = 3, share in [0, 1] = 0.3
    state x(0) = 0, v(0) = 0; ode x'(t) = v, v'(t) = if t < share*T then 1 else -1
    minimize T; subject to x(T) == 1, v(T) == 0"""
    result = symopt.loads(text).solve()
    assert result.success and result.variables == pytest.approx({"T": 2, "share": 0.5})


def test_a_path_constraint_on_a_state_that_has_died_away_at_the_start():
    text = """param knots[i in 0..26] = 10*i; var u[0..26] in [0, 0.8]
    state S(0) = 0.999, I(0) = 0.001; let infections(t) = 0.4*(1 - interp(t, knots, u))*S*I
    ode S'(t) = -infections(t), I'(t) = infections(t) - 0.15*I
    minimize sum(u^2); subject to I(day) <= 0.03 for day in 1..260"""
    result = symopt.loads(text).solve(max_iter=80)
    assert result.status == "optimal" and result.fun == pytest.approx(2.36178, abs=1e-5)  # as Ipopt finds


def test_predictions_take_a_dose_and_keep_a_summary():
    text = "y ~ A(day); param dose = 50; state A(0) = dose; ode A'(t) = -k*A"
    result = symopt.fit(text, {"day": TIMES, "y": 50 * np.exp(-TIMES / 4)})
    assert result.predict({"day": 4, "dose": 100}).value == pytest.approx(100 / np.e)
    text = "y ~ x; param usual = mean(u); let x[i in 1..len(y)] = (if i > 1 then a*x[i-1] else 0) + u[i] - usual"
    table = {"u": NOISE, "y": np.convolve(NOISE - NOISE.mean(), 0.5 ** np.arange(60))[:60] + 1e-4 * NOISE[::-1]}
    assert symopt.fit(text, table).predict({"u": NOISE[:3]}).value == pytest.approx(table["y"][:3], abs=1e-3)
    with pytest.raises(symopt.ModelError, match="summary of the old series"):
        symopt.fit(text.replace("- usual", "- mean(u)"), table).predict({"u": NOISE[:3]})


def test_a_recurrence_starts_again_at_each_label():
    text = "y ~ x; let x[i in 1..len(y)] = if i == 1 or id[i] != id[i-1] then 1 else a*x[i-1]"
    assert symopt.fit(text, {"id": list("pppqq"), "y": [1, 2, 4, 1, 2]})["a"] == pytest.approx(2)


def test_multiple_shooting_keeps_its_sparse_jacobian():
    text = """param n = 150; var s[0..n] = 1, u[1..n]; fix s[0]
    state x[j in 1..n](0) = s[j-1]; ode x'[j in 1..n](t) = u[j]*x[j]
    minimize sum(u^2)/n; subject to x[j](1/n) == s[j] for j in 1..n; subject to s[n] == exp(2)"""
    model = symopt.loads(text)
    assert model.jacobian(model.x0).nnz == 3 * 150 and model.solve()["u"] == pytest.approx(np.full(150, 2))


TANK = "param u, y; var a, b; let x[i in 1..len(y)] = (if i > 1 then a*x[i-1] else 0) + b*u[i]; fit y ~ x"


def test_a_recurrence_predicts_for_a_new_series():
    inflow = np.sin(np.arange(60.0))
    level = np.convolve(inflow, 2 * 0.8 ** np.arange(60))[:60] + 1e-3 * NOISE
    result = symopt.loads(TANK, {"u": inflow, "y": level}).solve()
    assert result["x"] == pytest.approx(level, abs=5e-3)
    assert result.predict({"u": [1, 0, 0]}).value == pytest.approx([2, 1.6, 1.28], rel=1e-3)
    with pytest.raises(symopt.ModelError, match="needs a whole new series, from the first step on, of u"):
        result.predict({"i": 61})


def test_a_recurrence_with_no_input_predicts_later_steps():
    text = "y ~ N; let N[i in 1..len(y)] = if i == 1 then first else g*N[i-1]"
    result = symopt.fit(text, {"y": 3 * 1.1 ** np.arange(60) + 1e-3 * NOISE})
    assert result.predict({"i": [70, 2]}).value == pytest.approx(3 * 1.1 ** np.array([69, 1]), rel=1e-4)
    with pytest.raises(symopt.ModelError, match="has no step i = 0"):
        result.predict({"i": 0})


def test_the_new_words_stay_usable_as_names():
    text = "var state = 1, ode = 2,\n jump = 3\nminimize (state - 1)^2 +\n ode^2 +\n jump^2"
    assert symopt.loads(text).solve().fun == pytest.approx(0)
    assert symopt.fit("state - ode ~ a*jump", {"state": [3, 5, 7], "ode": [1, 1, 1], "jump": [1, 2, 3]})["a"] == 2


def test_pasted_primes_and_printing_back():
    text = "var k\nstate C[1..2](0) = 1, x(0) = 2\node x′(t) = -k*x, C[j in 1..2]’(s) = s\njump C[1](2) to k\n"
    printed = format_model(parse_model(Source(text + "let a = 1, b = 2; minimize x(1) + C[1](3)")))
    assert "ode x'(t) = -k*x\node C'[j in 1..2](s) = s\njump C[1](2) to k\nlet a = 1,\n    b = 2" in printed
    assert symopt.loads(printed).value([1]) == pytest.approx(2 / np.e + 3.5)


def test_check_describes_them(capsys):
    assert run(["check", str(PROBLEMS / "reaction.opt"), "--start", "on=2e3,off=5e3,turnover=0.1", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["integrations"]
    assert list(found["states"]) == ["S", "ES", "P"] and 0 < found["implicit_steps"] < found["steps"]
    assert run(["check", str(PROBLEMS / "volatility.opt")]) == 0
    assert re.search("recurrence +h, over 1,000 steps", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("reaction", ["S(0) = 10", "P' = turnover*ES", "∂P'/∂ES = turnover", "∂f/∂P(seconds[i])"]),
        ("volatility", ["h[i] = if i == 1", "∂h[i]/∂h[i - 1] = ", "∂f/∂mu = "]),
    ],
)
def test_derive_shows_each_equation_and_what_cannot_be_exported_says_so(name, lines):
    model = symopt.load(PROBLEMS / f"{name}.opt")
    derivatives = model.derivatives()
    assert [line for line in lines if line not in derivatives.text()] == []
    assert r"\partial" in derivatives.latex() and ("P' =" if name == "reaction" else "h_{i} =") in model._repr_latex_()
    for export in (derivatives.numpy, model.to_sympy, lambda: derivatives.gradient, lambda: derivatives.objective):
        with pytest.raises(symopt.ModelError, match="cannot be exported"):
            export()


def test_a_constant_recurrence_is_exported_as_numbers():
    model = symopt.loads("param c[i in 1..3] = if i == 1 then 1 else 2*c[i-1]; var x; minimize x*c[3]")
    assert str(model.to_sympy()) == "4*x" and "def gradient" in model.derivatives().numpy()


def test_the_plot_shows_the_states_with_their_data(growth):
    figure = pytest.importorskip("matplotlib.figure")
    from symopt import plots

    line, dots = plots.states(growth, ax=figure.Figure().subplots()).lines
    assert line.get_ydata() == pytest.approx(growth["N"](line.get_xdata())) and line.get_xdata()[0] == 0
    assert dots.get_ydata() == pytest.approx(GROWTH["y"])
    with pytest.raises(symopt.ModelError, match="'n' is no state"):
        plots.states(growth, "n")


OUTSIDE = evolving_models()
AS_FITS = {
    "school": "cases ~ I(day)",
    "gasoil": "oil ~ A(time), gasoline ~ Q(time)",
    "theoph": "conc ~ C[subject](time)",
    "garch": "r ~ normal(mu, sqrt(h))",
}


@pytest.mark.skipif(not OUTSIDE, reason="the project does not hold other people's data")
@pytest.mark.parametrize("name", AS_FITS)
def test_other_peoples_models_need_no_starts(name):
    text, known = OUTSIDE[name]
    text = re.sub(r"(?m)^var .*", lambda line: re.sub(r" = [^,]*", "", line[0]), text.partition("minimize")[0])
    result = symopt.loads(f"{text}fit {AS_FITS[name]}").solve()
    assert result.success and result.fun == pytest.approx(known["objective"], rel=1e-8)
