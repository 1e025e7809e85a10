import os
import pickle
import time

import joblib
import numpy as np
import pytest

import symopt
from symopt import ModelError
from symopt.batch import workers
from symopt.batch.sampling import drawn_start

HIMMELBLAU = "var x in [-5, 5] = 1, y in [-5, 5] = 1\n{} (x^2 + y - 11)^2 + (x + y^2 - 7)^2 + x/10"
DECAY = "param t = [0, 1], y = [1, 1]\nvar a = 1, k = 1\nminimize sum((y - a*exp(-k*t))^2)"
TIMES = [np.arange(3.0 + run) for run in range(4)]
SETS = [{"t": t, "y": len(t) * np.exp(-t / len(t))} for t in TIMES]


@pytest.fixture(scope="module")
def model():
    return symopt.loads(HIMMELBLAU.format("minimize"))


def essence(result):
    minima = [(m.x.tolist(), m.fun, m.count, m.status) for m in result.minima or ()]
    return result.x.tolist(), result.fun, result.status, result.nit, result.nfev, result.warnings, minima


def everything(model, **jobs):
    fits = symopt.loads(DECAY).solve_each(SETS, **jobs)
    return [essence(result) for result in (model.solve(starts=24, seed=5, **jobs), *fits)]


def compilations(model, item):
    model.objective.value(model.unknowns.start)
    return os.getpid(), model.objective.program.__dict__.setdefault("mark", os.urandom(8))


def test_the_distinct_minima_are_counted_and_the_best_is_the_result(model):
    result = model.solve(starts=40)
    assert [np.round(m.x).tolist() for m in result.minima] == [[-4, -3], [-3, 3], [3, 2], [4, -2]]
    assert sum(m.count for m in result.minima) == 40 and result.success
    assert (result.fun, result["x"]) == (result.minima[0].fun, result.minima[0].variables["x"])
    assert essence(pickle.loads(pickle.dumps(result))) == essence(result)


def test_maxima_are_in_the_user_s_sign():
    result = symopt.loads("var x in [-2, 2] = -1\nmaximize x/4 - (x^2 - 1)^2\noption starts = 10").solve()
    assert [round(4 * m.fun) for m in result.minima] == [1, -1] and result.fun == result.minima[0].fun


def test_one_start_is_the_plain_solve(model):
    plain = model.solve(x0={"x": -2})
    assert plain.minima is None and model.solve(x0={"x": -2}, starts=1).x.tolist() == plain.x.tolist()


def test_the_seed_decides_the_starts(model):
    assert essence(model.solve(starts=12, seed=1)) == essence(model.solve(starts=12, seed=1))
    assert essence(model.solve(starts=12, seed=1)) != essence(model.solve(starts=12, seed=2))


def test_starts_fill_the_bounds_and_keep_to_the_domain():
    text = (
        "var a in [2, 3], b in [1e-6, 1], c in [0, inf], d = 1e-9, e in [-1e20, 1e20]\nminimize a + b + c + log(d) + e"
    )
    model = symopt.loads(text)
    a, b, c, d, e = np.array([drawn_start(model._compiled, model.x0, 0, number) for number in range(1, 200)]).T
    assert 2 <= a.min() < 2.1 and 2.9 < a.max() <= 3 and 1e-4 < np.median(b) < 1e-2
    assert c.min() > 0 and 0 < d.min() < d.max() < 1e-7 and np.abs(e).max() < 20


def test_a_valley_of_minima_counts_as_one():
    assert [m.count for m in symopt.minimize("(x + y - 1)^2 + 3", {"x": 1, "y": 1}, starts=8).minima] == [8]


def test_a_start_outside_the_domain_loses_no_other():
    result = symopt.minimize("x - log(x)", {"x": -1}, starts=10)
    assert result["x"] == pytest.approx(1) and "starts failed" in result.warnings[0] and "log(x)" in result.warnings[0]
    with pytest.raises(ModelError, match="log"):
        symopt.minimize("log(-1 - x^2)", starts=3)


def test_a_run_that_raises_loses_no_other(model):
    errors = [ZeroDivisionError("once")]

    def callback(row):
        if errors:
            raise errors.pop()

    result = model.solve(starts=6, callback=callback)
    assert sum(m.count for m in result.minima) == 5 and "ZeroDivisionError: once" in result.warnings[0]


def test_an_unbounded_run_outranks_a_local_minimum():
    result = symopt.minimize("x^3 - 3*x", {"x": 2}, starts=12)
    assert result.status == "unbounded" and result.minima[0].fun == pytest.approx(-2)


def test_the_time_limit_covers_the_whole_search(model):
    result = model.solve(starts=10**9, time_limit=0)
    assert result.status == "time_limit" and result.fun == model.value(result.x)


def test_ctrl_c_keeps_the_runs_so_far(model):
    firsts = []

    def callback(row):
        firsts.extend([row] * (row.nit == 1))
        if len(firsts) == 4:
            raise KeyboardInterrupt

    result = model.solve(starts=1000, callback=callback)
    assert result.status == "interrupted" and sum(m.count for m in result.minima) == 3
    with pytest.raises(ModelError, match="callback"):
        model.solve(starts=2, jobs=2, callback=callback)


def test_each_set_of_parameters_gets_its_own_result_or_error():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame({**SETS[1], "note": "spare"})
    first, broken, last = symopt.loads(DECAY).solve_each([SETS[0], {"t": [1, np.nan]}, table])
    assert first.variables == pytest.approx({"a": 3, "k": 1 / 3}) and first.fit.dof == 1
    assert isinstance(broken, ModelError) and "NaN" in str(broken)
    assert last.variables == pytest.approx({"a": 4, "k": 1 / 4})


def test_each_set_can_be_searched_from_many_starts():
    model = symopt.loads("param tilt = 0\nvar x in [-2, 2]\nminimize (x^2 - 1)^2 + tilt*x")
    assert [round(r["x"]) for r in model.solve_each([{"tilt": 0.2}, {"tilt": -0.2}], starts=8)] == [-1, 1]


@pytest.mark.parametrize(
    ("sets", "settings", "error"),
    [
        ([{"z": 1}], {}, ModelError),
        ([3], {}, ModelError),
        (SETS, {"method": "no"}, ModelError),
        (SETS, {"tol": 1}, TypeError),
    ],
)
def test_a_mistake_in_the_call_is_raised_at_once(sets, settings, error):
    with pytest.raises(error):
        symopt.loads(DECAY).solve_each(sets, **settings)


def test_processes_are_started_only_for_slow_runs(model, monkeypatch):
    clock, spread = [0.0], []
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(
        workers, "_in_parallel", lambda task, model, items, jobs: spread.append((len(items), jobs)) or ()
    )
    for seconds in (0.001, 2.0):
        list(workers.answers(lambda model, item: clock.insert(0, clock[0] + item), model, [seconds] * 10, None))
    assert spread == [(8, 2)]


def test_two_processes_give_the_serial_results_and_compile_once(model):
    assert everything(model, jobs=2) == everything(model, jobs=1)
    marks = set(workers.answers(compilations, model._compiled, range(30), 2))
    assert len(marks) == len(dict(marks)) and os.getpid() not in dict(marks)


def test_a_dask_cluster_gives_the_serial_results(model):
    distributed = pytest.importorskip("distributed")
    serial = everything(model, jobs=1)
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert everything(model) == serial
        assert any(client.run(lambda: len(workers._kept)).values())
