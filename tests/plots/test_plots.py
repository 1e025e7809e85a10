import io
import math

import numpy as np
import pytest

import symopt
from symopt import ModelError, plots

Figure = pytest.importorskip("matplotlib.figure").Figure
T = np.linspace(1, 4, 12)
Y = 3 * np.exp(-T / 2) + 0.01 * np.cos(7 * T)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def valley():
    return symopt.minimize("10*(y - x^2)^2 + (x - 1)^2", {"x": -1.2, "y": 1}, method="bfgs", trace=True)


def test_convergence_shows_the_trace(ax, valley):
    plots.convergence(valley, ax=ax)
    assert list(ax.lines[0].get_ydata()) == [row.gradient_norm for row in valley.trace] and ax.get_yscale() == "log"
    assert plots.convergence(valley, measure="objective", ax=ax).lines[1].get_ydata()[0] == pytest.approx(6.776)


def test_labels_stay_text(ax, valley):
    plots.convergence({r"$\nonsense$": valley, "_hidden": valley}, ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")
    assert [text.get_text().strip() for text in ax.get_legend().texts] == [r"\$\nonsense\$", "_hidden"]


def test_the_path_lies_over_true_contours(ax, valley):
    plots.path(valley, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [row.x for row in valley.trace])
    contours = ax.collections[0]
    x, y = contours.get_paths()[-1].vertices.T
    np.testing.assert_allclose(10 * (y - x**2) ** 2 + (x - 1) ** 2, contours.levels[-1], rtol=1e-2)


@pytest.mark.parametrize(
    "objective",
    [
        "minimize sum((y - a*exp(-k*t))^2)",
        "minimize sum(((a*exp(-k*t[i]) - y[i])/(1 + y[i]))^2 for i in 1..12)",
        "let r = y - a*exp(-k*t)\nminimize mean(t*r^2) + 1e-9*a^2",
        "maximize -norm(a*exp(-k*t) - y)",
    ],
)
def test_a_fit_shows_data_curve_and_residuals(ax, objective):
    result = symopt.loads(f"param t, y\nvar a = 1, k = 1\n{objective}", {"t": T, "y": Y}).solve()
    data, curve = plots.fit(result, ax=ax).lines
    below, (a, k) = ax.figure.axes[-1], result.x
    np.testing.assert_array_equal(data.get_xydata().T, [T, Y])
    np.testing.assert_allclose(curve.get_ydata(), a * np.exp(-k * np.linspace(1, 4, len(curve.get_ydata()))))
    np.testing.assert_allclose(below.lines[0].get_ydata(), Y - a * np.exp(-k * T))
    assert (below.get_xlabel(), ax.get_ylabel()) == ("t", "y")


def test_a_fit_with_several_inputs_is_drawn_by_row(ax):
    matrix = np.c_[T, T**2]
    result = symopt.minimize("sum((A @ w - y)^2)", {"w": [0, 0]}, params={"A": matrix, "y": Y})
    np.testing.assert_allclose(plots.fit(result, ax=ax).lines[1].get_xydata().T, [np.arange(1, 13), matrix @ result.x])


def test_a_line_search_shows_armijo_s_line(ax):
    result = symopt.minimize("x^2 + 4*y^2", {"x": 2, "y": 1}, method="steepest", linesearch="exact", trace=True)
    phi, armijo, tangent, taken = plots.line_search(result, sigma=0.25, ax=ax).lines
    steps = phi.get_xdata()
    np.testing.assert_allclose(phi.get_ydata(), (2 - 4 * steps) ** 2 + 4 * (1 - 8 * steps) ** 2)
    np.testing.assert_allclose([armijo.get_ydata(), tangent.get_ydata()], [8 - 20 * steps, 8 - 80 * steps], atol=1e-12)
    assert taken.get_xdata()[0] == pytest.approx(80 / 544)


def test_the_profile_counts_failures_against_a_method(ax):
    first, second = plots.profile({"a": [1, 4, math.inf, math.inf], "b": [2, 1, 5, math.nan]}, ax=ax).lines
    assert first.get_xydata().tolist() == [[1, 0.25], [4, 0.5], [8, 0.5]]
    assert second.get_xydata().tolist() == [[1, 0.5], [2, 0.75], [8, 0.75]]


def test_a_vector_is_drawn_against_its_own_subscripts(ax):
    result = symopt.loads("var u[i in 0..2] in [i, inf]\nminimize sum((u - 1)^2)").solve()
    values, bound = plots.variables(result, ax=ax).lines
    np.testing.assert_allclose(
        [values.get_xdata(), values.get_ydata(), bound.get_ydata()], [[0, 1, 2], [1, 1, 2], [0, 1, 2]]
    )


def test_a_plot_that_cannot_be_drawn_says_why(ax, valley):
    untraced = symopt.minimize("x^2")
    for draw, words in [
        (lambda: plots.convergence(untraced, ax=ax), "trace=True"),
        (lambda: plots.path(untraced, ax=ax), "two unknowns"),
        (lambda: plots.fit(valley, ax=ax), "least-squares fit"),
        (lambda: plots.line_search(valley, 999, ax=ax), "no iteration 999"),
        (lambda: plots.variables(valley, ax=ax), "vector or a matrix"),
        (lambda: plots.profile({"a": [1], "b": [1, 2]}, ax=ax), "one positive number"),
    ]:
        with pytest.raises(ModelError, match=words):
            draw()
