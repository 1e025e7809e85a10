"""Every row of the function table, with its first and second derivatives, against mpmath."""

from functools import partial

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import symopt
from symopt.ir.functions import FUNCTIONS, compute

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
    "digamma": (mp.digamma, WIDE + POSITIVE),
    "normal_cdf": (mp.ncdf, WIDE[:4]),
    "log_normal_cdf": (lambda x: mp.log(mp.ncdf(x)), [-1e4, -40, *WIDE[:4], 8]),
    "erfcx": (lambda x: mp.exp(x * x) * mp.erfc(x), [-3, *WIDE[1:], 1e6]),
    "sinc": (mp.sinc, [*WIDE, 0, 1e-9, 0.999, 1.001]),
    "lambertw": (mp.lambertw, [-0.36, -0.25, -0.1, 0, 1e-12, *POSITIVE, 1e15]),
    **{f"besselj{n}": (partial(mp.besselj, n), [*WIDE, 0, 1e-8, -1.01, 24.9, -25.1, 200]) for n in (0, 1)},
    **{f"besseli{n}": (partial(mp.besseli, n), [*WIDE, 0, 1e-8, 24.9, -25.1]) for n in (0, 1)},
    # Two arguments: x, and x² + 1/2
    "atan2": (mp.atan2, WIDE),
    "hypot": (mp.hypot, WIDE),
    "max": (max, WIDE),
    "min": (min, WIDE),
    "xlogy": (lambda a, b: a * mp.log(b), WIDE),
    "huber": (lambda r, d: r**2 / 2 if abs(r) <= d else d * (abs(r) - d / 2), WIDE),
}


def test_every_public_function_is_covered():
    assert {*EXACT, "voigt"} == {name for name, row in FUNCTIONS.items() if row.public}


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


def exact_voigt(x, sigma, gamma):
    z = mp.mpc(x, gamma) / (sigma * mp.sqrt(2))
    return (mp.exp(-z * z) * mp.erfc(-1j * z)).real / (sigma * mp.sqrt(2 * mp.pi))


@pytest.mark.parametrize("backend", ["numpy", "native"])
def test_voigt(backend):
    model, steps = symopt.loads("var x, s, g; minimize voigt(x, s, g)", backend=backend), np.eye(3, dtype=int)
    points = [(0.3, 1, 0.5), (0, 2, 1e-3), (-4, 0.7, 0), (7, 0.7, 3), (8.1, 0.7, 0.2), (3, 1e-5, 2), (1e5, 1, 1)]
    for point in points:
        with mp.workdps(50):
            slopes = [float(mp.diff(exact_voigt, point, tuple(a))) for a in steps]
            bends = np.array([[float(mp.diff(exact_voigt, point, tuple(a + b))) for b in steps] for a in steps])
            assert model.value(point) == pytest.approx(float(exact_voigt(*map(mp.mpf, point))), rel=1e-13, abs=0)
        assert model.gradient(point) == pytest.approx(slopes, rel=1e-10, abs=1e-13 * np.abs(slopes).max())
        assert model.hessian(point) == pytest.approx(bends, abs=1e-8 * np.abs(bends).max())
    assert model.value([1, 0, 2]) == pytest.approx(2 / (5 * np.pi), rel=1e-14)  # a Lorentzian
    assert model.value([20, 1, 0]) == pytest.approx(float(mp.npdf(20)), rel=1e-12, abs=0)  # and a Gaussian's far tail
    assert np.isnan(model.value([1, 1, -0.1]))


@pytest.mark.parametrize("name", [name for name in EXACT if FUNCTIONS[name].definition and FUNCTIONS[name].numpy])
def test_a_definition_agrees_with_scipy_over_a_sweep(name):
    x, row = np.linspace(0 if name == "digamma" else -26, 60, 4001) + 1e-3, FUNCTIONS[name]  # SciPy's reflects coarsely
    with np.errstate(all="ignore"):
        assert np.allclose(row.definition(compute, x), row.numpy(x), rtol=1e-12, atol=2e-15)


def test_lambertw_inverts_its_equation():
    w = np.concatenate([-1 + np.geomspace(1e-4, 1, 200), np.geomspace(1e-300, 700, 2000)])
    with np.errstate(all="ignore"):
        assert np.allclose(compute("lambertw", w * np.exp(w)), w, rtol=2e-12, atol=0)
        assert compute("lambertw", -1 / np.e) == -1 and np.isnan(compute("lambertw", -0.4))
