"""Whatever the formula, a fit gives a result that can be printed and asked, or a `ModelError`."""

import contextlib
import random

import numpy as np
import pytest

import symopt

UNARY = [
    "exp",
    "log",
    "sqrt",
    "sin",
    "tanh",
    "abs",
    "sigmoid",
    "erfc",
    "atan",
    "floor",
    "lambertw",
    "sinc",
    "besselj0",
    "normal_cdf",
    "-",
    "cbrt",
    "log1p",
]
BINARY = ["({} + {})", "({} - {})", "{}*{}", "{}/{}", "({})^({})", "max({}, {})", "(if {} < t then {} else 1)"]
BINARY += [*BINARY[:4] * 2, "({} mod {})", "atan2({}, {})", "hypot({}, {})", "interp({}, [0, 1, 3], [1, 0, 2]) + {}"]
LEAVES = ["t", "t", "u", "a", "b", "c", "d[g]", "2", "0"]
LAWS = ["{}", "{}", "{}", "poisson({})", "normal({}, s)", "normal({}, u)", "student_t(3, {}, s)", "gamma(s, s/({}))"]
T = np.linspace(0.1, 6, 24)
DATA = {"t": T, "u": 1 + T % 0.7, "g": np.tile(["p", "q"], 12), "y": np.ceil(9 * np.exp(-T / 3) + np.sin(9 * T) + 1)}


def formula(generator, depth):
    if depth == 0 or generator.random() < 0.1:
        return generator.choice(LEAVES)
    if generator.random() < 0.3:
        return f"{generator.choice(UNARY)}({formula(generator, depth - 1)})"
    return generator.choice(BINARY).format(formula(generator, depth - 1), formula(generator, depth - 1))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(20))
def test_a_result_or_a_model_error(seed):
    generator = random.Random(seed)
    text = "y ~ " + generator.choice(LAWS).format(formula(generator, 3))
    with contextlib.suppress(symopt.ModelError):
        result = symopt.fit(text, DATA, max_iter=100)
        assert np.isfinite(result.fun) or result.status == "unbounded", text
        assert "Method" in str(result) and np.size(result.predict(DATA, kind="prediction").value) in (1, 24), text
