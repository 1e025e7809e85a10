"""Sets that are solved together must end as each does alone, and as SciPy's `curve_fit` does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import symopt
from symopt import ModelError
from symopt.batch import each, stacked
from symopt.linalg.stacked import StackedFactors

COUNT, T = 30, np.linspace(0, 10, 40)
RNG = np.random.default_rng(0)
GAUSSIAN = "b + h*exp(-((t - c)/w)^2/2)"
PEAK = f"var h = 4, c = 5, w = 1, b = 0.5; fit y ~ {GAUSSIAN}; let area = h*w*sqrt(2*pi)"


def between(low, high):
    return RNG.uniform(low, high, (COUNT, 1))


def noise(size):
    return RNG.normal(0, size, (COUNT, len(T)))


def peak(t, h, c, w, b):
    return b + h * np.exp(-(((t - c) / w) ** 2) / 2)


CURVES = peak(T, between(2, 6), between(4.5, 5.5), between(0.8, 1.3), between(0.5, 1))
PEAKS = CURVES + noise(0.1)
MODELS = {
    "a peak": (PEAK, PEAKS),
    "starts from the data, and bounds": (
        f"var h in [0, inf] = max(y) - min(y), c = dot(t, y^4)/sum(y^4), w in [0.1, 5] = 1, b = min(y)\n"
        f"fit y ~ {GAUSSIAN}",
        peak(T, between(3, 9), between(2, 8), between(0.5, 1.5), 1) + noise(0.1),
    ),
    "counts": (f"var h = 200, c = 5, w = 1, b = 40; fit y ~ poisson({GAUSSIAN})", RNG.poisson(50 * CURVES)),
    "error bars from the data": (
        "param s = sqrt(y)/10; var V = 15, K = 1; fit y ~ normal(V*t/(K + t) + 1, s)",
        between(10, 30) * T / (between(0.5, 3) + T) + 1 + noise(0.1),
    ),
    "linear, with no starts": ("var a, b; fit log(y) ~ a + b*t", np.exp(between(1, 2) * T / 10 + noise(0.1))),
    "squares and a constant": ("var a = 2, k = 1; minimize 3 + sum((y - a*exp(-k*t))^2)", 2 * np.exp(-T) + noise(0.02)),
    "an inner sum, and a fixed variable": (
        "param m = 2; var h[1..m] = 3, c[k in 1..m] = 4*k - 1, w = 1, b = 0; fix b = 0\n"
        "fit y[i] ~ b + sum(h[k]*exp(-((t[i] - c[k])/w)^2/2) for k in 1..m) for i in 1..40",
        peak(T, between(2, 6), between(2.7, 3.3), 0.8, 0) + peak(T, between(2, 6), 7, 0.8, 0) + noise(0.1),
    ),
    "a filter": (
        f"var h = 4, c = 5, w = 1, b = 0.5; let f = {GAUSSIAN}\nfit y[i] ~ f[i] for i in 1..40 if i mod 3 > 0",
        PEAKS,
    ),
    "no fit": ("var m, s = 1; maximize -sum(((y - m)/s)^2/2 + log(s))", between(1, 3) + noise(1)),
}


def model(text, y=PEAKS, **options):
    return symopt.loads("param t; param y; " + text, {"t": T, "y": y[0]}, **options)


@pytest.fixture
def alone(monkeypatch):
    """The sets that reach the full solver."""
    calls, solve = [], each._with_params
    monkeypatch.setattr(each, "_with_params", lambda *arguments: calls.append(1) or solve(*arguments))
    monkeypatch.setattr("symopt.batch.workers._WORTH_PROCESSES", np.inf)
    return calls


def assert_alike(ours, theirs):
    assert (ours.status, ours.method, ours.warnings) == (theirs.status, theirs.method, theirs.warnings)
    assert ours.fun == pytest.approx(theirs.fun, rel=1e-11) and np.allclose(ours.x, theirs.x, rtol=1e-9, atol=1e-12)
    assert ours.derived == pytest.approx(theirs.derived) and list(ours.stderr or ()) == list(theirs.stderr or ())
    for name in theirs.stderr or ():
        assert np.allclose(ours.stderr[name], theirs.stderr[name], rtol=1e-8, atol=0, equal_nan=True)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", MODELS)
def test_each_set_ends_as_it_does_alone(name, backend, alone):
    own, y = model(*MODELS[name], backend=backend), MODELS[name][1]
    results = own.solve_each({"y": y})
    assert len(results) == COUNT and len(alone) <= 2
    for number in range(0, COUNT, 3):
        assert_alike(results[number], own.with_params(y=y[number]).solve())


def test_the_arrays_agree_with_curve_fit():
    results = model(PEAK).solve_each(PEAKS)
    for number, y in enumerate(PEAKS):
        values, covariance = curve_fit(peak, T, y, [4, 5, 1, 0.5], xtol=1e-14, ftol=1e-14)
        assert np.allclose([results[name][number] for name in "hcwb"], values, rtol=1e-6)
        assert np.allclose([results.stderr[name][number] for name in "hcwb"], np.sqrt(covariance.diagonal()), rtol=1e-4)
    assert np.allclose(results["area"], results["h"] * results["w"] * np.sqrt(2 * np.pi))


def test_hard_and_faulty_sets_go_to_the_full_solver(alone):
    y = np.ma.array(PEAKS.copy())
    y[0, 3], y[4], y[7, 0], y[9] = np.nan, 1.0, np.ma.masked, -PEAKS[9]
    own = model(PEAK.replace("b = 0.5", "b in [0, inf] = 0.5"))
    results = own.solve_each({"y": y})
    assert len(alone) == 4 and "NaN" in str(results[0]) and "masked" in str(results[7])
    for number in (4, 9):
        assert_alike(results[number], own.with_params(y=y[number]).solve())
    assert results.status[[0, 1, 7]].tolist() == ["error", "optimal", "error"] and np.isnan(results["h"][[0, 7]]).all()
    assert results.success.tolist() == [isinstance(own, symopt.Result) and own.success for own in results]


def test_a_count_that_is_no_count_is_an_error_of_its_own_set():
    text, y = MODELS["counts"][0], MODELS["counts"][1].astype(float)
    y[0, 5] = y[8, 2] = 2.5
    results = model(text, y[1:]).solve_each(y)
    assert np.flatnonzero(~results.success).tolist() == [0, 8] and "2.5 in row 3" in str(results[8])


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var a = 1, b = 2; fit y ~ a*b*t", "stationary"),
        ("var x = 1; minimize exp(-x) + sum(y^2)*exp(-2*x)", "unbounded"),
        ("var x = 0, z = 1; minimize (z - y[1])^2 - x^2 + x^4*y[20]", "optimal"),
    ],
)
def test_no_line_of_minima_limit_or_saddle_is_taken_for_a_minimum(text, status, alone):
    assert set(model(text).solve_each({"y": PEAKS[:24]}).status) == {status} and len(alone) == 24


@pytest.mark.parametrize("curve", ["V*t/(K + t)", "V/(1 + K/t)", "V*t*(K + t)^-1", "2*V*t/(2*(K + t))"])
def test_no_set_ends_between_two_poles(curve):
    t, heights, halves = np.geomspace(0.05, 50, 8), np.linspace(10, 30, COUNT), np.linspace(3, 0.5, COUNT)
    y = heights[:, None] * t / (halves[:, None] + t) * (1 + 1e-3 * np.sin(np.arange(8)))
    results = symopt.loads(f"param t, y; var V = 1, K = 1; fit y ~ {curve}", {"t": t, "y": y[0]}).solve_each(y)
    assert results.success.all() and np.allclose(results["K"], halves, rtol=0.01)


def test_a_weight_of_zero_takes_an_observation_away():
    weights = np.where(RNG.random(PEAKS.shape) < 0.02, 0.0, 2.0)
    text = f"param y; param t; param k; var h = 4, c = 5, w = 1, b = 0.5; minimize sum(k*(y - ({GAUSSIAN}))^2)"
    own = symopt.loads(text, {"t": T, "y": PEAKS[0], "k": weights[0]})
    for result, y, k in zip(own.solve_each({"y": PEAKS, "k": weights}), PEAKS, weights):
        assert_alike(result, own.with_params(y=y, k=k).solve())


def test_lists_of_sets_of_two_sizes(alone):
    sets = [{"t": T[::step], "y": y[::step].tolist()} for y in PEAKS for step in (1, 2)]
    results = (own := model(PEAK)).solve_each(sets)
    assert not alone and [result.fit.dof for result in results[:3]] == [36, 16, 36]
    assert_alike(results[-1], own.with_params(**sets[-1]).solve())


def test_an_image_gives_maps_and_a_table():
    results = model(PEAK).solve_each({"t": T, "y": PEAKS.reshape(5, 6, -1)})
    assert results[1, 2] is results[8] and np.array_equal(results[-1, 1:4]["c"], results["c"][-1, 1:4])
    with pytest.raises(IndexError, match="axis 1 with size 6"):
        results[0, 6]
    assert results["c"].shape == results.stderr["area"].shape == results.status.shape == results.fun.shape == (5, 6)
    table = pd.DataFrame(results.table())
    assert list(table)[:4] == ["status", "objective", "h", "h stderr"] and len(table) == COUNT
    assert table["w stderr"][8] == results.stderr["w"][1, 2] == results[8].stderr["w"]
    results.reverse()
    assert results["c"][0, 0] == table["c"][29] == results[0]["c"]


def test_arrays_of_variables_in_a_table_and_a_sweep_of_scalars():
    sweep = pd.DataFrame({"a": np.arange(1.0, 31), "note": "unused"})
    results = symopt.loads(
        "param a = 1; var x[1..2] = 1, status = 1; minimize sum((x - a)^2) + cosh(status - 2)"
    ).solve_each(sweep)
    assert np.allclose(results["x"], sweep[["a", "a"]]) and np.isnan(results.stderr["x"]).all()
    assert list(results.table()) == ["result.status", "objective", "x[1]", "x[2]", "status"]


def test_a_result_keeps_its_data_and_can_do_all_that_others_can():
    y, own = PEAKS.copy(), model(PEAK)
    results, expected = own.solve_each(y), own.with_params(y=PEAKS[3]).solve()
    y[...] = 0
    for result in (results[3], pickle.loads(pickle.dumps(results))[3]):
        assert result.intervals()["c"] == pytest.approx(expected.intervals()["c"])
        assert np.allclose(result.predict().upper, expected.predict().upper) and "± std. error" in str(result)
    assert not hasattr(results[4], "nothing")


def test_settings_are_kept(alone):
    own = model(PEAK)
    assert set(own.solve_each(PEAKS, max_iter=2).status) == {"iteration_limit"}
    assert {result.method for result in own.solve_each(PEAKS, method="bfgs")} == {"bfgs"}
    alone.clear()
    assert (own.solve_each(PEAKS, x0={"w": -1})["w"] < 0).all() and not alone


def test_progress_is_reported_and_ctrl_c_keeps_what_is_done(monkeypatch):
    monkeypatch.setattr(stacked, "_AT_ONCE", 1)
    told = []

    def interrupt(done, total):
        told.append((done, total))
        raise KeyboardInterrupt

    results = model(PEAK).solve_each(np.tile(PEAKS, (2, 1)), progress=interrupt)
    assert told == [(20, 60)] and results.success.sum() == 20 and "interrupted" in str(results[-1])


@pytest.mark.parametrize(
    ("text", "sets", "words"),
    [
        (PEAK, {"y": PEAKS[0]}, "a first axis over the sets"),
        (PEAK, {"y": PEAKS, "t": PEAKS[:5]}, "'y' has values for 30 sets, but 't' for 5"),
        (PEAK, {"z": PEAKS}, "no parameter 'z'"),
        (PEAK, 3, "not int"),
        (MODELS["no fit"][0], PEAKS, "say which parameter"),
    ],
)
def test_mistakes_in_the_arrays(text, sets, words):
    with pytest.raises(ModelError, match=words):
        model(text).solve_each(sets)


def test_a_generator_may_fill_one_array_again_and_a_set_may_be_a_bare_curve_or_a_group():
    def frames(buffer):
        for y in PEAKS:
            buffer[:] = y
            yield buffer

    own, table = model(PEAK), pd.DataFrame({"well": np.repeat(np.arange(COUNT), len(T)), "y": PEAKS.ravel()})
    for sets in (frames(np.empty(len(T))), PEAKS.tolist(), table.groupby("well")):
        assert np.array_equal(own.solve_each(sets)["c"], own.solve_each(PEAKS)["c"])


def test_the_cause_is_named_when_nothing_can_be_solved():
    results = (own := model(PEAK)).solve_each(np.nan * PEAKS)
    assert repr(results) == "<symopt results: 30 error>"
    with pytest.raises(ModelError, match="'y' is NaN"):
        results["h"]
    for x0, words in (({"q": 1}, "no variable 'q'"), (results, "param k0")):
        with pytest.raises(ModelError, match=words):
            own.solve_each(PEAKS, x0=x0)


def test_a_formula_that_cancels_is_left_to_the_full_solver(alone):
    own = symopt.loads("param c; var x = 1; minimize (x - sin(x))/x^3*(-1) + c*x^2", {"c": 1})
    own.solve_each({"c": np.linspace(0, 1, 31)}, max_iter=60)
    assert len(alone) == 31


def test_a_blank_curve_is_an_exact_fit():
    assert model("var a = max(y), k = 1; fit y ~ a*exp(-k*t)", 0 * PEAKS).solve().status == "stationary"


def test_a_start_follows_new_data_without_a_rebuild_unless_a_statement_reads_it():
    own = model("var a = max(y), b = 1; fit y ~ a*t + b")
    other = own.with_params(y=PEAKS[1])
    assert other.x0[0] == PEAKS[1].max() and other._compiled.problem is own._compiled.problem
    assert model("var a = max(y), b; start b = 2*a; fit y ~ a*t + b").with_params(y=PEAKS[1]).x0[1] == 2 * other.x0[0]


@pytest.mark.parametrize("n", [1, 2, 7])
def test_stacked_factors_agree_with_lapack(n):
    roots = RNG.normal(size=(50, n, n))
    matrices = roots @ roots.transpose(0, 2, 1) - 0.1 * np.eye(n)
    factors = StackedFactors(np.moveaxis(matrices, 0, -1))
    assert np.array_equal(factors.is_definite, np.linalg.eigvalsh(matrices)[:, 0] > 0)
    assert np.allclose(np.moveaxis(factors.inverses(), -1, 0), np.linalg.inv(matrices))
