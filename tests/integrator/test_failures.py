"""Solutions that blow up or take too long, and equations that are wrong."""

import math
import re

import numpy as np
import pytest

import symopt
from symopt.integrator import integration
from symopt.runtime.limits import allowing

BLOWS_UP = "state y(0) = 1; ode y'(t) = k*y^2\n"  # at t = 1/k
ENDLESS = "var w = 1; state q(0) = 1, v(0) = 0; ode q'(t) = v, v'(t) = -w*q; minimize (q(1e9) - 2)^2"


def test_a_trial_that_blows_up_is_a_step_too_long():
    model = symopt.loads(f"var k = 0.01; {BLOWS_UP}minimize (y(1) - 1000)^2")
    assert math.isnan(model.value([2])) and np.isnan(model.gradient([2])).all()
    result = model.solve()
    assert result.success and result["k"] == pytest.approx(0.999)


def test_a_trial_that_runs_wild_is_given_up_early():
    model = symopt.loads("var p; state q(0) = 1, v(0) = 0; ode q'(t) = v, v'(t) = -exp(p)*q; minimize q(5)")
    with allowing(math.inf):
        assert math.isfinite(model.value([0])) and math.isnan(model.value([20]))
    assert model.value([16]) == pytest.approx(math.cos(5 * math.exp(8)), abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"var k = 2; {BLOWS_UP}minimize y(1)", r"y grows without bound near t = 0\.5"),
        ("var k = 1; state y(0) = 1; ode y'(t) = -k/y; minimize y(2)", r"y .* t = 0\.5"),
        ("var k = 1; state y(0) = 0; ode y'(t) = k*exp(y); minimize y(2)", "y .* t = 1"),
        ("var k = 1; state y(0) = 0; ode y'(t) = k + y^2; minimize y(2)", r"y grows without bound near t = 1\.5708"),
        ("var k = 1; state y(0) = 1; ode y'(t) = 900*k*y; minimize y(1)", r"y grows without bound near t = 0\.7"),
        (
            "var k[j in 1..3] = j; state y[1..3](0) = 1; ode y'(t) = k*y^2; minimize sum(y(0.4))",
            r"y\[3\] grows without bound near t = 0\.333333",
        ),
        ("var k = 1; state x(0) = 2, y(0) = 0; ode x'(t) = -k, y'(t) = log(x); minimize y(3)", "^[^:]*: y .* t = 2"),
        ("var k = -1; state y(0) = log(k); ode y'(t) = y; minimize y(3)", "y is not finite at t = 0"),
        ("var T = -1; state y(0) = 1; ode y'(t) = y; minimize y(T)", "the time -1 is before 0, where y starts"),
        (f"var k = 2; {BLOWS_UP}minimize k^2; subject to y(1) <= 2", "constraint c1 .*: y grows without bound"),
    ],
)
def test_at_the_start_the_error_names_the_state_and_the_time(text, message):
    with pytest.raises(symopt.ModelError) as caught:
        symopt.loads(text).solve()
    assert re.search(message, caught.value.message), caught.value.message


def test_the_steps_are_limited(monkeypatch):
    monkeypatch.setattr("symopt.integrator.solutions.MAX_STEPS", 5000)
    assert math.isnan((model := symopt.loads(ENDLESS)).value([1]))
    assert "steps got only as far as t = " in model._compiled.fault_at(np.ones(1)).message


def test_the_time_limit_is_seen_during_an_integration():
    result = symopt.loads(ENDLESS).solve(time_limit=0.05)
    assert result.status == "time_limit" and math.isnan(result.fun) and "time limit" in str(result)


def test_ctrl_c_during_an_integration_keeps_the_best_point(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    def arm(iteration):
        monkeypatch.setattr(integration, "check_deadline", interrupt)
        monkeypatch.setattr(integration, "_SLICE_SECONDS", 0)
        monkeypatch.setattr(integration, "_FIRST_SLICE", 0)

    model = symopt.loads(ENDLESS.replace("1e9", "2"))
    result = model.solve(callback=arm)
    assert result.status == "interrupted" and result.nit == 1 and result.fun < (math.cos(2) - 2) ** 2


S = "state S(0) = 1; "
DECAY = S + "ode S'(t) = -k*S; "


@pytest.mark.parametrize(
    ("text", "message", "place"),
    [
        ("ode S'(t) = -k*S; minimize k", "'S' is not a state; declare it as in `state S(0) = 1`", "S'"),
        (S + "ode s'(t) = -k; minimize k", "did you mean 'S'?", "s'"),
        (S + "ode S'(t) = -k*I; minimize S(1)", "unknown name 'I'", "I;"),
        (DECAY + "minimize I(1)", "unknown function or state 'I'", "I(1)"),
        (S + "minimize k*S(1)", "the state 'S' has no equation", "S(0)"),
        ("state y[1..3](0) = 1; ode y'[j in 1..2](t) = k; minimize y[1](1)", "y[3] has no equation", "y[1..3]"),
        (DECAY + "ode S'(t) = 1; minimize S(1)", "S has an equation already", "S'(t) = 1"),
        (DECAY + "minimize S(-1)", "the time -1 is before 0, where 'S' starts", "-1"),
        (DECAY + "jump S([1, -2]) by 1; minimize S(1)", "the time -2 is before 0", "[1, -2]"),
        (DECAY + "minimize S^2", "'S' changes with time; say when, as in S(time)", "S^2"),
        (DECAY + "let c = 2*S; minimize c", "'c' changes with time", "c"),
        (DECAY + "minimize S(1, 2)", "takes one argument, the time", "S(1, 2)"),
        (DECAY + "var v[1..2]; minimize v[1](2)", "'v' is no state", "v[1](2)"),
        (DECAY + "param p = S(1); minimize k", "a parameter cannot depend on a variable", "S(1)"),
        (DECAY + "start k = S(1); minimize k", "'S' is known only during a solve", "k = S"),
        (DECAY + "jump S(1) by -S/2; minimize S(2)", "cannot depend on a state", "-S/2"),
        (S + "ode S'(t) = -k*S(t - 1); minimize S(2)", "delays are not supported", "t - 1"),
        (S + "ode S'(t) = -k*S(1); minimize S(2)", "a cycle, S → S", "S(0)"),
        (S + "let end = S(1); ode S'(t) = -k*end; minimize S(2)", "a cycle, S → end → S", "end ="),
        (S + "state R(0) = S(1); ode S'(t) = R, R'(t) = k; minimize S(2)", "a cycle, S → S", "S(0)"),
        (S + "state R(1) = 0; ode S'(t) = R, R'(t) = k; minimize S(2)", "must start at the same time", "R(1)"),
        (S + "ode S'(t) = if S > 0.5 then -k else 0; minimize S(2)", "a switch on a state is not supported", "S > 0"),
        (S + "ode S'(t) = sign(S - k); minimize S(2)", "a switch on a state is not supported", "sign"),
        (S + "ode S'(t) = if t mod 2 < k then 1 else 0; minimize S(2)", "switches depend on a variable", "S'"),
        (S + "param u = [1, 2]; ode S'(t) = k*u[ceil(t)]; minimize S(2)", "subscript cannot depend", "ceil"),
        (S + "ode S'(t) = [k, 1]; minimize S(2)", "expected a scalar", "[k, 1]"),
        (S + "ode S''(t) = -S; minimize S(2)", "only a first derivative", "S''"),
        (S + "ode S(t) = -S; minimize S(2)", "an equation is written as in `ode S'(t)", "S(t)"),
        (S + "ode S' = -S; minimize S(2)", "an equation is written as in `ode S'(t)", "S' ="),
        (S + "ode dS/dt = -S; minimize S(2)", "an equation is written as in `ode S'(t)", "/dt"),
        (S + "S'(t) = -S; minimize S(2)", "a differential equation begins with 'ode'", "S'"),
        ("state S = 1; minimize k", "a state has its initial time and value", "S ="),
        (DECAY + "jump S(1) = 2; minimize S(2)", "a jump is written as in", "= 2"),
        (DECAY + "minimize S'(1)", "a prime belongs on the left", "'(1)"),
        (DECAY + "minimize S(1); option ode_tol = 0", "ode_tol must be a number from 1e-14 to 0.01", "ode_tol"),
    ],
)
def test_errors_name_the_cause_and_the_place(text, message, place):
    text = f"var k = 1; {text}"
    with pytest.raises(symopt.ModelError) as caught:
        symopt.loads(text)
    assert message in caught.value.message and text[caught.value.column - 1 :].startswith(place), str(caught.value)
