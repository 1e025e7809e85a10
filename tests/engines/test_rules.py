"""Each rule of the default method, by itself: on a model that needs it, or against a closed form."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import symopt
from symopt.engines.methods.trust_region import (
    acceptance,
    face,
    full_steps,
    iteration,
    polish,
    projected,
    radius,
    subproblem,
    weights,
)
from symopt.engines.methods.trust_region.model import LocalModel
from symopt.engines.outcome import Stop
from symopt.engines.state import Point, Run
from symopt.engines.strategy import attempts, auto, descent
from symopt.engines.truncated_cg import Proposal
from symopt.linalg import Dense, Sparse
from symopt.protocol import Bounds
from tests.engines.rules import OFF, users_of

GROWTH = "param t[i in 1..6] = 10*(i - 1); var a = 1, k = 1; minimize sum((1.5*exp(0.07*t) - a*exp(k*t))^2)"
PARABOLA = """param t[i in 0..24] = 1.7e9 + 3600*i; var c = 1, b = 1, a = 1
minimize sum((((t - 1.7e9)/3600)^2 - a - b*t - c*t^2)^2)"""
KINKED = "param A[i in 1..60, j in 1..15] = sin(i*j^2); var x[1..15]; minimize sum(abs(A@x - 1)) + sum(x^2)"
CALENDAR = "param t[i in 1..6] = 2015 + i; var a, b; minimize sum((300*exp(0.2*(t - 2016)) - a*exp(b*t))^2)"
SQUARE = "sum((p[i, k] - p[j, k])^2 for k in 1..3)"
ATOMS = f"""var p[i in 1..4, k in 1..3] = sin(i*i*k + k*k)/100
minimize 4*sum({SQUARE}^-6 - {SQUARE}^-3 for i in 1..4, j in i+1..4)"""
POWER_LAW = "param t[i in 1..30] = 1 + i/6; var a = 1, m = 1, c = 1; minimize sum((t^-0.5 + c + a*t^(m^2))^2)"
THREE_SQUARES = "var x = 3, y = 2, z = 1; minimize (x - z^2)^2 + (y - x*z)^2 + (x*y*z)^2"
SATURATION = "param t[i in -3..5] = 2^i; var V = 1, K = 1; minimize sum((20*t/(0.5 + t) - V*t/(K + t))^2)"

# A model that calls on each of these rules, and its least value or its status.
HARD = {
    "may_escape": ("var x, y; minimize x*y + x^4 + y^4", -1 / 8),
    "crosses_pole": ("var x = 1000; minimize x + 1/x", 2),
    "has_changed_sides": (SATURATION, 0),
    "decrease_under_noise": ("var x = 1000; minimize log(3*exp(x) + exp(-x)) + 1e13", "optimal"),
    "was_measured_against_start": ("var x = 1; minimize (x*1e150 - 1)^2", 0),
    "extrapolation": ("var x; minimize x + sin(x)/2", "unbounded"),
    "escapes_diverge": ("var x = 1, y; minimize 100*(y - x^2)^2 - x", "unbounded"),
    "can_sample": ("var x, y; minimize 10*abs(x - 2*y) - abs(x + y) + x^2 + y^2", -0.45),
    "has_doubtful_verdict": (POWER_LAW, "unbounded"),
    "needs_other_units": (CALENDAR, "optimal"),
    "snapped_to_zero": (THREE_SQUARES, 0),
    "has_strayed": (ATOMS, -6),
    "prefers_gauss_newton": (GROWTH, 0),
    "accelerated_growth": ("var x = 1e-9; minimize (x - 1e9)^4", 0),
    "may_correct": ("var x = -1.2, y = 1; minimize 100*(y - x^2)^2 + (1 - x)^2", 0),
    "extended_step": ("var x = 3; minimize (x - 1)^10", 0),
    "has_stagnated": ("var x = 1; minimize 1 + exp(-x)", "unbounded"),
    "is_exact_fit": ("var x = 2; minimize max(0, x)^2", 0),
    "can_smooth": (KINKED, "stationary"),
}


@pytest.mark.parametrize("rule", HARD)
def test_a_hard_model_is_solved(rule):
    text, expected = HARD[rule]
    result = symopt.loads(text).solve(max_iter=3000)
    if isinstance(expected, str):
        assert result.status == expected
    else:
        assert result.success and result.fun == pytest.approx(expected, abs=1e-10)


def test_every_rule_that_the_benchmark_switches_off_is_one_function():
    for rule in OFF:
        assert len({vars(user)[rule] for user in users_of(rule)}) == 1, rule


def at_start(text):
    model = symopt.loads(text)._compiled
    run = Run(model.objective, model.unknowns.bounds)
    return run, run.evaluate(model.unknowns.start)


def model_at_start(text):
    run, point = at_start(text)
    return LocalModel(run, point, run.hessian(point.x), np.ones(len(point.x)), 1.0, None, face.WarmStart())


def point(*x, f=0.0, g=0.0):
    return Point(np.array(x, float), f, np.full(len(x), g))


def step(*s, decrease=1.0):
    return Proposal(np.array(s, float), math.hypot(*s), decrease, True)


def test_linear_fit_by_qr():
    run, start = at_start(PARABOLA)
    assert auto.linear_fit_by_qr(run, start).f < 1e-25 * start.f and symopt.loads(PARABOLA).solve().fun < 1e-6


def test_full_newton_steps():
    steps, _ = full_steps.full_newton_steps(*at_start("var x = 1; minimize exp(x) - 3*x"), False)
    assert steps[-1].point.x == pytest.approx(math.log(3), rel=1e-15)
    assert full_steps.full_newton_steps(*at_start("var x = 2; minimize sqrt(1 + x^2)"), False) is None


@pytest.mark.parametrize("has_rare_column", [False, True])
def test_can_use_samples(has_rare_column):
    """A column that the sample misses spoils its steps, and must not spoil the answer."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((50_000, 60))
    matrix[6:, 0] *= not has_rare_column
    y = np.sign(matrix.sum(axis=1) / 5 + rng.logistic(size=len(matrix)))
    model = symopt.loads("param A, y; var w[1..60]; minimize sum(softplus(-y*(A @ w)))", {"A": matrix, "y": y})
    result = model.solve()
    assert result.status == "optimal" and np.abs(matrix.T @ (y / (1 + np.exp(y * (matrix @ result.x))))).max() < 1e-8


def test_multigrid_solver():
    def laplacian(m):
        line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m))
        return Sparse.from_scipy(sparse.kronsum(line, line))

    assert face.multigrid_solver(laplacian(30), np.ones(900)) is None
    assert face.multigrid_solver(laplacian(200), np.ones(40_000)) is not None


def test_keeps_gauss_newton():
    indefinite, definite = (model_at_start(f"var x = {x}; minimize (x^2 - 1)^2") for x in (0.1, 2))
    assert iteration.keeps_gauss_newton(indefinite, 0.01, 1) and not iteration.keeps_gauss_newton(definite, 0.01, 1)
    assert not iteration.keeps_gauss_newton(indefinite, 1e-9, 1) and not iteration.keeps_gauss_newton(
        indefinite, 0.01, 0
    )


def test_prefers_lbfgs_if_indefinite():
    text = "var x[1..{0}]; minimize sum(x[i]*x[j]^2 for i in 1..{0}, j in 1..{0})"
    small, large = (symopt.loads(text.format(n))._compiled.objective for n in (10, 3000))
    assert auto.prefers_lbfgs_if_indefinite(large) and not auto.prefers_lbfgs_if_indefinite(small)


def test_may_return_to_lbfgs():
    cut_short, finished = Stop("", early=True), Stop("")
    assert attempts.may_return_to_lbfgs(cut_short, 1)
    assert not attempts.may_return_to_lbfgs(cut_short, 0) and not attempts.may_return_to_lbfgs(finished, 1)


def test_remembered():
    assert weights.remembered(np.array([0.0, 1, 20]), np.array([10.0, 10, 10])).tolist() == [8, 8, 20]


def test_capped():
    assert weights.remembered(np.array([1.0, 0]), np.array([1e40, 1e40])) == pytest.approx([1e10, 8e39])


def test_interpolated_shrinking():
    """On f = x² from 1, a third of the step −3 is best."""
    start = point(1, f=1, g=2)
    assert radius.interpolated_shrinking(start, step(-3), point(-2, f=4)) == pytest.approx(1 / 3)
    assert radius.interpolated_shrinking(start, step(-1000), point(-999, f=999**2)) == 0.1


def test_cg_budget():
    def matrix(factor_cost):
        return SimpleNamespace(factor_cost=lambda: factor_cost, product_cost=lambda: 1e5)

    assert [face.cg_budget(matrix(cost), 1e6) for cost in (1e6, 5e7)] == [0, 500]
    assert face.cg_budget(matrix(5e7), 1e9) == 0


def test_hard_case_step():
    """For H = diag(−1, 1) and g = (0, 1), the step of length 2 is (±√15/2, −1/2), and gains 9/4."""
    found = subproblem.Factored(Dense(np.diag([-1.0, 1])), np.ones(2), 0.0, 1.0).propose(np.array([0.0, 1]), 2.0)
    assert np.linalg.norm(found.step) == pytest.approx(2) and found.decrease == pytest.approx(9 / 4, rel=0.02)


def test_negligible_shift():
    """An eigenvalue as slightly negative as the gradient is small must not send the step to the boundary."""
    matrix, g = Dense(np.diag([-1e-9, 1])), np.array([0, 1e-8])
    found = subproblem.Factored(matrix, np.ones(2), 0.0, 1.0).propose(g, 1.0)
    assert found.interior and found.step == pytest.approx(-g, rel=1e-6)


def bounded_quadratic():
    """½xᵀHx + gᵀx for x[0] ≥ 0. Newton's step leaves the bound, and projected it goes nowhere downhill."""
    whole = face.Face(Dense(np.array([[1, 0.9], [0.9, 1]])), np.ones(2), None, face.WarmStart(), 1.0)
    start = Point(np.zeros(2), 0.0, np.array([1, 0.5]))
    return whole, Bounds(np.array([0, -np.inf]), np.full(2, np.inf)), start, projected.Reached(start.x, 0.0, start.g)


@np.errstate(all="ignore")
def test_along_faces():
    reached = projected.along_faces(*bounded_quadratic(), 1.0)
    assert reached.x == pytest.approx([0, -0.5]) and reached.decrease == pytest.approx(1 / 8)


def test_suspects_noise():
    model = model_at_start("var x = 1; minimize 1e6 + x^2")
    assert acceptance.suspects_noise(model, step(-1), 1.0, 0.01, 1.0)
    assert not acceptance.suspects_noise(model, step(-1), 1.0, 5.0, 1.0)  # too large a gap for rounding
    assert not acceptance.suspects_noise(model, step(-1), 0.1, 0.01, 1.0)  # the model is wrong


def test_is_level_and_singular():
    shifted = polish.LastStep(1.0, None, 1e-13, np.ones(1), None, 1.0)
    assert polish.is_level_and_singular(shifted, np.array([1e-16]))
    assert not polish.is_level_and_singular(shifted, np.array([1e-12]))
    assert not polish.is_level_and_singular(shifted._replace(shift=0.0), np.array([1e-16]))


def test_is_idling():
    assert iteration.is_idling((1, 0.1, 0.2, 0.1))
    assert not any(map(iteration.is_idling, ((1, 1), (1, 0.5, 0.25), (1, 2, 0.5))))


def test_snapped_to_zero():
    run, _ = at_start("var x = 1, y = 1; minimize x^4 + (y - 1e-10)^2")
    assert descent.snapped_to_zero(run, run.evaluate(np.array([1e-12, 1])), np.array([True, False])).x.tolist() == [
        0,
        1,
    ]
    assert descent.snapped_to_zero(run, run.evaluate(np.array([0, 1e-10])), np.array([True, True])) is None


def test_relative_weights():
    x = np.array([1e3, 1e-3])  # a move of either by its own size is equally long
    assert weights.relative_weights(np.array([1.0, 1e-30]), x, x) * x**2 == pytest.approx([1e6, 1e6])
