"""The partial derivatives that the table gives by hand equal sympy's, and are there only because sympy's fail."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy

from symopt.ir.functions import FUNCTIONS, compute
from symopt.ir.rules import sympy_form

# A point at which sympy's derivative, computed in doubles, is wrong; and the right partial derivatives there.
FAILURES = {
    "div": ((1e200, 1e200), (1e-200, -1e-200)),  # b² overflows
    "pow": ((0.0, 2.0), (0, 0)),  # a^b·b/a, and 0·log(0)
    "mod": ((7.0, 2.0), (1, -3)),  # sympy leaves it unevaluated
    "logaddexp": ((800.0, 800.0), (0.5, 0.5)),
    "erfcx": ((30.0,), (float(mp.diff(lambda x: mp.exp(x * x) * mp.erfc(x), 30)),)),
    "exp_excess": ((1e-20,), (1e-20,)),
    "lambertw": ((0.0,), (1,)),
    "log_half_erfc": ((30.0,), (float(mp.diff(lambda x: mp.log(mp.erfc(x)), 30)),)),
    "cbrt": ((0.0,), (math.inf,)),  # a delta function, and 0/0
    "tanh": ((20.0,), (4 * math.exp(-40),)),  # 1 − tanh² cancels
    "max": ((-math.inf, -math.inf), (1, 0)),  # a step function of a − b
    "min": ((math.inf, math.inf), (1, 0)),
    "hypot": ((3e200, 4e200), (0.6, 0.8)),
    "sigmoid": ((-800.0,), (0,)),
    "softplus": ((800.0,), (1,)),
    "xlogy": ((0.0, 0.0), (-math.inf, 0)),
}
POINTS = [(0.3, 1.7), (2.5, 0.4), (5.25, 3.1)]
STEPS = {"DiracDelta": lambda u: 0 if u else math.nan, "Heaviside": np.heaviside}


def by_sympy(name):
    symbols = sympy.symbols(f"u:{FUNCTIONS[name].arity}", real=True)
    return symbols, [sympy_form(name, None, symbols).diff(symbol) for symbol in symbols]


def by_hand(name, point):
    with np.errstate(all="ignore"):
        return [float(part) for part in FUNCTIONS[name].partials(compute, *map(np.float64, point))]


# Each derivative of these is a row. Beside each, a point where its first derivative cancels as sympy writes it.
FAMILIES = {"erfcx": 1e9, "sinc": 1e-9, "log1p_ratio": 1e-17, "stirling": 1e15}


def test_every_hand_written_partial_has_its_reason():
    written = {
        name for name, row in FUNCTIONS.items() if row.partials and not name.startswith((*FAMILIES, "voigt", "interp"))
    }
    assert set(FAILURES) - set(FAMILIES) == written


@pytest.mark.parametrize("order", range(4))
@pytest.mark.parametrize("name", FAMILIES)
def test_a_row_of_a_family_equals_sympy_s_derivative(name, order):
    row, x = f"{name}_d{order}" if order else name, sympy.Symbol("x", positive=True)
    exact = sympy.lambdify(x, sympy_form(row, None, [x]), "mpmath")
    for point in (0.05, 0.11, 0.99, 3.0, 10.5, FAMILIES[name]):
        with mp.workdps(150), np.errstate(all="ignore"):
            assert compute(row, point) == pytest.approx(float(exact(mp.mpf(point))), rel=1e-11, abs=0)


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("name", FAILURES)
def test_it_equals_sympy_s_at_ordinary_points(name, point):
    symbols, partials = by_sympy(name)
    if name == "mod":  # between its jumps, the quotient is a constant
        partials = [(symbols[0] - symbols[1] * (point[0] // point[1])).diff(symbol) for symbol in symbols]
    exact = [float(partial.subs(dict(zip(symbols, map(sympy.Rational, point)))).evalf(30)) for partial in partials]
    assert by_hand(name, point[: len(symbols)]) == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("name", FAILURES)
def test_sympy_s_fails_in_doubles_where_it_does_not(name):
    (point, right), (symbols, partials) = FAILURES[name], by_sympy(name)
    assert by_hand(name, point) == pytest.approx(right, rel=1e-12, abs=0)
    if not any(partial.has(sympy.Derivative) for partial in partials):
        with np.errstate(all="ignore"):
            theirs = sympy.lambdify(symbols, partials, [STEPS, "scipy", "numpy"])(*map(np.float64, point))
        assert theirs != pytest.approx(right, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", [name for name, row in FUNCTIONS.items() if row.is_step and name != "frozen"])
def test_a_step_function_is_level_between_its_jumps(name):
    for point in np.array(POINTS)[:, : FUNCTIONS[name].arity]:
        assert compute(name, *point) == compute(name, *(point * 1.001))
