"""Every row of the function table, with its first and second derivatives, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import symopt
from symopt.ir.functions import FUNCTIONS

WIDE, POSITIVE, UNIT = [-7.3, -0.6, 0.3, 2.5, 30.2], [1e-3, 0.4, 3.7, 120.5], [-0.9, 0.2, 0.99]
EXACT = {
    "exp": (mp.exp, WIDE),
    "expm1": (mp.expm1, [*WIDE, 1e-9]),
    "log": (mp.log, POSITIVE),
    "log1p": (mp.log1p, [*UNIT, 1e-12]),
    "log2": (lambda x: mp.log(x, 2), POSITIVE),
    "log10": (mp.log10, POSITIVE),
    "sqrt": (mp.sqrt, POSITIVE),
    "cbrt": (lambda x: mp.sign(x) * mp.cbrt(abs(x)), WIDE),
    **{name: (getattr(mp, name), WIDE) for name in ("sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "asinh")},
    **{name: (getattr(mp, name), UNIT) for name in ("asin", "acos", "atanh")},
    **{name: (getattr(mp, name), WIDE[1:4]) for name in ("erf", "erfc")},
    **{name: (getattr(mp, name), WIDE) for name in ("sign", "floor", "ceil", "gamma")},
    "acosh": (mp.acosh, [1.01, 40]),
    "lgamma": (lambda x: mp.log(abs(mp.gamma(x))), WIDE + POSITIVE),
    "abs": (abs, WIDE),
    "sigmoid": (mp.sigmoid, WIDE),
    "softplus": (lambda x: mp.log1p(mp.exp(x)), WIDE),
    # Two arguments: x, and x² + 1/2
    "atan2": (mp.atan2, WIDE),
    "hypot": (mp.hypot, WIDE),
    "max": (max, WIDE),
    "min": (min, WIDE),
    "xlogy": (lambda a, b: a * mp.log(b), WIDE),
    "huber": (lambda r, d: r**2 / 2 if abs(r) <= d else d * (abs(r) - d / 2), WIDE),
}


def test_every_public_function_is_covered():
    assert set(EXACT) == {name for name, row in FUNCTIONS.items() if row.public}


def compare(text, exact, points, backend):
    model = symopt.loads(f"var x[1..{len(points)}]; minimize sum({text})", backend=backend)
    with mp.workdps(70):
        values, slopes, bends = ([float(mp.diff(exact, mp.mpf(x), order)) for x in points] for order in range(3))
    assert model.value(points) == pytest.approx(sum(values), rel=1e-13)
    assert np.allclose(model.gradient(points), slopes, rtol=2e-13, atol=1e-60)
    assert np.allclose(model.hessian(points).diagonal(), bends, rtol=1e-11, atol=1e-40)


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize("name", EXACT)
def test_function(name, backend):
    exact, points = EXACT[name]
    if FUNCTIONS[name].arity == 1:
        compare(f"{name}(x)", exact, points, backend)
    else:
        compare(f"{name}(x, x^2 + 0.5)", lambda x: exact(x, x**2 + 0.5), points, backend)


@pytest.mark.parametrize("backend", ["numpy", "native"])
@pytest.mark.parametrize("exponent", [-7, -1.5, -1, 0, 0.5, 2, 2.5, 7 / 3, 13, 40])
def test_power(exponent, backend):
    compare(f"x^({exponent!r})", lambda x: x**exponent, POSITIVE, backend)


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_powers_at_zero(backend):
    model = symopt.loads("param p = 2, t = 0; var x, b = 1.5; minimize x^p + x^3 + t^b", backend=backend)
    assert model.gradient(model.x0).tolist() == [0, 0] and model.hessian(model.x0).tolist() == [[2, 0], [0, 0]]


@pytest.mark.parametrize("backend", ["numpy", "native"])
@given(
    st.floats(-1e18, 1e18) | st.integers(-30, 30).map(lambda k: k / 10),
    st.floats(-1e3, 1e3).filter(lambda b: abs(b) > 1e-9),
)
@example(1.0, 0.1)
@example(-1.0, 0.1)
@example(6.0, -3.0)
def test_div_and_mod_are_python_s(backend, a, b):
    quotient, rest = (symopt.loads(f"var a, b; minimize a {op} b", backend=backend) for op in ("div", "mod"))
    assert (quotient.value([a, b]), rest.value([a, b])) == divmod(a, b)
