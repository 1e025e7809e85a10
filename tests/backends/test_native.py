import mpmath as mp
import numpy as np
import pytest

import symopt
from symopt.backends.loops import Access, Buffer, Loop, slot
from symopt.backends.native import prepare
from symopt.data.supplied import as_numbers
from symopt.ir.index_sets import Affine
from symopt.ir.nodes import apply
from symopt.runtime.threads import mapped

RNG = np.random.default_rng(0)
X = slot("variable")


def elementwise(name, n, offset=0):
    read, write = Access(Buffer.VALUES, Affine(offset, (1,))), Access(Buffer.DATA, Affine(0, (1,)))
    return prepare([Loop((n,), (X,), (read,), (apply(name, X),), (write,))])


def natively(name, points):
    results = np.zeros(len(points))
    elementwise(name, len(points))((np.array(points, float), results))
    return results


def spread(least, most, signed=True):
    return 10 ** RNG.uniform(least, most, 700) * (RNG.choice([-1, 1], 700) if signed else 1)


NEAR_ZEROS = np.pi / 2 * RNG.integers(1, 500_000, 300)
SAMPLES = {
    "exp": [*spread(-20, 2.8), 709.78, -744.0],
    "expm1": [*spread(-20, 2.8), *RNG.uniform(-1, 1, 300), 709.78],
    "log": [*spread(-320, 308, False), *RNG.uniform(0.5, 2, 500)],
    "log1p": [*spread(-20, 0), *spread(0, 300, False)],
    "sin": [*spread(-10, 6), *spread(6, 300), *NEAR_ZEROS],
    "cos": [*spread(-10, 6), *spread(6, 300), *NEAR_ZEROS],
    "tanh": spread(-20, 3),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_vector_functions_are_good_to_three_ulp(name):
    with mp.workdps(40):
        exact = np.array([float(getattr(mp, name)(mp.mpf(x))) for x in SAMPLES[name]])
    assert np.max(np.abs(natively(name, SAMPLES[name]) - exact) / np.spacing(np.abs(exact))) <= 3


@pytest.mark.parametrize("name", SAMPLES)
def test_vector_functions_at_the_ends_of_their_domains(name):
    points = [0, -1, -2, 800, -800, 1e308, -1e308, 5e-324, np.inf, -np.inf, np.nan]
    with np.errstate(all="ignore"):
        assert np.allclose(natively(name, points), getattr(np, name)(points), rtol=1e-15, atol=0, equal_nan=True)


def test_a_loop_cannot_reach_outside_its_buffers():
    with pytest.raises(IndexError):
        elementwise("exp", 10, offset=1)((np.zeros(10), np.zeros(10)))
    with pytest.raises(IndexError):
        elementwise("exp", 10, offset=-1)


LARGE = {
    "chain": "var x[1..300001]; minimize sum(exp(x[i]*x[i+1]/9) + x[i]*x[7] for i in 1..300000)",
    "backwards": "var x[1..300001]; minimize sum(cos(x[300002-i] - x[i]) + x[(i+1) div 2]^2 for i in 1..300001 by 2)",
    "grid": "var u[1..500, 1..501]; minimize sum(hypot(u[i,j] - u[i+1,j], u[i,j+1] - 3) for i in 1..499, j in 1..500)",
    "pairs": "var p[1..700, 1..2]\n"
    "minimize sum(1/(1 + sum((p[i,k] - p[j,k])^2 for k in 1..2)) for i in 1..700, j in i+1..700)",
    "windows": "var x[1..60000]; minimize sum(log(1 + sum(x[j]^2 for j in i..i+9)) for i in 1..59991)",
    "scattered": "var x[1..500]; minimize sum(sin(x[i^2 mod 499 + 1] - x[i mod 7 + 1]) for i in 1..200000)",
    "fit": "var a, k; minimize sum((sin(i) - a*exp(-k*i/1e6))^2 for i in 1..400003)",
    "a fit that needs its guards late": "var a, k\n"
    "minimize sum((sin(i) - (if i*a > 3e5 then k else k*sqrt(4e5 - i*a - i/9)))^2 for i in 1..500003)",
    "rows of sums": "param d[i in 1..9, j in 1..4500] = sin(i*j); var a[1..9], b\n"
    "minimize sum((d[i,j] - a[i]*d[10-i,j] - b^2)^2 for i in 1..9, j in 1..4500)",
    "matrix": "param A[i in 1..40000, j in 1..40] = sin(i*j); var w[1..40]; minimize sum(softplus(A @ w))",
}


def derivatives(model):
    x, v = np.sin(np.arange(model.n) + 1.0), np.cos(np.arange(model.n))
    return *model.value_and_gradient(x), model.hessp(x, v), model.hessian(x) @ v


@pytest.mark.parametrize("name", LARGE)
def test_threaded_loops_agree_with_numpy_and_do_not_depend_on_the_thread_count(name, monkeypatch):
    model, found = symopt.loads(LARGE[name], backend="native"), []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(derivatives(model)[:3])
    assert all(np.array_equal(a, b) for other in found[1:] for a, b in zip(found[0], other))
    for ours, reference in zip(derivatives(model), derivatives(symopt.loads(LARGE[name], backend="numpy"))):
        assert np.allclose(ours, reference, rtol=1e-10, atol=1e-10 * np.abs(reference).max())


@pytest.mark.parametrize("name", ["fit", "matrix"])
def test_a_whole_solve_does_not_depend_on_the_thread_count(name, monkeypatch):
    model, found = symopt.loads(LARGE[name]), []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        found.append(model.solve(max_iter=5).x)
    assert np.array_equal(*found)


def test_one_thread_means_no_pool(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr("symopt.runtime.threads._pool", None)
    assert symopt.loads(LARGE["chain"]).value(np.zeros(300001)) == 300000


LEAN = {
    "square of a sum": "(sum(x^2) - 1)^2 + sum(x^2)",
    "ranges that differ": "sum((x[i+1] - x[i])^2 for i in 1..n-1)/dot(x, x) + sum(x[i]^3 for i in 1..n-7)",
    "centred": "sum((x - mean(x))^4)/sum((x - mean(x))^2)^2",
    "log-sum-exp": "log(sum(exp(x[i] - x[i+1]) for i in 1..n-1)) + sum(x)^2/n",
    "a stored let": "sum(s[i]*s[n+1-i] for i in 1..n) + sum(s)^2/n",
    "windows": "sum(log(1 + sum(x[j]^2 for j in i..i+8)) + sum(x[i+k] for k in 0..9)^2 for i in 1..n-9)",
    "a variable left out": "sum(x[i]^2 for i in 5..n-5)^2",
    "0 times infinity": "sum(if x[i] > 0.999 then sqrt(x[i] - 0.999)*x[n+1-i] else x[i]^2 for i in 1..n)",
    "one infinity": "sum(x[i]^2 + (if i == n - 300 then 0 else 1)*sqrt(abs(x[i] - sin(n - 300))) for i in 1..n)",
}


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("name", LEAN)
def test_fused_loops_without_zeros_or_guards_agree_with_the_plain_ones(name, backend, monkeypatch):
    text = "param n = 200003; var x[1..n]; let s[i in 1..n] = sum(sin(k*x[i]) for k in 1..9)\nminimize " + LEAN[name]
    x, empty = np.sin(np.arange(1.0, 200004)), np.empty
    with monkeypatch.context() as patch:
        patch.setattr("symopt.compiler.sweeps.LARGE", np.inf)
        plain = symopt.loads(text, backend="numpy").value_and_gradient(x)
    monkeypatch.setattr("symopt.compiler.sweeps._ZEROED_BY_THREADS", 100_000)
    model = symopt.loads(text, backend=backend)
    monkeypatch.setattr(np, "empty", lambda size, kind=float: np.full_like(empty(size, kind), 7))
    first, second = model.value_and_gradient(x), model.value_and_gradient(x)
    assert first[0] == second[0] and np.array_equal(first[1], second[1]) and np.isfinite(first[1]).all()
    assert np.isclose(first[0], plain[0], rtol=1e-10)
    assert np.allclose(first[1], plain[1], rtol=1e-9, atol=1e-11 * np.abs(plain[1]).max())


def test_a_kernel_gives_the_same_bits_once_it_is_optimised():
    model = symopt.loads("var x[1..700]; minimize sum(exp(x/7)*sin(3*x) + log(2 + x)/(3 + x)*x)", backend="native")
    x = np.cos(np.arange(700.0))
    found = [model.value_and_gradient(x) for _ in range(200)]
    assert found[0][0] == found[-1][0] and np.array_equal(found[0][1], found[-1][1])


def test_an_error_in_a_piece_reaches_the_caller_and_the_pool_lives_on(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with pytest.raises(IndexError):
        mapped(lambda k: [0, 1][k], range(9))
    assert mapped(lambda k: k * k, range(50)) == [k * k for k in range(50)]


def test_a_large_array_is_copied_and_checked_by_blocks():
    given = np.arange(3e6, dtype=np.float32).reshape(1000, -1).T
    assert np.array_equal(as_numbers("A", given), given)
    given[2999, 7] = np.nan
    with pytest.raises(symopt.ModelError, match=r"NaN at \[3000, 8\]"):
        as_numbers("A", given)
