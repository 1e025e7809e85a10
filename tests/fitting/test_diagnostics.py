"""What a report says of a fit that should not be believed."""

import numpy as np
import pytest

import symopt

T = np.linspace(0, 10, 80)
NOISE, RANDOM = np.random.default_rng(1).standard_normal(80), np.random.default_rng(2)
SHUFFLED = RANDOM.permutation(80)
CONSTANT, PATTERN = "than a constant would", "show a pattern along t"


@pytest.mark.parametrize(
    ("formula", "y", "expected"),
    [
        ("a + b*t", 3 + T + NOISE, []),
        ("a + b*t", 3 + 2 * T, []),
        ("a", 3 + NOISE, []),
        ("a + b*t", 3 + NOISE, [CONSTANT]),
        ("c + a*sin(w*t + p)", 3 + NOISE, [CONSTANT]),
        ("poisson(exp(a + b*t))", RANDOM.poisson(5, 80), [CONSTANT]),
        ("poisson(c + a*sin(w*t + p))", np.random.default_rng(5).poisson(50, 80), [CONSTANT]),
        ("a + b*t", T**2 + NOISE, [PATTERN]),
        ("poisson(a + b*t)", RANDOM.poisson(20 + 9 * T + 12 * np.sin(T)), [PATTERN, "as much as poisson allows"]),
        ("normal(a + b*t, 1)", T + NOISE, []),
        ("normal(a + b*t, 0.3)", T + NOISE, ["Either they are too small"]),
        ("normal(a + b*t, 3)", T + NOISE, ["probably too large"]),
        ("poisson(a + b*t)", RANDOM.negative_binomial(2, 2 / (12 + 9 * T)), ["try negative_binomial"]),
        ("a + b*t; fit t*t + noise ~ c*t^2", T + 30 * NOISE[::-1] + 50 * T, ["plain fits share one error size"]),
        ("poisson(a + b*t)", np.maximum(0, np.round(4 * (T - 3))), ["The mean of poisson is at its limit"]),
    ],
)
def test_warnings(formula, y, expected):
    data = {"t": T[SHUFFLED], "y": y[SHUFFLED], "noise": NOISE}
    warnings = symopt.fit(f"y ~ {formula}", data).warnings
    assert len(warnings) == len(expected) and all(words in own for words, own in zip(expected, warnings)), warnings


def test_a_table_that_is_sorted_by_its_results_shows_no_pattern():
    t = np.repeat([1.0, 2, 3, 4], 20)
    y = np.concatenate([np.sort(2 * own + NOISE[t == own]) for own in (1, 2, 3, 4)])
    assert symopt.fit("y ~ a + b*t", {"t": t, "y": y}).warnings == []


@pytest.mark.parametrize("p", ["sigmoid(a + b*t)", "normal_cdf((t - m)/s)", "1 - exp(-(t/m)^k)"])
def test_separable_classes_are_no_success(p):
    result = symopt.fit(f"y ~ bernoulli({p})", {"t": [1, 2, 3, 4], "y": [0, 0, 1, 1]})
    assert result.status == "unbounded" and "separable" in result.message
