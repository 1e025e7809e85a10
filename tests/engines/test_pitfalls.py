"""Small models of the kinds that mislead optimisers, under default settings. Optima are closed forms or mpmath's."""

import math

import mpmath
import numpy as np
import pytest

import symopt

ROSENBROCK = "(100*(y - x^2)^2 + (1 - x)^2)"


def root(function, guess):
    return float(mpmath.findroot(function, guess))


# A stationary point that is no minimum is left: (model, least value).
ESCAPES = [
    ("var x[1..1000]; minimize sum(cos(x))", -1000),
    ("var x[1..20000]; minimize sum((x^2 - 1)^2)", 0),
    ("var x, y; minimize x*y + x^4 + y^4", -1 / 8),
    ("var x, y, z; minimize x*y*z + (x^4 + y^4 + z^4)/4", -1 / 4),
    ("var x; minimize x^6 - x^4", -4 / 27),
    ("var x = 1; minimize x^3 + x^4", -27 / 256),
    ("var x, y; minimize (y - x^2)*(y - 2*x^2) + x^6", -1 / 432),
    ("var x = 2, y; minimize (x - 1)^2 + (y^2 - 4)^2", 0),
    ("var x; minimize x^2 - abs(x)", -1 / 4),
    ("var x, y; minimize x^2 - abs(x) + 2*abs(y)", -1 / 4),
    ("var x, y; minimize x^2 + y^2 - max(0, min(x, y))", -1 / 8),
    ("var x, y; minimize x^2 + y^2 - 3*max(0, x)*max(0, y) + x^4 + y^4", -1 / 8),
    ("var x, y; minimize 10*abs(x - 2*y) - abs(x + y) + x^2 + y^2", -0.45),
    ("var x in [0, 1], y in [0, 1]; minimize -x*y", -1),
    ("var x[1..6] in [0, 1]; minimize 1 - prod(x)", 0),
    ("var x in [0, 1]; minimize -x^3", -1),
    ("var x; maximize x^2*exp(-x^2)", 1 / math.e),
    ("var x; minimize -exp(-(x - 20)^2)", -1),
]

# (model, the solution's first unknowns, relative tolerance)
SOLUTIONS = [
    # Scale
    (f"var x = -1.2, y = 1; minimize 1e-200*{ROSENBROCK}", [1, 1], 1e-12),
    (f"var x = -1.2, y = 1; minimize 1e150*{ROSENBROCK}", [1, 1], 1e-12),
    (f"var x = -1.2, y = 1; minimize 1e18 + {ROSENBROCK}", [1, 1], 1e-12),
    ("var x = 1, y = 1; minimize cosh(x/1e9 - 2) + (1e9*y - 3)^2", [2e9, 3e-9], 1e-12),
    ("var x; minimize (x - 1e30)^2", [1e30], 1e-15),
    ("var x; minimize sqrt(1 + (x - 1e9)^2)", [1e9], 1e-15),
    ("var x = 1.7e9; minimize -exp(-(x - 1700000001)^2)", [1700000001], 1e-15),
    ("var x = 500; minimize exp(x) - 2*x", [math.log(2)], 1e-14),
    ("var x; minimize cosh(x - 300)", [300], 1e-15),
    ("var x = 3; minimize (x - 1)^10", [1], 1e-9),
    ("var x = 3, y = 2; minimize (x - 1)^4 + (y - x)^2 + 1", [1, 1], 1e-4),
    ("var x = 1; minimize (1e8 + x)^2 - 1e16 - 2e8*x - 6*x", [3], 1e-7),
    ("var x = 1; minimize (x*1e150 - 1)^2", [1e-150], 1e-14),
    *(
        (
            f"param t[i in 1..6] = {t}; var a = 1, k = {k}; minimize sum((1.5*exp(0.07*(t - t[1])) - a*exp(k*t))^2)",
            x,
            1e-9,
        )
        for t, k, x in [
            *(("10*(i - 1)", k, [1.5, 0.07]) for k in (0.5, 0.7, 1, 2)),
            ("1990 + 6*(i - 1)", 0.01, [1.5 * math.exp(-0.07 * 1990), 0.07]),
        ]
    ),
    (
        "param t[i in 0..24] = 1.7e9 + 3600*i; var c = 1, b = 1, a = 1\n"
        "minimize sum((((t - 1.7e9)/3600)^2 - a - b*t - c*t^2)^2)",
        [1 / 3600**2],
        1e-5,
    ),
    # Poles that a step could jump
    *((f"var x = {start}; minimize x + 1/x", [1], 1e-14) for start in (2, 10, 1000)),
    ("var q = 1000; minimize 5000/q + q/2", [100], 1e-14),
    # Domains and bounds
    ("var k in [0, inf], l in [0, inf]; maximize 4*k^0.25*l^0.25 - k - l", [1, 1], 1e-13),
    ("var x in [0, 1], y in [0, 1]; maximize sqrt(x*y) - x^2 - y^2", [0.25, 0.25], 1e-13),
    ("var x = 50; minimize x - 4*sqrt(x)", [4], 1e-14),
    ("var p = 0.999; minimize -3*log(p) - 7*log(1 - p)", [0.3], 1e-14),
    ("var p in [0, 1]; minimize -3*log(p) - 7*log(1 - p)", [0.3], 1e-14),
    ("var x in [0, inf]; minimize x + 1/x", [1], 1e-14),
    ("var x in [0, 1]; minimize x*log(x) + (1 - x)*log(1 - x)", [0.5], 1e-14),
    ("var x in [-1, 1] = 1; minimize x/2 - sqrt(1 - x^2)", [-1 / math.sqrt(5)], 1e-14),
    ("var x in [0, 4] = 1, y; minimize sqrt(x) + (y - 1)^2", [0, 1], 1e-15),
    ("var x in [0.1, 0.7] = 0.3, y; minimize (x - 2)^4 + (y - x)^2", [0.7, 0.7], 1e-15),
    ("var x in [0, inf] = 1; minimize (x - 1e-15)^2", [1e-15], 1e-12),
    ("var x in [2, 2], y; minimize (x - y)^2 + x", [2, 2], 1e-15),
    # Kinks, branches and removable singularities
    ("var x = 3, y = -2; minimize abs(x - 1) + abs(x + y)", [1, -1], 1e-9),
    ("var x = -1.2, y = 1; minimize 10*abs(y - x^2) + (1 - x)^2", [1, 1], 1e-6),
    ("param d = [1, 2, 3, 10, 50]; var m; minimize sum(abs(d - m))", [3], 1e-9),
    ("param d = [1, 2, 3, 10]; var m; minimize max(abs(d - m))", [5.5], 1e-9),
    ("param d = [3, -0.2, 0.4, -2]; var w[1..4] = 1; minimize sum((w - d)^2/2 + abs(w))", [2, 0, 0, -1], 1e-9),
    ("var x = 1, y = 2; minimize sqrt((x - 3)^2 + y^2) + x/2", [3, 0], 1e-9),
    ("var x, y; minimize hypot(x, y) + (x - 2)^2", [1.5, 0], 1e-12),
    ("var x = 2; minimize if x < 1 then 1 - x else 2*(x - 1)", [1], 1e-9),
    ("var x = 2, y = 1; minimize (if x < y then y - x else 2*(x - y)) + (x + y - 3)^2", [1.5, 1.5], 1e-6),
    ("var x = -3; minimize (if x > 0 then sqrt(x) else 0) + (x + 1)^2", [-1], 1e-14),
    ("var x = -1; minimize max(0, x)^2.5 + (x - 1)^2", [root(lambda x: 2.5 * x**1.5 + 2 * x - 2, 0.5)], 1e-13),
    ("var x[1..3]; minimize norm(x)^3 + (x[1] - 1)^2", [(math.sqrt(7) - 1) / 3, 0, 0], 1e-13),
    ("param t = [0, 1, 8]; param y = [0, 3, 12]; var a = 1, b = 1; minimize sum((y - a*t^b)^2)", [3, 2 / 3], 1e-13),
    # Overflow
    ("var x = -900; minimize log(1 + exp(-x)) + x/4", [math.log(3)], 1e-14),
    ("var x = 900; minimize -log(1/(1 + exp(x))) - x/4", [-math.log(3)], 1e-14),
    ("var x = 900; minimize -log(exp(x)/(1 + exp(x))) + x/4", [math.log(3)], 1e-14),
    ("var x = 2000; minimize log(cosh(x - 1))", [1], 1e-14),
    ("var x = 1000; minimize log(3*exp(x) + exp(-x))", [-math.log(3) / 2], 1e-14),
    ("param c = [1000, -1000]; var x = 5; minimize log(sum(exp(c*(x - 1))))", [1], 1e-14),
    ("param d = [100, 102]; var m; maximize sum(log(exp(-(d - m)^2/2)/sqrt(2*pi)))", [101], 1e-14),
    ("var z[i in 1..2] = 900*i; minimize -log(exp(z[1])/sum(exp(z))) + (z[2] - z[1] + 1)^2/8 + z[1]^2", [0], 1e-12),
]

UNBOUNDED = [
    "var x; minimize x^3",
    "var x; minimize -x^4",
    "var x, y; minimize x^3 - 3*x*y^2",
    "var x = 1, y = 1; minimize x + y^2",
    "var x = 1, y = 1; minimize (x - y)^2 + x",
    "var x = 1, y; minimize 100*(y - x^2)^2 - x",
    "var x[1..10000]; minimize sum(x)",
    "var x in [0, inf] = 1; maximize sqrt(x)",
    "var x = 3; minimize -log(log(x))",
    "var x; minimize x + sin(x)/2",
    "var x = 1; minimize -abs(x)",
    "var x = 1; minimize -exp(x)",
    "var x, y; minimize abs(x - y) + x/10",
    # Poles
    "var x = 1; minimize log(abs(x - 0.3))",
    "var x = 1; minimize log(x)",
    "var x = 2; minimize log(x - 1)",
    "var x in [0, 1] = 0.5; minimize log(x)",
    "var x = 1; minimize -1/x^2",
    # Asymptotes
    "var x = 1; minimize exp(x)",
    "var x = 1; minimize 1 + exp(-x)",
    "var x = 1; minimize 1/x",
    "var x = 1; minimize atan(x)",
    "var x = 1; minimize tanh(x)",
    "param x = [100, 200, 300, 400, 500, 600, 700], z = [0, 0, 0, 0, 0, 1, 1], y = [-1, 1, -1, 1, 1, 1, 1]\n"
    "var a, b, c; minimize sum(softplus(-y*(a + b*x + c*z)))",
    "param t = [-2, -1, 1, 3]; var a, b; minimize sum(softplus(-sign(t)*(a + b*t)))",
]

STALLED = [
    "var x; minimize -exp(-(x - 100)^2)",
    "var x, y = 1; minimize y^2 - exp(-(x - 100)^2)",
    "var x = 1; minimize sqrt(x)",
    "var x = 2; minimize if x > 1 then x else 5",
]

STATIONARY = [
    "var x = 3; minimize (x - 1)^4",
    "var x = 1, y; minimize (x - 2)^2",
    "var a = 1, b = 3; minimize (a*b - 2)^2",
    "var x = 2; minimize max(0, x)^2",
    "var x; minimize x^2 + abs(x)",
    "var x[1..5000] = 1; minimize (sum(x) - 1)^2",
]


@pytest.mark.parametrize(("text", "least"), ESCAPES)
def test_a_stationary_point_that_is_no_optimum_is_left(text, least):
    result = symopt.loads(text).solve()
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-10, abs=1e-20)


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize(("text", "x", "tolerance"), SOLUTIONS)
def test_the_solution_is_right(text, x, tolerance, backend):
    result = symopt.loads(text, backend=backend).solve()
    assert result.success
    assert np.all(np.abs(result.x[: len(x)] - x) <= tolerance * np.where(x, np.abs(x), 1))


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (t, s)
        for texts, s in ((UNBOUNDED, "unbounded"), (STALLED, "stalled"), (STATIONARY, "stationary"))
        for t in texts
    ],
)
def test_the_verdict_is_right(text, status):
    assert symopt.loads(text).solve().status == status


@pytest.mark.parametrize("method", ["newton", "newton-cg", "bfgs", "lbfgs", "cg"])
def test_no_method_claims_a_minimum_that_does_not_exist(method):
    for text in UNBOUNDED + STALLED:
        model = symopt.loads(text)
        if model.n < 100 and np.isinf(model.bounds).all():
            assert not model.solve(method=method, max_iter=300).success, text


@pytest.mark.parametrize("method", ["steepest", "bfgs", "lbfgs", "cg"])
def test_a_method_that_cannot_leave_a_saddle_says_so(method):
    result = symopt.loads("var x = 1, y; minimize x^2 + (y^2 - 1)^2").solve(method=method)
    assert (result.status, result.success) == ("saddle", False)


def test_a_strict_minimum_beside_a_kink_is_optimal():
    assert symopt.loads("var x = -1; minimize (x - 5)^2 + abs(x)").solve().status == "optimal"


@pytest.mark.parametrize("objective", ["(x^2 + y^2 - 1)^2 + 3", "(x^2 + y^2 - 1)^2", "cosh(x^2 + y^2 - 1)"])
def test_no_point_on_a_ring_of_minima_is_called_strict(objective):
    model, starts = symopt.loads(f"var x, y; minimize {objective}"), np.random.default_rng(0).normal(size=(60, 2))
    assert {model.solve(x0=start).status for start in starts} == {"stationary"}


@pytest.mark.parametrize(
    ("text", "foot"),
    [("var x = 0.3; minimize floor(x) + x^2", -1), ("var x; minimize x^2 + if x < 0 then -1 else 0", -1)],
)
def test_the_top_of_a_jump_is_no_minimum(text, foot):
    assert symopt.loads(text).solve().fun == pytest.approx(foot)


def test_a_ratio_of_gamma_functions_does_not_overflow():
    model = symopt.loads("var a = 300, b = 400; minimize log(2*gamma(a)*gamma(b)/gamma(a + b))")
    assert model.value(model.x0) == pytest.approx(float(mpmath.log(2 * mpmath.beta(300, 400))), rel=1e-13)


def test_an_iteration_with_no_usable_step_ends():
    result = symopt.loads("var x, b; maximize x*b^(-x)").solve(max_iter=5)
    assert not result.success and result.nfev < 10_000


@pytest.mark.parametrize("method", ["lm", "gauss-newton", "newton", "lbfgs"])
@pytest.mark.parametrize("k", [0.6, 1, 2])
def test_no_method_takes_a_great_fall_from_a_steep_start_for_convergence(method, k):
    params = {"t": np.arange(0, 51, 10), "y": [1, 2.2, 4.4, 9.5, 19.5, 41]}
    result = symopt.minimize("sum((y - a*exp(k*t))^2)", {"a": 1, "k": k}, params=params, method=method, max_iter=2000)
    assert not result.success or result.fun < 0.04


def test_a_minimum_at_the_origin_is_met_exactly():
    model = symopt.loads("var x[1..6] = -3; minimize sum(x[i]*x[j]/(i + j - 1) for i in 1..6, j in 1..6) + sum(x^4)")
    assert model.solve().x.tolist() == [0] * 6
