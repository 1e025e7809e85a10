import dataclasses
import pickle

import numpy as np
import pytest

from symopt import methods
from symopt.engines.registry import METHODS, RULES, make_engine
from symopt.errors import ModelError
from symopt.protocol import Structure
from tests.engines.line_search.support import START, solve, valley


def make(method=None, linesearch=None, preconditioner=None, n=2, bounded=False, **structure):
    return make_engine(method, linesearch, preconditioner, structure=Structure(**structure), n=n, bounded=bounded)


def test_settings_are_read_from_text():
    engine = make(" LBFGS( memory = 20 ) ", "armijo(sigma=0.1, interpolate=True, max-trials=1e2,)")
    assert engine.method == methods.LBFGS(memory=20)
    assert engine.rule == methods.Armijo(sigma=0.1, interpolate=True, max_trials=100)
    assert make("cg_fr(restart=none)").method == methods.ConjugateGradient(beta="fr", restart=None, powell=0.2)
    assert make("newton(modification='shift')").method == methods.Newton(modification="shift")


@pytest.mark.parametrize("settings", [*METHODS.values(), *RULES.values()], ids=[*METHODS, *RULES])
def test_settings_are_frozen_and_pickle(settings):
    assert pickle.loads(pickle.dumps(settings)) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.anything = 1


class Whole:
    def iterate(self, run, start):
        yield from ()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "bgfs"}, "unknown method 'bgfs'.*newton-cg.*did you mean 'bfgs'"),
        ({"method": "L-BFGS-B"}, "did you mean 'lbfgs'"),
        ({"method": "armijo"}, "'armijo' is a linesearch"),
        ({"linesearch": "wolf"}, "goldstein.*did you mean 'wolfe'"),
        ({"method": "lbfgs(memroy=3)"}, "its settings are memory.*did you mean 'memory'"),
        ({"method": "steepest(step=3)"}, "it has none"),
        ({"method": "lbfgs(20)"}, "name=value"),
        ({"method": "lbfgs(memory=2"}, "cannot read"),
        ({"method": "lbfgs(memory=print(1))"}, "cannot read"),
        ({"method": "lbfgs(memory=2, memory=3)"}, "twice"),
        ({"method": "lbfgs(memory=0)"}, "memory must be between 1 and"),
        ({"method": "lbfgs(memory=2.5)"}, "a whole number, not 2.5"),
        ({"method": "lbfgs(memory=true)"}, "a whole number"),
        ({"method": "newton(modification=eig)"}, "one of spectral, shift, cholesky"),
        ({"linesearch": "armijo(sigma=nan)"}, "a finite number"),
        ({"linesearch": "goldstein(sigma=0.5)"}, "between 0 and 0.5"),
        ({"linesearch": "wolfe(sigma=0.5, eta=0.1)"}, "between sigma and 1"),
        ({"linesearch": "constant(step=-1)"}, "positive"),
        ({"method": methods.BFGS}, r"such as BFGS\(\)"),
        ({"method": methods.Armijo()}, "direction_function"),
        ({"linesearch": 3}, "search_function"),
        ({"method": "bfgs", "linesearch": "barzilai-borwein"}, "works with: steepest. It can use: .*wolfe"),
        ({"method": "cg", "linesearch": "constant"}, "cannot use linesearch 'constant'"),
        ({"method": Whole(), "linesearch": "wolfe"}, "takes no linesearch"),
        ({"method": "bfgs", "bounded": True}, "does not support bounds; these do: .*newton-cg, lbfgs"),
        ({"method": "gauss-newton"}, "needs a sum of squares"),
        ({"method": "bfgs", "n": 10**6}, "8,000.0 GB.*use lbfgs"),
        ({"method": "newton-fd", "n": 10**6}, "use newton-cg"),
        ({"method": "newton(modification=spectral)", "n": 10**6, "hessian": "banded"}, "modification=shift"),
        ({"method": "newton", "n": 10**6, "hessian": "matrix-free"}, "use newton-cg"),
        ({"method": "lbfgs(memory=1000)", "n": 10**7}, "a smaller memory"),
        ({"method": "newton", "preconditioner": "jacobi"}, "takes no preconditioner; these do: .*lbfgs"),
        ({"method": "cg", "preconditioner": "jacoby"}, "did you mean 'jacobi'"),
        ({"method": "cg", "preconditioner": "factor", "hessian": "matrix-free"}, "too large to store"),
        ({"method": "cg", "preconditioner": np.eye(3)}, "there are 2 unknowns"),
        ({"method": "cg", "preconditioner": -np.eye(2)}, "positive definite"),
        ({"method": "cg", "preconditioner": [1, np.nan]}, "NaN"),
        ({"method": "cg", "preconditioner": object()}, "real numbers"),
    ],
)
def test_what_cannot_work_is_refused_with_what_can(arguments, message):
    with pytest.raises(ModelError, match=message):
        make(**arguments)


def test_a_whole_engine_passes_through():
    engine = Whole()
    assert make(engine, bounded=True) is engine


def test_a_line_search_or_preconditioner_alone_implies_a_method_that_can_use_it():
    assert make(linesearch="armijo").name == "newton"
    assert make(linesearch="armijo", hessian="matrix-free").name == "lbfgs"
    assert make(linesearch="barzilai-borwein").name == "steepest"
    assert make(preconditioner="jacobi").name == "lbfgs"


class Own:
    def __init__(self, answer):
        self.answer = answer

    def direction_function(self, context):
        return lambda point: self.answer(point, context)


class Halving:
    def search_function(self):
        def search(line):
            steps = (line.initial / 2**k for k in range(50))
            return next((a for a in steps if line.value(a) <= line.value(0) + 0.1 * a * line.slope(0)), None)

        return search


def test_a_users_direction_and_step_rule_are_as_good_as_the_built_in_ones():
    own = solve(valley(), START, Own(lambda p, context: np.linalg.solve(context.hessian(p.x), -p.g)), Halving())
    built_in = solve(valley(), START, "newton", "armijo(sigma=0.1)")
    np.testing.assert_allclose(own.path, built_in.path, atol=1e-10)
    assert (own.run.method, own.run.nfev) == ("Own", built_in.run.nfev)


@pytest.mark.parametrize(
    "answer",
    [
        lambda point, _: point.g,
        lambda point, _: [point.g[1], -point.g[0]] - 1e-14 * point.g,
        lambda point, _: point.g * np.nan,
        lambda point, _: None,
    ],
)
def test_a_direction_that_fails_the_angle_condition_gives_way_to_steepest_descent(answer):
    result = solve(valley(), START, Own(answer), gtol=1e-3)
    assert result.x == pytest.approx([1, 1], abs=0.01)
    assert min(row.cosine for row in result.trace[1:]) > 1 - 1e-9


def test_a_users_mistakes_are_named():
    class Backwards:
        def search_function(self):
            return lambda line: -1.0

    with pytest.raises(ModelError, match=r"shape \(3,\), not \(2,\)"):
        solve(valley(), START, Own(lambda *_: np.ones(3)))
    with pytest.raises(ValueError, match="read-only"):
        solve(valley(), START, Own(lambda point, _: np.negative(point.g, out=point.g)))
    with pytest.raises(ModelError, match="must be positive"):
        solve(valley(), START, "bfgs", Backwards())
