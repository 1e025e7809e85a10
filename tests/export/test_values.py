"""Every form of the derivatives gives the right numbers."""

import functools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import symopt
from tests.compiler import jets
from tests.compiler.random_models import random_case
from tests.export.evaluation import exported, from_sympy, gradient_from_text

PROBLEMS = Path(__file__).parents[2] / "problems"
WRITTEN = {
    "extremes": "var x[1..4]\nminimize max(x[i]^2*i for i in 1..4)^2 + min(exp(x)) + max(x[1], x[2]^2)",
    "products": "var x[0..4]\nminimize sum(prod(x[j] + i for j in 0..i) for i in 0..4) + prod(x[i] for i in 3..2)",
    "diagonal": "var u[0..2, 0..2]\nminimize sum(u[i, i]*u[2 - i, i]^2 for i in 0..2) + sum(u^3)",
    "strides": "var x[1..9]\nminimize sum(x[2*i]*x[9 - i]^2 for i in 1..4) + sum(x[i]^3 for i in 8..2 by -3)",
    "far ranges": "var x[1..5]\nminimize sum(x[i]*x[j]^2 for i in 1..5, j in i+3..5) + sum(x[i]^3 for i in 1..7/2)",
    "convolution": "var x[1..6]\nminimize sum(sum(x[i + j]*x[j] for j in 1..3)^2 for i in 0..3)",
    "matrices": "param A = [[1, 2], [3, 5], [0, 1]]\nvar X[1..2, 1..2]\nminimize sum(sin(A @ X)) + sum((X @ X)^2)",
    "literals": "var x[1..2], y\nminimize sum(([1.5, 2.5] - x*y)^4) + sum([x[1], y^2]^3)",
    "clashes": "param i = 2, l = 3\nvar k[1..2], f, j\nminimize sum((k - i*f)^4) + l*sum(k)*j^2",
    "python names": "var lambda, np, graph, _times, α, t1, ﬁ, fi\n"
    "minimize (lambda*np - graph)^2 + exp(_times*α) + t1^3*ﬁ + fi^2*lambda",
    "guarded": "var x, y\nminimize (if x > 5 then log(x - 5)*y + 1/0 else x^3*y) - (x mod 2)*y + -(y div 0.25)*x",
    "constant sums": "param c = [1, 2, 3]\nvar x[1..3]\nminimize sum(x[i]^3*max(c[j]*i for j in 1..i) for i in 1..3)",
    "negated tests": "var x[1..3]\nminimize sum(exp(if not (i < 3) then x[i] else x[i]*x[i + 1]) for i in 1..3)",
    "shared branches": "var x[1..3]\n"
    "minimize sum((if x[i] < 0 then exp(x[i]) else x[i])*(x[i] + x[i+1])^2 for i in 1..2)",
    "wrapped twice": "var x[0..4]\nminimize sum(x[i]*x[(2*((i + 1) mod 5)) mod 5]^2 for i in 0..4)",
    "all fixed": "var x = 2, y\nfix x\nmaximize x*y^3",
    "unused": "var x, y\nminimize x^4",
}
RANDOM = [*(("small", seed) for seed in range(24)), ("squares", 0), ("written_out", 0)]
case_for = functools.cache(random_case)


def assert_close(found, expected):
    expected = expected.toarray() if scipy.sparse.issparse(expected) else expected
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-10 * max(1, np.abs(expected).max()), equal_nan=False)


def check_module(model, x, value, gradient, hessian):
    module, v = exported(model), np.cos(np.arange(model.n))
    assert_close(module["value"](x), value)
    assert_close(module["gradient"](x), gradient)
    assert_close(module["hessian"](x), hessian)
    assert_close(module["hessp"](x, v), hessian @ v)
    np.testing.assert_array_equal([module["X0"], module["LOWER"], module["UPPER"]], [model.x0, *model.bounds])


def check_formulas(model, text, params, x, value, gradient, hessian):
    for found, expected in zip(from_sympy(model, x), (value, gradient, hessian)):
        assert_close(found, expected)
    weights = 2 + np.sin(np.arange(model.n))
    assert_close(gradient_from_text(model, text, params, x, weights), weights @ gradient)
    latex = model.derivatives().latex()
    assert latex.count(r"\left") == latex.count(r"\right") and latex.count("{") == latex.count("}")
    assert "∂" in model.derivatives().text()


def from_model(model):
    x = model.x0 + np.random.default_rng(1).uniform(0.05, 0.4, model.n)
    return x, model.value(x), model.gradient(x), model.hessian(x)


@pytest.mark.parametrize(("kind", "seed"), [*RANDOM, ("large", 0), *((name, 0) for name in jets.FUNCTIONS)])
def test_module_of_a_random_model(kind, seed):
    case = case_for(kind, seed)
    model = symopt.loads(case.text, case.params, backend="numpy")
    check_module(model, case.x, float(case.value), case.gradient, case.hessian)


@pytest.mark.parametrize(("kind", "seed"), [*RANDOM[:12], *(("small", seed) for seed in (44, 54, 62, 68))])
def test_formulas_of_a_random_model(kind, seed):
    case = case_for(kind, seed, 2)
    model = symopt.loads(case.text, case.params, backend="numpy")
    check_formulas(model, case.text, case.params, case.x, float(case.value), case.gradient, case.hessian)


@pytest.mark.parametrize("name", WRITTEN)
def test_awkward_models(name):
    model = symopt.loads(WRITTEN[name])
    expected = from_model(model)
    check_module(model, *expected)
    check_formulas(model, WRITTEN[name], None, *expected)


@pytest.mark.parametrize("path", sorted(PROBLEMS.glob("*.opt")), ids=lambda path: path.stem)
def test_modules_of_the_examples(path):
    model = symopt.load(path)
    if model._compiled.problem.evolves:
        with pytest.raises(symopt.ModelError, match="cannot be exported to numpy"):
            model.derivatives().numpy()
    else:
        check_module(model, *from_model(model))


def test_a_long_chain_of_lets_does_not_swell():
    def model(length):
        lets = "".join(f"let s{k} = sin(s{k - 1}) + y*cos(s{k - 1})/4\n" for k in range(1, length))
        return symopt.loads(f"var x = 0.3, y = 0.2\nlet s0 = x*y\n{lets}minimize s{length - 1}^2")

    short, long = model(20), model(40)
    for form in ("text", "latex", "numpy"):
        assert len(getattr(long.derivatives(), form)()) < 2.5 * len(getattr(short.derivatives(), form)())
    check_module(long, *from_model(long))
    x, *expected = from_model(model(8))
    for found, wanted in zip(from_sympy(model(8), x), expected):
        assert_close(found, wanted)


def test_the_module_needs_only_numpy_and_keeps_long_data_exactly(tmp_path):
    t = np.random.default_rng(0).uniform(size=5000)
    model = symopt.loads("param t = [1]\nvar a = 2\nminimize sum(erf(a*t)^2)").with_params(t=t)
    (tmp_path / "fit.py").write_text(model.derivatives().numpy(), encoding="utf-8")
    script = "import sys; sys.modules.update(symopt=None, scipy=None, sympy=None); import fit; print(fit.value(fit.X0))"
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(printed.stdout) == pytest.approx(model.value(model.x0), rel=1e-13)


def test_the_module_refuses_a_vector_of_the_wrong_length():
    with pytest.raises(ValueError, match="2 numbers"):
        exported(symopt.loads("var x, y\nminimize x*y"))["value"]([1.0])


SPECIAL = [
    "normal_cdf",
    "log_normal_cdf",
    "erfcx",
    "besselj0",
    "besselj1",
    "besseli0",
    "besseli1",
    "sinc",
    "lambertw",
    "digamma",
]


@pytest.mark.parametrize(
    "statement",
    [
        "minimize y*(" + " + ".join(f"{name}({k}*x)" for k, name in enumerate(SPECIAL, 1)) + ")",
        "minimize voigt(x, y, 0.3*y) + interp(x, [0, 1, 2], [y, 2, y^2])^2",
        "fit [1, 0, 3] ~ negative_binomial(x, y), [1, 2] ~ gev(y, x, x/5)",
    ],
)
def test_special_functions_and_distributions(statement):
    model = symopt.loads(f"var x = 0.7, y = 1.2; {statement}")
    check_module(model, model.x0, *model.value_and_gradient(model.x0), model.hessian(model.x0))
    assert complex(model.to_sympy().doit().subs({"x": 0.7, "y": 1.2})) == pytest.approx(model.value(model.x0))
