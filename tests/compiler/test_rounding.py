"""The bound on a formula's rounding error, against its value in 60 digits."""

import mpmath
import numpy as np
import pytest

import symopt


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("(x - sin(x))/x^3", lambda x: (x - mpmath.sin(x)) / x**3),
        ("lgamma(1/x + 3) - lgamma(1/x)", lambda x: mpmath.loggamma(1 / x + 3) - mpmath.loggamma(1 / x)),
        ("sum((sqrt(i + x) - sqrt(i))^2 for i in 1..1)", lambda x: (mpmath.sqrt(1 + x) - 1) ** 2),
    ],
)
def test_the_bound_holds_and_is_not_far_above_the_error(formula, exact):
    objective = symopt.loads(f"var x = 1; minimize {formula}")._compiled.objective
    points = 10.0 ** np.random.default_rng(0).uniform(-6, -1, (40, 1))
    with mpmath.workdps(60):
        errors = np.array([float(abs(objective.value(x) - exact(mpmath.mpf(x[0])))) for x in points])
    ratios = errors / [objective.rounding_error(x) for x in points]
    assert 0.02 < ratios.max() <= 1


@pytest.mark.parametrize(("formula", "x"), [("exp(-x)", 800), ("tanh(x)", 1000), ("1/(1 + exp(x))", 800)])
def test_underflow_is_seen(formula, x):
    objective = symopt.loads(f"var x; minimize {formula}")._compiled.objective
    assert objective.underflows(np.array([x], float)) and not objective.underflows(np.array([5.0]))
