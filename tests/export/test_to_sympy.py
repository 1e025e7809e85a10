"""sympy's own derivatives of `Model.to_sympy()` are the compiled ones."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symopt
from tests.export.evaluation import free_elements

PROBLEMS = Path(__file__).parents[2] / "problems"
HEAD = """
param n = 3, c = 0.7, w = [0.5, -1.25, 2], g = [2, 3, 1], A = [[1, 2, 0], [0.5, 0, -1], [0, 3, 1]]
var a, x[1..n]
let u[i in 1..n] = w[i]*x[i] + a
let s = sum(x*u)
"""
LEAVES = ["a", "c", "s", "i", "x[i]", "x[g[i]]", "x[n + 1 - i]", "u[i]", "w[i]", "dot(x, A @ x)", "prod(x)"]
LEAVES += ["(if i < n then w[i + 1]*x[i + 1] else a)", "sum(x[j]^2 for j in 1..i)", "logsumexp(x)"]
UNARY = ["sin({})", "atan({})", "tanh({})", "erf({})", "sigmoid({})", "softplus({})", "asinh({})", "({})^2", "-({})"]
UNARY += ["log(1 + ({})^2)", "sqrt(2 + cos({}))", "exp(-({})^2)", "lgamma(3 + sin({}))"]
BINARY = [
    "({} + {})",
    "({} - {})",
    "({})*({})",
    "({})/(2 + sin({}))",
    "(2 + cos({}))^sin({})",
    "hypot({}, 3 + sin({}))",
]


def combined(parts):
    unary = st.builds(str.format, st.sampled_from(UNARY), parts)
    return unary | st.builds(str.format, st.sampled_from(BINARY), parts, parts)


def check(model, x):
    expression = model.to_sympy().doit()
    symbols = [sympy.IndexedBase(name)[at] if at else sympy.Symbol(name) for name, at in free_elements(model)]
    plain = sympy.symbols(f"z:{model.n}", real=True)
    expression = expression.xreplace(dict(zip(symbols, plain)))
    assert expression.free_symbols <= set(plain)
    gradient = [expression.diff(z) for z in plain]
    upper = [slope.diff(z) for k, slope in enumerate(gradient) for z in plain[k:]]
    value, gradient, upper = sympy.lambdify(plain, [expression, gradient, upper], "scipy", cse=True)(*x)
    hessian = model.hessian(x)[np.triu_indices(model.n)]
    for found, expected in ((model.value(x), value), (model.gradient(x), gradient), (hessian, upper)):
        np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-9, atol=1e-9, equal_nan=False)


@settings(max_examples=30)
@given(
    st.recursive(st.sampled_from(LEAVES), combined, max_leaves=3).filter(lambda term: term.count("(") < 9),
    st.sampled_from(["minimize", "maximize"]),
    st.sampled_from(["numpy", "native"]),
    st.integers(0, 1000),
)
def test_sympy_differentiates_it_to_the_compiled_derivatives(term, sense, backend, seed):
    model = symopt.loads(f"{HEAD}{sense} a*x[1] + sum({term} for i in 1..n)", backend=backend)
    check(model, np.random.default_rng(seed).uniform(-1, 1, model.n))


@pytest.mark.parametrize("leaf", LEAVES)
def test_each_way_to_read_an_array(leaf):
    check(symopt.loads(f"{HEAD}minimize sum(a^2*{leaf} for i in 1..n)"), [0.3, -0.8, 0.5, 0.9])


def test_data_and_sparse_matrices_are_in_it():
    decay = symopt.load(PROBLEMS / "decay.opt")
    check(decay, decay.x0)
    matrix = scipy.sparse.csr_array([[1.0, 0], [0, 3]])
    check(symopt.loads("param A = [[0, 0], [0, 0]]; var x[1..2]; minimize sum((A @ x)^3)", {"A": matrix}), [1.0, 2.0])


def test_sums_stay_sums_and_parameters_take_their_present_values():
    model = symopt.loads("param n = 10^6, p = 2; var y, x[1..n]; fix y = 1; maximize sum(y*x[i]^p for i in 1..n)")
    x, y, i = sympy.IndexedBase("x"), sympy.Symbol("y"), sympy.Symbol("i", integer=True)
    assert model.with_params(p=4).to_sympy() == sympy.Sum(y * x[i] ** 4, (i, 1, 10**6))


def test_it_can_be_minimised_again():
    expression = symopt.load(PROBLEMS / "rosenbrock.opt").to_sympy()
    assert symopt.minimize(expression).x == pytest.approx([1, 1])
