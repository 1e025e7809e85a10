"""Scaling f, shifting f, or changing a variable's unit does not change the default method's answer."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import symopt

# Each has one minimum: (objective in u and v, start, lower bounds).
OBJECTIVES = [
    ("100*(v - u^2)^2 + (1 - u)^2", (-1.2, 1), ("-inf", "-inf")),
    ("exp(u + v) + exp(u - 2*v) + exp(-u)", (3, -2), ("-inf", "-inf")),
    ("sum((3*exp(-0.7*i) + sin(9*i)/50 - u*exp(-v*i))^2 for i in 0..9)", (1, 0.1), ("-inf", "-inf")),
    ("sum(log(v) + (sin(i) - u)^2/(2*v^2) for i in 1..20)", (2, 5), ("-inf", "-inf")),
    ("sqrt(1 + (u - 3)^2) + (u + v)^4 + v^2", (0, 0), ("-inf", "-inf")),
    ("100*(v - u^2)^2 + (1 - u)^2", (3, 1), ("1.5", "-inf")),
]


@cache
def transformable(number):
    objective, (u, v), (least_u, least_v) = OBJECTIVES[number]
    model = symopt.loads(f"""
        param scale = 1, shift = 0, a = 1, b = 1
        var x in [{least_u}*a, inf] = {u}*a, y in [{least_v}*b, inf] = {v}*b
        let u = x/a, v = y/b
        minimize scale*({objective}) + shift""")
    return model, model.solve().x


def powers(least, most):
    return st.floats(least, most).map(lambda exponent: 10.0**exponent)


def check(number, **changes):
    model, expected = transformable(number)
    result = model.with_params(**changes).solve()
    assert result.status == "optimal"
    assert np.allclose(result.x / [changes.get("a", 1), changes.get("b", 1)], expected, rtol=1e-10, atol=0)


every_objective = pytest.mark.parametrize("number", range(len(OBJECTIVES)))


@every_objective
@settings(max_examples=25)
@given(scale=powers(-100, 100))
def test_scaling_the_objective(number, scale):
    check(number, scale=scale)


@every_objective
@settings(max_examples=25)
@given(shift=powers(-3, 13), sign=st.sampled_from([1, -1]))
def test_shifting_the_objective(number, shift, sign):
    check(number, shift=sign * shift)


@every_objective
@settings(max_examples=25)
@given(a=powers(-12, 12), b=powers(-12, 12))
def test_changing_units(number, a, b):
    check(number, a=a, b=b)


@every_objective
@settings(max_examples=25)
@given(scale=powers(-20, 20), shift=powers(0, 8), a=powers(-8, 8), b=powers(-8, 8))
def test_all_three_at_once(number, scale, shift, a, b):
    check(number, scale=scale, shift=shift * scale, a=a, b=b)
