import math

import numpy as np
import pytest

from symopt.engines.registry import RULES
from symopt.methods import Armijo, BarzilaiBorwein, Exact, Goldstein, HagerZhang, Wolfe
from tests.engines.line_search.support import definite_matrix, parabola, ray, scalar, solve

LINES = {
    "rational": scalar(lambda a: -a / (a * a + 2), lambda a: (a * a - 2) / (a * a + 2) ** 2),
    "quintic": scalar(lambda a: (a + 0.004) ** 5 - 2 * (a + 0.004) ** 4, lambda a: (5 * a - 7.98) * (a + 0.004) ** 3),
    "wall": scalar(lambda a: math.exp(8 * a) - 20 * a, lambda a: 8 * math.exp(8 * a) - 20),
    "wavy": scalar(lambda a: (a - 3) ** 2 + math.sin(20 * a) / 5, lambda a: 2 * (a - 3) + 4 * math.cos(20 * a)),
    "barrier": scalar(lambda a: -5 * a - math.log(1 - a), lambda a: -5 + 1 / (1 - a)),
}
every_line = pytest.mark.parametrize("name", LINES)
every_start = pytest.mark.parametrize("initial", [1e-3, 0.1, 10.0, 1e3])
every_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)


def search(rule, objective, initial):
    line, run = ray(objective, [0], [1], initial)
    return line.at(rule.search_function()(line)), line.origin, run


@every_line
@every_start
@pytest.mark.parametrize("eta", [0.9, 0.1, 0.002])
def test_wolfe_meets_the_strong_conditions_in_few_trials(name, initial, eta):
    trial, origin, run = search(Wolfe(sigma=1e-3, eta=eta), LINES[name], initial)
    assert trial.value <= origin.value + 1e-3 * trial.step * origin.slope
    assert abs(trial.slope) <= -eta * origin.slope
    assert run.nfev <= 20


@every_line
@every_start
def test_hager_zhang_meets_the_wolfe_conditions(name, initial):
    trial, origin, _ = search(HagerZhang(), LINES[name], initial)
    assert trial.value <= origin.value + 0.1 * trial.step * origin.slope
    assert trial.slope >= 0.9 * origin.slope


@every_line
@every_start
def test_goldstein_meets_both_inequalities(name, initial):
    trial, origin, _ = search(Goldstein(sigma=0.25), LINES[name], initial)
    assert 0.25 <= (trial.value - origin.value) / (trial.step * origin.slope) <= 0.75


@every_start
@pytest.mark.parametrize(("name", "best"), [("rational", 2**0.5), ("wall", math.log(2.5) / 8), ("barrier", 0.8)])
def test_exact_finds_the_minimiser(name, best, initial):
    assert search(Exact(), LINES[name], initial)[0].step == pytest.approx(best, rel=1e-7)


@every_rule
def test_a_perfect_first_trial_costs_one_evaluation(rule):
    trial, _, run = search(rule, scalar(lambda a: (a - 1) ** 2, lambda a: 2 * (a - 1)), 1.0)
    assert (trial.step, run.nfev) == (1, 1)


@every_rule
@pytest.mark.parametrize("direction", [-1, 0])
def test_a_direction_that_is_not_downhill_is_refused(rule, direction):
    line, run = ray(LINES["rational"], [0], [direction], 1.0)
    assert rule.search_function()(line) is None
    assert run.nfev == 0


@every_rule
@pytest.mark.parametrize(("value", "slope"), [(math.nan, -1), (math.inf, -1), (-math.inf, -1), (-9, math.nan)])
def test_a_trial_that_is_not_finite_is_too_long(rule, value, slope):
    objective = scalar(lambda a: (a - 1) ** 2 if a < 1.5 else value, lambda a: 2 * (a - 1) if a < 1.5 else slope)
    assert 0 < search(rule, objective, 1e4)[0].step < 1.5


@every_rule
def test_trials_are_bounded(rule):
    for objective in (scalar(lambda a: -a, lambda a: -1), scalar(lambda a: a, lambda a: -1)):
        line, run = ray(objective, [0], [1], 1.0)
        rule.search_function()(line)
        assert run.nfev <= 100


@pytest.mark.parametrize("rule", [Wolfe(), HagerZhang(), Goldstein(), Exact(), Armijo()], ids=lambda rule: rule.name)
def test_a_gross_overshoot_onto_a_plateau_is_undone(rule):
    objective = scalar(lambda a: -1 / (1 + (a - 0.5) ** 2), lambda a: (2 * a - 1) / (1 + (a - 0.5) ** 2) ** 2)
    assert 0 < search(rule, objective, 1e9)[0].step < 1


@pytest.mark.parametrize("rule", [Wolfe(sigma=0.1), HagerZhang()], ids=lambda rule: rule.name)
def test_a_distant_dip_that_is_too_shallow_is_passed_over(rule):
    objective = scalar(
        lambda a: math.exp(-a) + math.exp(-a / 50) * math.sin(a) ** 2 / 9,
        lambda a: -math.exp(-a) + math.exp(-a / 50) * (math.sin(2 * a) - math.sin(a) ** 2 / 50) / 9,
    )
    trial, origin, _ = search(rule, objective, 300.0)
    assert trial.value <= origin.value + 0.1 * trial.step * origin.slope


def test_interpolation_saves_trials():
    plain, interpolated = (search(Armijo(interpolate=flag), LINES["wavy"], 1e6)[2].nfev for flag in (False, True))
    assert interpolated < plain / 2


def test_hager_zhang_works_through_noise_in_the_values():
    objective = scalar(lambda a: 1 + 1e-14 * (a - 2) ** 2 + 1e-11 * (a > 0), lambda a: 2e-14 * (a - 2))
    assert 0.2 <= search(HagerZhang(), objective, 30.0)[0].step <= 3.6


def test_wolfe_accepts_a_step_past_a_kink():
    line, run = ray(scalar(lambda a: abs(a - 1), lambda a: np.sign(a - 1)), [0], [1], 1.5)
    line.smooth = False
    assert (Wolfe().search_function()(line), run.nfev) == (1.5, 1)


@pytest.mark.parametrize("formula", ["long", "short"])
@pytest.mark.parametrize("weights", [np.ones(5), np.arange(1.0, 6)])
def test_barzilai_borwein_takes_its_formula(formula, weights):
    A = definite_matrix(5, 3)
    result = solve(parabola(A, np.ones(5)), np.zeros(5), "steepest", BarzilaiBorwein(formula=formula), weights)
    for s, row in zip(np.diff(result.path, axis=0)[:5], result.trace[2:]):
        y = A @ s
        expected = s @ (s / weights) / (s @ y) if formula == "long" else s @ y / (y @ (weights * y))
        assert row.step_length == pytest.approx(expected)


def test_barzilai_borwein_rises_but_never_above_its_memory():
    result = solve(parabola(definite_matrix(30, 500), np.ones(30)), np.zeros(30), "steepest", "barzilai-borwein")
    values = [row.fun for row in result.trace[:80]]
    assert max(np.diff(values)) > 0
    assert all(values[k] <= max(values[max(k - 10, 0) : k]) for k in range(1, len(values)))


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_constant_estimates_one_over_the_largest_curvature(scale):
    objective = parabola(scale * np.diag([1.0, 10.0]), np.zeros(2))
    result = solve(objective, [1, 1e-6], "steepest", "constant", gtol=1e-8 * scale)
    (step,) = {row.step_length for row in result.trace[1:]}
    assert step == pytest.approx(0.1 / scale)
    assert np.abs(result.x).max() < 1e-7
