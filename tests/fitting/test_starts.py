"""With no start, a fit must end at least as low as one that starts from the truth, in any units."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symopt

PEAK = "a{0}*exp(-(t - m{0})^2/(2*w{0}^2))"
TWO = f"b + {PEAK.format(1)} + {PEAK.format(2)}"
# For t from 0 to 1: each variable's value, and the powers of the units of t and of y in it.
FAMILIES = {
    TWO: "b .2 0 1, a1 1 0 1, m1 .3 1 0, w1 .02 1 0, a2 -.5 0 1, m2 .6 1 0, w2 .1 1 0",
    "b + a*exp(-t/tau)*cos(2*pi*f*t + p)": "b 1 0 1, a 1 0 1, tau .4 1 0, f 23.3 -1 0, p 2 0 0",
    "a*sin(u*t + p) + b*sin(v*t + q)": "a 1 0 1, u 311 -1 0, p 1 0 0, b .1 0 1, v 52 -1 0, q -2 0 0",
    "a*cos(u*t)*cos(v*t + q)": "a 1 0 1, u 140 -1 0, v 11 -1 0, q .5 0 0",
    "a*exp(-t/p) + b*exp(-t/q)": "a 1 0 1, p .02 1 0, b .4 0 1, q .5 1 0",
    "k/(1 + (k/n - 1)*exp(-r*t))": "k 1 0 1, n .004 0 1, r 12 -1 0",
    "v*t^n/(k^n + t^n)": "v 1 0 1, n 2.5 0 0, k .1 1 0",
    "v*t/(k + t + t^2/j)": "v 1 0 1, k .02 1 0, j .3 1 0",
    "4*d*((s/(t + o))^12 - (s/(t + o))^6)": "d 1 0 1, s 2.05 1 0, o 2 1 0",
    "b + k*t + u*max(0, t - c)": "b 1 0 1, k 1 -1 1, u -4 -1 1, c .71 1 0",
    "if t < d then b else b + a*(1 - exp(-(t - d)/tau))": "d .3 1 0, b 1 0 1, a 1 0 1, tau .1 1 0",
    "a/sqrt((w^2 - t^2)^2 + (g*t)^2)": "a 1 2 1, w .4 1 0, g .03 1 0",
    "a*l*exp(l*(m - t) + (l*s)^2/2)*erfc((m + l*s^2 - t)/(sqrt(2)*s))": "a 1 1 1, l 9 -1 0, m .3 1 0, s .02 1 0",
    "b + a*sinc((t - m)/w)^2": "b .1 0 1, a 1 0 1, m .45 1 0, w .02 1 0",
}


def curve(formula, values, **columns):
    text = f"param {', '.join(columns)}; var {', '.join(values)}; subject to ({formula}) == 0"
    return symopt.loads(text, columns).constraints(list(values.values()))


def simulated(formula, t_unit=1.0, y_unit=1.0, rows=240, noise=0.01):
    entries = map(str.split, FAMILIES[formula].split(","))
    truth = {name: float(value) * t_unit ** int(i) * y_unit ** int(j) for name, value, i, j in entries}
    t = np.linspace(0.002, 1, rows) * t_unit
    mean = curve(formula, truth, t=t)
    return {"t": t, "y": mean + noise * np.ptp(mean) * np.random.default_rng(0).standard_normal(rows)}, truth


def assert_finds(formula, data, truth, **keywords):
    result, reference = symopt.fit(formula, data, **keywords), symopt.fit(formula, data, truth, **keywords)
    assert result.success and result.fun <= reference.fun + 1e-8 * abs(reference.fun)
    return result


@pytest.mark.parametrize("formula", FAMILIES)
@settings(max_examples=2)
@given(t_power=st.integers(-9, 9).filter(bool), y_power=st.integers(-9, 9))
def test_families(formula, t_power, y_power):
    assert_finds(f"y ~ {formula}", *simulated(formula, 10.0**t_power, 10.0**y_power))


@pytest.mark.parametrize("formula", list(FAMILIES)[:3])
def test_many_rows_in_much_noise(formula):
    assert_finds(f"y ~ {formula}", *simulated(formula, rows=60_000, noise=0.5))


def test_a_narrow_peak_among_many_rows_far_from_the_origin():
    t = 1.7e9 + np.arange(200_000.0)
    y = 5 * np.exp(-(((t - t[123_456]) / 30) ** 2)) + np.random.default_rng(0).normal(1, 0.1, len(t))
    assert symopt.fit("y ~ b + a*exp(-((t - m)/w)^2)", {"t": t, "y": y})["m"] == pytest.approx(t[123_456], abs=1)


def test_counts_whose_least_squares_has_a_negative_mean():
    t, truth = np.linspace(0, 1, 300), {"b": 41, "a": 40, "w": 83, "p": 1}
    y = np.random.default_rng(3).poisson(curve("b + a*sin(w*t + p)", truth, t=t))
    assert_finds("y ~ poisson(b + a*sin(w*t + p))", {"t": t, "y": y}, truth)


def test_gross_outliers_do_not_mislead_a_robust_fit():
    data, truth = simulated(formula := "v*t^n/(k^n + t^n)", rows=60)
    data["y"][[5, 30, 50]] = 4e3, -9e3, 2e3
    assert_finds(f"y ~ student_t(3, {formula}, s)", data, {**truth, "s": 0.01})


@pytest.mark.parametrize("groups", [4, 90])
def test_a_peak_for_each_group(groups):
    random = np.random.default_rng(0)
    g, t = np.repeat(np.arange(groups), 40), np.tile(np.linspace(0, 100, 40), groups)
    m, a = random.uniform(10, 90, groups), random.uniform(1, 3, groups)
    data = {"g": g, "t": t, "y": a[g] * np.exp(-(((t - m[g]) / 4) ** 2)) + random.normal(0, 0.03, len(t))}
    assert_finds("y ~ a[g]*exp(-((t - m[g])/w)^2)", data, {"a": a, "m": m, "w": 4})


def test_terms_in_arrays_come_out_in_order():
    t = np.geomspace(0.1, 1000, 90)
    y = np.exp(-t[:, None] / [300, 2, 25]) @ [1, 3, 2] + np.random.default_rng(0).normal(0, 0.003, 90)
    text = "param t, y; var a[1..3], tau[1..3]; fit y ~ sum(a[k]*exp(-t/tau[k]) for k in 1..3)"
    assert symopt.loads(text, {"t": t, "y": y}).solve()["tau"] == pytest.approx([2, 25, 300], rel=0.03)


def test_a_template_that_is_shifted_or_stretched():
    knots = np.linspace(4000, 5000, 200)
    shape, t = (
        np.exp(-(((knots - 4400) / 20) ** 2)) + np.exp(-(((knots - 4650) / 8) ** 2)),
        np.linspace(4000, 5000, 150),
    )
    data = {"t": t, "y": 3 * np.interp(t - 170, knots, shape) + np.random.default_rng(0).normal(0, 0.02, 150)}
    params = {"knots": knots, "shape": shape}
    assert_finds("y ~ a*interp(t - shift, knots, shape)", data, {"a": 3, "shift": 170}, params=params)
    assert_finds("y ~ a*interp(t/(1 + z), knots, shape)", data, {"a": 3, "z": 0.038}, params=params)


def test_a_sum_that_is_too_long_to_write_out():
    t = np.linspace(-3, 9, 120)
    data = {"t": t, "y": (y := np.exp(-((t - 6) ** 2))) / y.sum() + np.random.default_rng(0).normal(0, 1e-3, 120)}
    assert_finds("let f = exp(-((t - m)/w)^2); y ~ f/sum(f)", data, {"m": 6, "w": 1})


def test_a_wide_regression():
    random = np.random.default_rng(0)
    x, w = random.normal(size=(900, 100)), random.normal(0, 0.1, 100)
    model = symopt.loads(
        "param x, y; var w[1..100]; fit y ~ poisson(exp(x @ w))", {"x": x, "y": random.poisson(np.exp(x @ w))}
    )
    assert model.solve().fun == pytest.approx(model.solve(x0=w).fun, rel=1e-12)


TWO_PEAKS = {"t": (T := np.linspace(0, 20, 201)), "y": np.exp(-((T - 5) ** 2)) + 3 * np.exp(-((T - 14) ** 2))}
ONE_PEAK = "y ~ a*exp(-((t - m)/w)^2)"


def test_a_given_start_is_respected():
    assert symopt.fit(ONE_PEAK, TWO_PEAKS).x == pytest.approx([3, 14, 1])
    for keywords in ({"x0": {"m": 5.2}}, {"bounds": {"m": (0, 8), "w": (0, 2)}}, {"constraints": ["m + w^2 <= 9"]}):
        assert symopt.fit(ONE_PEAK, TWO_PEAKS, **keywords)["m"] == pytest.approx(5)
    for seed in range(8):  # the search's best fit around that centre is a constant, which is a plateau
        assert symopt.fit(ONE_PEAK, TWO_PEAKS, {"m": 5.2}, seed=seed)["m"] == pytest.approx(5)
    assert symopt.fit(ONE_PEAK + "; var m = 5.2", TWO_PEAKS, trace=True).trace[0].x[1] == 5.2
    assert "also met a better one" in str(symopt.fit(ONE_PEAK, TWO_PEAKS, {"m": 5.2}))
    assert "search" not in str(symopt.fit(ONE_PEAK, TWO_PEAKS, [1, 5, 1]))


def test_the_search_repeats_and_is_reported():
    first, second = (symopt.fit(ONE_PEAK, TWO_PEAKS, {"a": 2}, trace=True) for _ in range(2))
    assert first.trace[0].x.tolist() == second.trace[0].x.tolist() and first.minima is None
    assert "No start was given for m and w, so a search tried" in str(first)


def test_x0_of_a_model_is_the_start_that_was_found():
    model = symopt.loads(f"param t, y; var a, m, w; fit {ONE_PEAK}", TWO_PEAKS)
    assert model.x0 == pytest.approx([3, 14, 1], rel=1e-3)
    assert model.solve(starts=3, jobs=1).x == pytest.approx([3, 14, 1])


def test_a_rival_is_listed_and_a_symmetry_is_not():
    y = np.exp(-((T - 5) ** 2)) + 1.01 * np.exp(-((T - 14) ** 2))
    result = symopt.fit(ONE_PEAK, {"t": T, "y": y})
    assert [own.variables["m"] for own in result.minima] == pytest.approx([14, 5])
    assert "Another fit is nearly as good" in str(result)


def test_a_wave_has_a_positive_amplitude_and_a_small_phase():
    t = 1990 + np.arange(120) / 12
    result = symopt.fit("y ~ a*sin(w*t + p)", {"t": t, "y": -2 * np.sin(2 * t + 0.5) + 0.01 * np.sin(t**3)})
    assert result["a"] == pytest.approx(2, rel=0.01) and result["w"] == pytest.approx(2, rel=0.01)
    assert abs(result["p"]) < 3.2 and result.minima is None


def test_a_time_limit_covers_the_search():
    assert symopt.fit(ONE_PEAK, TWO_PEAKS, time_limit=0).status == "time_limit"


def test_a_formula_that_is_nowhere_defined_names_the_cause():
    with pytest.raises(symopt.ModelError, match=r"sqrt\(.*is undefined"):
        symopt.fit("y ~ sqrt(-1 - a^2*t)", TWO_PEAKS)


def test_waves_in_groups_are_not_aliases():
    random = np.random.default_rng(0)
    for groups in (3, 12):
        g, t, w = np.repeat(np.arange(groups), 50), np.tile(np.arange(50.0), groups), random.uniform(0.3, 2.8, groups)
        data = {"g": g, "t": t, "y": np.sin(w[g] * t + g) + random.normal(0, 0.1, len(t))}
        result = symopt.fit("y ~ a[g]*sin(w[g]*t + p[g])", data)
        assert result["w"] == pytest.approx(w, abs=0.01) and result["a"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("rows", [400, 50_000])
def test_the_edges_of_a_box_lie_between_the_right_rows(rows):
    t = np.arange(float(rows))
    y = 1.0 * ((0.317 * rows < t) & (t < 0.61 * rows - 0.5)) + np.random.default_rng(0).normal(0, 0.05, rows)
    result = symopt.fit("y ~ if on < t < off then a else b", {"t": t, "y": y})
    assert np.floor([result["on"], result["off"]]).tolist() == np.floor([0.317 * rows, 0.61 * rows - 0.5]).tolist()
