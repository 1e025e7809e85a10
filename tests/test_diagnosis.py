import numpy as np
import pytest

import symopt
from symopt.diagnosis import classify_point, convergence_rate
from symopt.errors import ModelError
from tests.engines.classics import CLASSICS
from tests.engines.line_search.support import START, definite_matrix, parabola, solve, valley

K = np.arange(1.0, 61)


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        (0.5**K, "Q-linear (0.5)"),
        (0.01 ** K[:8], "Q-linear (0.01)"),
        (0.9987**K, "Q-linear (0.9987)"),
        (0.8**K * (2 + (-1) ** K), "R-linear (0.8)"),
        (1 / K, "sublinear"),
        (1 / K**2, "sublinear"),
        (K[:12] ** -K[:12], "Q-superlinear"),
        (0.5 ** (1.618 ** K[:8]), "Q-superlinear"),
        (0.5 ** (2 ** K[:6]), "Q-quadratic"),
        ([1, 0.3, 1e-1, 1e-2, 1e-4, 1e-8, 1e-15, 2e-15, 1e-15], "Q-quadratic"),
        ([1, 0.5, 0.4, 0.3, 1e-16], "finite"),
        ([1, 0], "finite"),
        ([1, 0.5], "unknown"),
        ([1, 1, 1, 1, 1], "unknown"),
        (2**K, "unknown"),
        ([], "unknown"),
    ],
)
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_rates_of_known_sequences(errors, expected, scale):
    assert str(convergence_rate(scale * np.array(errors))) == expected


@pytest.mark.parametrize(("method", "kind"), [("newton", "quadratic"), ("bfgs", "superlinear"), ("steepest", "linear")])
def test_rates_of_methods(method, kind):
    assert convergence_rate(solve(valley(), START, method, gtol=1e-11).trace).kind == kind


def test_newton_is_linear_at_a_singular_minimum_and_finite_on_a_quadratic():
    problem = CLASSICS["powell_singular"]
    rate = convergence_rate(solve(problem.objective(), problem.start, "newton", gtol=1e-6).trace, solution=np.zeros(12))
    assert rate.factor == pytest.approx(2 / 3, abs=0.01)
    trace = solve(parabola(definite_matrix(4, 9), np.ones(4)), np.zeros(4), "newton").trace
    assert convergence_rate(trace).kind == "finite"


def test_a_missing_trace_is_explained():
    with pytest.raises(ModelError, match="trace=True"):
        convergence_rate(None)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("var x, y; minimize x^2 + y^2", "minimum"),
        ("var x, y; minimize 1e-30*x^2 + 1e30*y^2", "minimum"),
        ("var x, y; maximize -x^2 - y^2", "maximum"),
        ("var x, y; minimize -x^2 - y^2", "maximum"),
        ("var x, y; minimize x*y", "saddle"),
        ("var x, y; minimize x^2 + y^3", "degenerate"),
        ("var x, y; minimize (x + y)^2", "degenerate"),
        ("var x, y; minimize 1e-20*((x - 1)^2 + y^2)", "not stationary"),
        ("var x in [0, 1], y; minimize x - x^2 + y^2", "minimum"),
        ("var x in [0, 1], y; minimize x - y^2", "saddle"),
        ("var x in [0, 1], y; minimize -x + y^2", "not stationary"),
        ("var x in [0, 1], y in [0, 1]; minimize x*y", "degenerate"),
        ("var x in [0, 1], y in [-1, 0]; maximize y - x", "maximum"),
    ],
)
def test_kinds_of_point(text, kind):
    assert classify_point(symopt.loads(text), [0, 0]) == kind


def test_the_tolerance_and_bad_points():
    model = symopt.loads("var x in [0, 9]; minimize (x - 1)^2")
    assert classify_point(model, [1.001]) == "not stationary"
    assert classify_point(model, [1.001], gtol=0.01) == "minimum"
    with pytest.raises(ModelError, match="outside"):
        classify_point(model, [-1])
    with pytest.raises(ModelError, match="has 2 elements"):
        classify_point(model, [1, 1])
