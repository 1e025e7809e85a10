import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import optimize, sparse

import symopt
from symopt.backends import lambdified
from symopt.backends.native import machine_code
from symopt.ir import derivatives

T = np.arange(8.0)
Y = 2 * np.exp(-0.5 * T)
FIT = "sum((y - a*exp(-k*t))^2)"
FIT_MODEL = f"param t, y; var a = 1, k = 0.1; minimize {FIT}"


def test_names_in_x0_are_the_variables_in_order_and_give_their_shapes():
    result = symopt.minimize("sum((M - 2)^2) + (s - 3)^2", {"s": 0, "M": np.zeros((2, 3))})
    assert result.x.tolist() == [3] + [2] * 6
    assert result["M"].shape == (2, 3) and type(result["s"]) is float
    with pytest.raises(KeyError, match="did you mean 'M'"):
        result["m"]


def test_without_x0_free_names_are_variables_and_with_it_they_are_errors():
    assert symopt.minimize("(b - pi)^2 + sum((a - i)^2 for i in 1..3)").variables == {"b": np.pi, "a": 2}
    with pytest.raises(symopt.ModelError, match="unknown name 'b'"):
        symopt.minimize("(b - 1)^2 + a^2", {"a": 1})


def test_a_maximum_is_in_the_users_sign():
    model = symopt.loads("var x = 3; maximize 5 - (x - 2)^4 - x^2")
    assert (model.value([3]), model.gradient([3]), model.hessian([3]), model.hessp([3], [2])) == (-5, -10, -14, -28)
    assert symopt.maximize("5 - (x - 2)^2").fun == 5


def test_sympy_expressions():
    x, y, i = sympy.symbols("x y i")
    w = sympy.IndexedBase("w")
    objective = sympy.Sum((w[i] - i / 3) ** 2, (i, 1, 3)) + sympy.Piecewise((x**2, x > 1), (sympy.exp(-x), True))
    objective += (y - sympy.Float("0.12345678901234567", 20)) ** 2 + sympy.Abs(x - 0.5) ** 3
    result = symopt.minimize(objective, {x: 0, y: 0, w: np.zeros(3)}, bounds={x: (None, 0.25)})
    assert np.allclose(result.x, [0.25, 0.12345678901234567, 1 / 3, 2 / 3, 1], rtol=1e-15, atol=0)
    with pytest.raises(symopt.ModelError, match="bessely is not supported"):
        symopt.minimize(sympy.bessely(0, x))


def test_plain_functions():
    bounds = [(None, 0.5), (None, None)]
    result = symopt.minimize(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, hess=optimize.rosen_hess, bounds=bounds)
    assert result.status == "optimal" and np.allclose(result.x, [0.5, 0.25], rtol=1e-12)
    result = symopt.maximize(lambda x: (3 - (x[0] - 1) ** 2, -2 * (x - 1)), [4.0], jac=True)
    assert result.success and result.fun == pytest.approx(3)


@pytest.mark.parametrize("method", ["trust-ncg", "trust-exact", "L-BFGS-B"])
def test_scipy_can_use_a_model_as_it_is(method):
    model = symopt.loads(FIT_MODEL, {"t": T, "y": Y})
    second = {"trust-ncg": {"hessp": model.hessp}, "trust-exact": {"hess": model.hessian}}.get(method, {})
    assert np.allclose(
        optimize.minimize(model.value, model.x0, jac=model.gradient, method=method, **second).x, [2, 0.5], 1e-3
    )


def test_the_flat_vector_is_the_free_unknowns_in_row_major_order():
    model = symopt.loads("""
        var u[i in 0..1, j in 1..2] in [-i, 10] = 10*i + j, s in [3, 3]
        fix u[0, 2] = 7
        minimize sum(u^2) + s""")
    assert (model.n, model.x0.tolist()) == (4, [1, 10, 10, 3])
    assert [side.tolist() for side in model.bounds] == [[0, -1, -1, 3], [10, 10, 10, 3]]
    assert np.allclose(model.solve()["u"], [[0, 7], [0, 0]], rtol=0, atol=1e-25)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2)[::2],
        lambda a: a[::-1].copy()[::-1],
        lambda a: a.astype(int),
        lambda a: pd.Series(a, index=a[::-1] + 5),
    ],
)
def test_any_kind_of_array_works_and_is_left_alone(convert):
    t, start = convert(T), convert(np.ones(8))
    result = symopt.minimize("sum((x - t)^2)", {"x": start}, params={"t": t})
    assert np.allclose(result.x, T) and np.array_equal(t, T) and np.array_equal(start, np.ones(8))
    model = symopt.loads("var x[1..8]; minimize sum(x^2)")
    assert model.value(t) == 140 and np.array_equal(model.hessp(t, t), 2 * T)


def test_a_model_does_not_follow_later_changes_to_the_callers_arrays():
    y = Y.copy()
    model = symopt.loads(FIT_MODEL, {"t": T, "y": y})
    y[:] = 0
    model.x0[:] = model.solve(max_iter=0).x[:] = 99
    assert model.x0.tolist() == [1, 0.1] and np.allclose(model.solve().x, [2, 0.5])


def test_a_data_frame_may_have_columns_to_spare():
    frame = pd.DataFrame({"t": T, "y": Y, "note": list("abcdefgh")})
    assert np.allclose(symopt.minimize(FIT, {"a": 1, "k": 0.1}, params=frame).x, [2, 0.5])
    assert np.allclose(symopt.loads(FIT_MODEL, frame).solve().x, [2, 0.5])


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, sparse.csr_matrix, sparse.coo_array, sparse.lil_array])
def test_matrices(kind):
    matrix = np.array([[2, 0, 1], [0, 3, 0], [1, 0, 4], [0, 1, 0]])
    objective = "dot(x, transpose(A) @ A @ x) - dot(b, 2*A @ x) + A[3, 3]"
    result = symopt.minimize(objective, {"x": np.zeros(3)}, params={"A": kind(matrix), "b": T[:4]})
    x = np.linalg.lstsq(matrix, T[:4])[0]
    assert np.allclose(result.x, x) and result.fun == pytest.approx(4 - np.sum((matrix @ x) ** 2))


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda m: m.value([1, 2, 3]), "x must be a vector of 2, not a vector of 3"),
        (lambda m: m.hessp([1, 2], np.ones((2, 1))), "v must be a vector of 2"),
        (lambda m: m.solve(x0=[1, np.nan]), r"'x0' is NaN at \[2\]"),
        (lambda m: m.solve(x0={"kk": 1}), "no variable 'kk'; did you mean 'k'"),
        (lambda m: m.solve(x0={"k": [1, 2]}), "must be a scalar"),
        (lambda m: m.solve(x0={"k[1]": 1}), "has no element"),
        (lambda m: m.solve(max_iter=-1), "max_iter must be a number, 0 or more"),
        (lambda m: m.with_params(y=Y[:5]), "shapes do not match: a vector of 5 and a vector of 8"),
        (lambda m: m.with_params(y=np.where(T == 2, np.nan, Y)), r"'y' is NaN at \[3\]"),
        (lambda m: m.with_params(y=Y + 1j), "complex"),
        (lambda m: m.with_params(y=["1", "2"]), "not text"),
        (lambda m: m.with_params(y=[[1, 2], [3]]), "rectangular"),
        (lambda m: m.with_params(y=np.ma.masked_less(Y, 1)), "masked"),
        (lambda m: m.with_params(a=1), "no parameter 'a'"),
        (lambda m: symopt.loads(FIT_MODEL, {"t": T, "yy": Y}), "did you mean 'y'"),
        (lambda m: symopt.loads(FIT_MODEL, {"t": T}), "'y' has no value"),
        (lambda m: symopt.loads(FIT_MODEL, {"t": T, "y": Y}, backend="jax"), "unknown backend"),
        (lambda m: symopt.minimize("x^2", tol=1e-3), "no keyword 'tol'.*gtol"),
        (lambda m: symopt.minimize("x^2", maxiter=3), "did you mean 'max_iter'"),
        (lambda m: symopt.minimize("x^2", [1]), "x0 must map the names"),
        (lambda m: symopt.minimize("x^2", bounds={"x": (2, 1)}), "leave it no value"),
        (lambda m: symopt.minimize("x^2", bounds={"x": 1}), "must be a pair"),
    ],
)
def test_bad_input_is_named(call, said):
    with pytest.raises(symopt.ModelError, match=said):
        call(symopt.loads(FIT_MODEL, {"t": T, "y": Y}))


def test_a_corrupt_sparse_matrix_is_refused():
    matrix = sparse.csr_array(np.eye(3))
    matrix.indices[1] = 10**6
    with pytest.raises(symopt.ModelError, match="not a valid sparse matrix"):
        symopt.minimize("sum((A @ x)^2)", {"x": np.ones(3)}, params={"A": matrix})


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_with_params_follows_dependencies_and_derives_and_compiles_nothing(backend, monkeypatch):
    text = """
        param n = 200, c = 2, p = 2, d = c/2
        param w[i in 1..n] = d*i/n
        var x[1..n] = 1
        minimize mean(x^2) + sum((x[i] - w[i])^2 + c*(1 + x[i]^2)^p*x[i+1]^2 for i in 1..n-1)"""
    model = symopt.loads(text, backend=backend)
    changes = [{"c": 5}, {"d": 3}, {"p": 1.5}, {"n": 300}, {"n": 150, "c": 0}, {"w": np.ones(200)}]
    expected = [symopt.loads(text, change, backend=backend).solve().x for change in changes]
    first = model.solve()
    with monkeypatch.context() as patch:
        patch.setattr(machine_code, "engine_for", None)
        patch.setattr(lambdified, "expanded", None)
        patch.setattr(derivatives, "partials", None)
        for change, x in zip(changes, expected):
            assert np.array_equal(model.with_params(**change).solve().x, x)
    assert np.array_equal(model.solve().x, first.x)
    assert np.array_equal(model.with_params(d=3).with_params(c=2).solve().x, expected[1])


def test_new_indices_are_checked_and_used():
    model = symopt.loads("param e; var x[1..3]; minimize sum(x^2) - x[e[1]]", {"e": [1]})
    assert model.with_params(e=[3]).solve().x.tolist() == [0, 0, 0.5]
    with pytest.raises(symopt.ModelError, match="subscript 4 is outside"):
        model.with_params(e=[4])


def test_models_results_and_errors_pickle_without_their_files(tmp_path):
    (tmp_path / "d.csv").write_text("t,y\n0,1.1\n1,2.9\n2,5.1\n3,6.9\n")
    (tmp_path / "m.opt").write_text('data t, y from "d.csv"\nvar a, b\nminimize sum((y - a - b*t)^2)\n')
    model = symopt.load(tmp_path / "m.opt")
    stored = pickle.dumps((model, model.solve()))
    (tmp_path / "d.csv").unlink()
    copy, result = pickle.loads(stored)
    assert result["b"] == pytest.approx(1.96) and result.stderr == copy.solve().stderr == model.solve().stderr
    with pytest.raises(symopt.ModelError) as caught:
        symopt.loads("var x\nminimize y")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (str(error), error.line, error.column) == (str(caught.value), 2, 10)


def test_the_callers_setting_wins_over_an_option():
    model = symopt.loads("var x = 3; minimize cosh(x); option method = bfgs, max_iter = 1")
    assert (model.solve().method, model.solve().nit) == ("bfgs", 1)
    assert model.solve(method="newton", max_iter=50).status == "optimal"


def test_a_result_can_start_the_next_solve():
    model = symopt.loads("var x[0..2] = 5; minimize sum(cosh(x - 1))")
    assert model.solve(x0=model.solve(), max_iter=0).x.tolist() == [1, 1, 1]
    assert model.solve(x0={"x[2]": 7}, max_iter=0).x.tolist() == [5, 5, 7]


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_threads_can_share_a_model(backend):
    text = """
        var u[1..40, 1..40]
        let r[i in 1..40] = sum(u[i, j]^2 for j in 1..40 if j <= 2)
        minimize sum(cosh(u[i, j] - u[i+1, j+1] - sin(i*j)) for i in 1..39, j in 1..39) + sum(u^2) + sum(r^2)"""
    starts = [np.full(1600, k / 4) for k in range(6)]
    expected = [symopt.loads(text, backend=backend).solve(x0=start).x for start in starts]
    model = symopt.loads(text, backend=backend)
    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(lambda start: model.solve(x0=start).x, starts)), expected)


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()


def test_without_llvmlite_numpy_runs_and_no_solve_goes_to_scipy():
    code = """
import sys
sys.modules["llvmlite"] = None
import symopt
model = symopt.loads("var x; minimize (x - 2)^2")
print(model.backend, model.solve()["x"], "scipy.optimize" in sys.modules)"""
    assert run_python(code) == ["numpy", "2.0", "False"]


def test_the_engines_import_neither_sympy_nor_lark():
    assert run_python("import sys, symopt.engines.registry; print({'sympy', 'lark'} & set(sys.modules))") == ["set()"]


@pytest.mark.parametrize(
    ("text", "params", "warning"),
    [
        ("var x[1..2] in [0, 1]; fix x[2] = 2; minimize sum(x)", {}, "x[2] is fixed outside its bounds."),
        ("param n; var x[1..n], y; minimize sum(x) + y^2", {"n": -1}, "The variable 'x' has no elements."),
        ("param y; var a; minimize sum((y - a)^2)", {"y": []}, "'y' is empty."),
    ],
)
def test_what_is_probably_a_slip_gets_a_warning(text, params, warning):
    assert symopt.loads(text, params).solve().warnings == [warning]


def test_e_to_a_power_is_not_silently_a_variable():
    with pytest.raises(symopt.ModelError, match=r"write exp\(...\)"):
        symopt.maximize("x*e^(-x)")
    assert symopt.minimize("e^2 - 2*e")["e"] == 1
