import random

import numpy as np
import pytest

import symopt
from symopt.analysis.convexity import convexity
from symopt.analysis.differences import discrepancies
from symopt.compiler.composition import Prover

HEAD = "param A = [[1, -2], [3, 1]], w = [1, 2], s = [1, -2]\nvar x = 0.5, y = 0.25, p in [0, inf] = 1, v[1..2] = 1\n"


def verdict(objective):
    model = symopt.loads(HEAD + objective)
    return convexity(model._compiled, model.x0).holds


@pytest.mark.parametrize(
    "objective",
    [
        "minimize x^2 - x*y + y^2",
        "minimize (x - y)^4 + exp(x^2) - log(p) + 1/p + p^3",
        "minimize logsumexp(A @ v) + norm(A @ v - w) + sum(w*abs(v))",
        "minimize sum(log(1 + exp(-s*(A @ v)))) + max(0, 1 - x)^2 + huber(x - y, 2)",
        "minimize p*log(p) + sqrt(1 + x^2) + hypot(x, y) + 2^x + sum(i*v[i]^4 for i in 1..2)",
        "let r[i in 1..2] = v[i]^4/i\nminimize sum(r)",
        "let r = A @ v\nminimize max(r[i]^2 for i in 1..2)/3",
        "maximize sqrt(p) + min(x, log(y)) - cosh(x)",
    ],
)
def test_proved(objective):
    assert verdict(objective) is True


@pytest.mark.parametrize("objective", ["minimize x*y", "maximize x^2", "minimize sum(s*v^4)", "minimize (x^2 - 1)^2"])
def test_disproved(objective):
    assert verdict(objective) is False


@pytest.mark.parametrize(
    "objective",
    ["minimize x^3", "minimize 1/x", "minimize x^-2", "minimize min(x^2, 1)", "minimize if x < 1 then x^2 else 0"],
)
def test_left_open(objective):
    assert verdict(objective) is None


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "p", "(-p)", "(x - y)", "2", "(-0.5)", "(p + 1)"])
    a, b = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    function = rng.choice(
        [
            "exp",
            "log",
            "sqrt",
            "abs",
            "cosh",
            "tanh",
            "softplus",
            "sigmoid",
            "log1p",
            "cbrt",
            "lgamma",
            "expm1",
            "acosh",
        ]
    )
    forms = [f"{function}({a})", f"({a})^{rng.choice([2, 3, 4, -1, -2, 0.5, 1.5, 0.7, -0.5])}", f"(-{a})"]
    forms += [f"({a} {rng.choice('++--*/')} {b})", f"{rng.choice(['max', 'min', 'hypot'])}({a}, {b})", f"2^({a})"]
    return rng.choice(forms)


def test_what_the_rules_prove_holds_along_random_chords():
    rng, points, proved = random.Random(0), np.random.default_rng(0).uniform([-3, -3, 0], 3, (2, 40, 3)), 0
    for _ in range(400):
        formula = random_formula(rng, rng.randint(2, 3))
        try:
            model = symopt.loads(f"var x, y, p in [0, inf]\nminimize {formula}", backend="numpy")
        except symopt.ModelError:
            continue
        with np.errstate(all="ignore"):
            curvature = Prover(model._compiled.objective.constants, model._compiled.unknowns.placement).curvature(
                model._compiled.problem.objective
            )
            if not (curvature.convex or curvature.concave):
                continue
            a, b, middle = (np.array([model.value(x) for x in side]) for side in (*points, points.mean(axis=0)))
        a, b, middle = (values[np.isfinite(a) & np.isfinite(b)] for values in (a, b, middle))
        sag, slack, proved = a / 2 + b / 2 - middle, 1e-9 * (1 + abs(a) / 2 + abs(b) / 2), proved + 1
        assert not curvature.convex or (sag >= -slack).all(), formula
        assert not curvature.concave or (sag <= slack).all(), formula
        assert ((curvature.low - slack <= a) & (a <= curvature.high + slack)).all(), formula
    assert proved > 100


def test_differences_expose_a_wrong_derivative(monkeypatch):
    model = symopt.loads("var x = 1e6, y in [0, 1]\nminimize exp(x/1e6)*sqrt(y)")
    assert max(discrepancies(model._compiled.objective, model._compiled.unknowns, model.x0)) < 1e-6
    objective = model._compiled.objective
    exact = objective.value_and_gradient
    monkeypatch.setattr(objective, "value_and_gradient", lambda x: (exact(x)[0], 1.01 * exact(x)[1]))
    assert min(discrepancies(model._compiled.objective, model._compiled.unknowns, model.x0)) > 1e-3
