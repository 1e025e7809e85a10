"""Reports of hand-made solutions, so that they do not depend on what the engines do."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symopt
from symopt import Status
from symopt.batch.minima import Basin
from symopt.engines.outcome import Outcome
from symopt.engines.state import Point
from symopt.report.numbers import with_error
from symopt.result import result_of

STORED = Path(__file__).parent / "stored"
LINE = "param t = [11, 12, 13, 14, 15], y = {}\nvar a, b\nminimize sum((y - a - b*t)^2)"


def point(model, x):
    return Point(x := np.array(x, float), *model._compiled.objective.value_and_gradient(x))


def result_at(text, x, status=Status.OPTIMAL, warnings=(), minima=None):
    model = symopt.loads(text)
    outcome = Outcome(point(model, x), status, "The engine's own words.", stops_short=True)
    outcome = outcome._replace(method="newton", nit=7, nfev=9, njev=8, nhev=1, seconds=0.0123, warnings=warnings)
    basins = minima and [Basin(point(model, x), status, count) for x, count in minima]
    return result_of(model._compiled, outcome, basins)


CASES = {
    **{status.value: ("var x, y\nminimize x^2 + y^4", [0.5, -0.0], status) for status in Status},
    "fit": (LINE.format([1, 3, 2, 5, 4]), [-7.4, 0.8]),
    "exact_fit": (LINE.format([1, 2, 3, 4, 5]), [-10, 1]),
    "maximum_on_bounds": (
        "var a in [0, 1], b in [0, 1], c = 4\nfix c\nmaximize a - b + c",
        [1, 0],
        Status.OPTIMAL,
        ("Careful.",),
    ),
    "long_array": ("var u[0..9, 1..100] in [0, inf]\nfix u[0, 1] = 2\nminimize sum(u)", np.arange(999) // 2),
    "many_starts": ("var x\nminimize (x^2 - 1)^2 + x/4", [-1], Status.OPTIMAL, (), [([-1], 3), ([1], 7)]),
}


@pytest.mark.parametrize("name", CASES)
def test_stored_report(name):
    assert str(result_at(*CASES[name])) + "\n" == (STORED / f"{name}.txt").read_text(encoding="utf-8")


def test_thousands_of_scalars_are_cut_short():
    names = [f"x{k}" for k in range(500)]
    report = str(result_at(f"var {', '.join(names)}\nminimize {' + '.join(names)}", np.zeros(500)))
    assert "... and 420 more variables" in report and len(report.splitlines()) < 100


def test_an_energy_that_is_a_sum_of_squares_is_not_reported_as_a_fit():
    text = "var u[0..4] in [0, inf]\nfix u[0] = 0\nfix u[4] = 1\nminimize sum((u[i] - u[i-1])^2 for i in 1..4)"
    assert "±" not in str(result_at(text, [0.25, 0.5, 0.75]))


def test_the_result_of_a_python_function_has_a_report():
    assert "x[1]" in str(symopt.minimize(lambda x: (x @ x, 2 * x), [1.0, 2.0], jac=True))


def test_html_has_a_table_and_keeps_text_as_text():
    html = result_at(*CASES["fit"], warnings=("<script>$x$</script>",))._repr_html_()
    assert '<td style="text-align:left">0.80 ± 0.35</td>' in html
    assert "&lt;script&gt;" in html and "<script>" not in html


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (2.515005, 0.0191, "2.515 ± 0.019"),
        (238.94, 2.707, "238.9 ± 2.7"),
        (12345.6, 234.0, "12350 ± 230"),
        (1.0, 0.0996, "1.00 ± 0.10"),
        (-0.0001, 0.5, "0.00 ± 0.50"),
        (5.50156e-6, 7.27e-8, "(5.502 ± 0.073)e-06"),
        (3e8, 2e9, "(0.3 ± 2.0)e+09"),
        (2.5, float("nan"), "2.5"),
        (2.5, 0.0, "2.5"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, shown):
    assert with_error(value, error) == shown


@given(st.floats(-1e300, 1e300), st.floats(1e-300, 1e300))
def test_rounding_loses_no_more_than_a_small_part_of_the_error(value, error):
    pair, _, exponent = with_error(value, error).lstrip("(").partition(")")
    assert abs(float(pair.split(" ± ")[0] + exponent) - value) <= 0.051 * error + 1e-15 * abs(value)
