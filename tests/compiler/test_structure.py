"""What the compiler finds out about a model, and how little it depends on the model's size."""

import numpy as np
import pytest
from scipy import sparse

import symopt
from symopt.ir import derivatives


def load(objective, n=200):
    return symopt.loads(f"param n = {n}; param w[i in 1..n] = i; var x[i in 1..n] = 1 + sin(i)/2; minimize {objective}")


@pytest.mark.parametrize(
    ("objective", "quadratic", "least_squares", "kinks"),
    [
        ("sum(w*x^2) - sum(x)", True, False, False),
        ("sum(w*(x - 1)^2) + (sum(x) - 1)^2/3 + 5", True, True, False),
        ("sum((w - 2)*(x - 1)^2)", True, False, False),
        ("sum(if i > 1 then (x[i] - x[i-1]^2)^2 else 0 for i in 1..n)", False, True, False),
        ("3*(x[1] - x[2]*x[3])*(x[1] - x[2]*x[3]) + norm(exp(x))^2", False, True, False),
        ("sum(x)*sum(x^2)", False, False, False),
        ("logsumexp(x) + sum(huber(x, 1))", False, False, False),
        ("norm(x)", False, False, True),
        ("sum(max(x, 0)^2)", False, True, True),
        ("sum(if x > 0 then x else 0)", False, False, True),
    ],
)
def test_structure(objective, quadratic, least_squares, kinks):
    found = load(objective).structure
    assert (found.quadratic, found.least_squares, found.kinks) == (quadratic, least_squares, kinks)


@pytest.mark.parametrize(
    "objective",
    [
        "sum(w*(x^2 - 1)^2)",
        "sum((x[i]*x[n] - i)^2 + (x[i] - 1)^2/4 for i in 1..n)",
        "sum((sum(sin(x[j]) for j in max(1, i-3)..i) - 1)^2 for i in 1..n)",
        "sum((x - mean(x^2))^2) + (prod(x) - 1)^2",
    ],
)
@pytest.mark.parametrize("n", [5, 400])
def test_residuals_jacobian_and_gauss_newton_matrix(objective, n):
    model = load(objective, n)
    squares, x, v = model._compiled.objective, model.x0, np.cos(np.arange(n))
    residuals, jacobian = squares.residuals(x), squares.jacobian(x)
    change = (squares.residuals(x + 1e-6 * v) - squares.residuals(x - 1e-6 * v)) / 2e-6
    assert residuals @ residuals == pytest.approx(model.value(x))
    assert np.allclose(jacobian @ v, change, rtol=1e-6, atol=1e-6)
    assert np.allclose(squares.gauss_newton(x).dot(v), 2 * jacobian.T @ (jacobian @ v))


def test_a_sum_is_one_stage_with_no_stored_indices_at_any_size():
    small, large = (load("sum((x[i] - 2)^4 + x[i]*x[i+1] for i in 1..n-1)", n) for n in (100, 10**6))
    (few,), (many,) = (model._compiled.objective.program.plan.stages for model in (small, large))
    assert few.kernel is many.kernel
    assert not any(isinstance(access.positions, np.ndarray) for access in many.operands.values())
    assert sparse.issparse(large.hessian(large.x0))


def test_second_derivatives_are_derived_only_when_needed(monkeypatch):
    monkeypatch.setattr(derivatives, "hessian", None)
    model = load("sum(sinh(x)*x^7)")
    assert np.allclose(model.gradient(model.x0), np.cosh(model.x0) * model.x0**7 + 7 * np.sinh(model.x0) * model.x0**6)


def test_a_dense_low_rank_part_stays_factored():
    model = load("sum(x^2) + sum(x)^2", 10**6)
    assert model.structure.hessian == "low-rank" and np.allclose(model.hessp(model.x0, np.ones(10**6)), 2 + 2e6)
    with pytest.raises(symopt.ModelError, match="use hessp"):
        model.hessian(model.x0)


def test_a_product_with_zero_factors_has_exact_derivatives():
    model = load("prod(x)", 3)
    assert model.gradient([0, 2, 3]).tolist() == [6, 0, 0]
    assert model.hessian([0, 0, 3]).tolist() == [[0, 3, 0], [3, 0, 0], [0, 0, 0]]
