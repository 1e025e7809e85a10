"""Problems that mislead constrained solvers, each with an answer in closed form."""

import math
import re

import numpy as np
import pytest

import symopt

DISC = "var x, y; minimize x + 2*y; subject to "
ROOT5 = math.sqrt(5)
# The text, with @ for "; subject to", and the optimum.
SOLVED = {
    "repeated rows": ("var x, y; minimize x^2 + y^2 @ x + y == 2 @ x + y == 2 @ 3*x + 3*y == 6", 2),
    "dependent rows": ("var x, y, z; minimize x^2 + y^2 + z^2 @ x + y == 1 @ y + z == 1 @ x + 2*y + z == 2", 2 / 3),
    "more equations than unknowns": ("var x, y; minimize x*y @ x + y == 3 @ x - y == 1 @ x^2 + y^2 == 5 @ x^3 == 8", 2),
    "an equation as two inequalities": ("var x, y; minimize x + y @ x^2 + y^2 <= 2 @ x^2 + y^2 >= 2", -2),
    "a simplex of one point": ("var w[1..4] in [0.25, 1]; minimize sum(i*w[i] for i in 1..4) @ sum(w) <= 1", 2.5),
    "complementarity": ("var x in [0, inf], y in [0, inf]; minimize (x - 1)^2 + (y - 2)^2 @ x*y == 0", 1),
    "start at the maximum": ("var x = 0, y = 1; minimize y @ x^2 + y^2 == 1", -1),
    "start at a saddle": ("var x, y = 1, z; minimize x^2 + 2*y^2 + 3*z^2 @ x^2 + y^2 + z^2 == 1", 1),
    "start where the slope is 0": ("var x, y; minimize x^2 + 2*y^2 @ x^2 + y^2 == 4", 4),
    "a symmetric start": ("var x, y; minimize x*y @ x^2 + y^2 <= 2", -1),
    "an inflection": ("var x, y; minimize y @ y == x^3 @ x + y >= -2", -1),
    "a degenerate vertex": ("var x, y; maximize x + y @ x + 2*y <= 3 @ 2*x + y <= 3 @ x + y <= 2 @ x*y <= 1", 2),
    "a weakly active row": ("var x, y; minimize (x - 1)^2 + (y - 1)^2 @ x + y <= 2", 0),
    "Maratos": ("var x = 0.8, y = 0.6; minimize 2*(x^2 + y^2 - 1) - x @ x^2 + y^2 == 1", -1),
    "Wächter and Biegler": (
        "var x = -2, s in [0, inf] = 3, t in [0, inf] = 1; minimize x @ x^2 - s == 1 @ x - t == 0.5",
        1,
    ),
    "entropy from a corner": ("var p[1..5] in [0, 1]; maximize -sum(xlogy(p, p)) @ sum(p) == 1", math.log(5)),
    "only a row keeps the domain": ("var x[1..4]; maximize sum(log(x)) @ sum(x) == 4", 0),
    "a root on its bound": (
        "var x in [0, 1], y in [0, 1]; minimize sqrt(x) + 2*sqrt(y) @ x + y/4 >= 0.5",
        math.sqrt(0.5),
    ),
    "timestamps": ("var x, y, z; minimize z @ x >= 1.7e9 @ y >= x + 60 @ z >= y + 60 @ z <= x + 121", 1.7e9 + 120),
    "a huge offset": ("var x, y; minimize 1e9 + x + y @ x^2 + y^2 <= 2", 1e9 - 2),
    "a limit that looks infinite": ("var x in [0, inf], y in [0, inf]; maximize x + 2*y @ 6e23*(x + y) <= 1.2e24", 4),
    "1e20 for infinity": ("var x, y; minimize x^2 + y^2 @ 2 <= x + y <= 1e20", 2),
    "only bounds in disguise": ("var x, y; minimize (x - 3)^2 + y^2 @ 2*x <= 2 @ 1 - y <= -1", 8),
    "least absolute values": ("var x[1..3]; minimize sum(abs(x)) @ x[1] + 2*x[2] + 3*x[3] == 6", 2),
    "minimax": ("var x, y; minimize max(x, y, 1 - x - y) @ x - y >= 0.3", 1.3 / 3),
    "an absolute value in a row": ("var x, y; minimize (x - 2)^2 + (y - 0.5)^2 @ abs(x) + abs(y) <= 1", 1.25),
    "a concave use of abs": ("var x = 0.1, y; minimize x^2 + y^2 @ abs(x) >= 1 + y^2", 1),
    "a smooth norm": ("var x[1..3]; minimize sum(x) @ norm(x) <= 1", -math.sqrt(3)),
    "every variable fixed": ("var x = 1; fix x; minimize x @ x <= 2", 1),
    "a row with no variable": ("var x; minimize (x - 1)^2 @ 1 <= 2", 0),
    "an empty family": ("var x[1..1]; minimize (x[1] - 1)^2 @ x[i] <= x[i+1] for i in 1..0", 0),
}
# No multipliers exist at the first two, and no gradient at the others.
NEARLY = {
    "a cusp": ("var x = -2, y in [0, inf] = 0; minimize (x - 2)^2 + y^2 @ y <= (1 - x)^3", 1),
    "discs that touch": ("var x, y; minimize y @ (x - 1)^2 + y^2 <= 1 @ (x + 1)^2 + y^2 <= 1", 0),
    "the tip of a cone": ("var x, y; minimize 3*hypot(x - 1, y - 2) + x @ x + y <= 10", 1),
    "a group that is 0": (
        "var x[1..2], y[1..2]; minimize sum((x - [3, 4])^2 + (y - 0.1)^2) @ norm(x) + norm(y) <= 1",
        16.02,
    ),
}


def solve(text, **options):
    return symopt.loads(text.replace(" @ ", "; subject to ")).solve(**options)


@pytest.mark.parametrize("name", SOLVED)
def test_the_optimum_is_exact(name):
    text, optimum = SOLVED[name]
    result = solve(text)
    assert result.success, result.message
    assert result.fun == pytest.approx(optimum, rel=1e-12, abs=1e-12)
    assert result.violation <= 1e-12 * max(
        1, *(np.abs(values).max(initial=0) for values in result.constraints.values())
    )


@pytest.mark.parametrize("name", NEARLY)
def test_a_degenerate_optimum_is_found(name):
    text, optimum = NEARLY[name]
    result = solve(text)
    assert result.success, result.message
    assert result.fun == pytest.approx(optimum, abs=1e-4) and result.violation < 1e-9


@pytest.mark.parametrize("factor", [1e-12, 1e-5, 1e7, 1e14])
def test_no_scaling_of_a_row_or_of_the_objective_matters(factor):
    row = solve(f"{DISC} {factor}*(x^2 + y^2) <= {factor}")
    objective = solve(f"var x, y; minimize {factor}*(x + 2*y) @ x^2 + y^2 <= 1")
    for result, multiplier in ((row, -ROOT5 / 2 / factor), (objective, -ROOT5 / 2 * factor)):
        assert result.status == "optimal"
        np.testing.assert_allclose([*result.x, result.multipliers["c1"]], [-1 / ROOT5, -2 / ROOT5, multiplier], 1e-11)


@pytest.mark.parametrize("unit", [1e-12, 1e-7, 1e6, 1e12])
def test_variables_in_any_unit_need_no_start(unit):
    disc = solve(f"{DISC} x^2 + y^2 <= {unit}^2")
    linear = solve(f"var x in [0, inf], y in [0, inf]; maximize x + 2*y @ x + y <= {unit} @ y - x <= {unit}/2")
    assert disc.success and linear.success
    np.testing.assert_allclose([disc.fun / unit, linear.fun / unit], [-ROOT5, 1.75], rtol=1e-9)
    assert solve(f"var x, y; minimize x^2 + y^2 @ x + y <= {unit} @ x + y >= 2*{unit}").status == "infeasible"


@pytest.mark.parametrize("spacing", [5, 20, 60])
def test_trace_amounts_keep_their_digits(spacing):
    result = solve(f"var p[1..5] in [0, 1]; minimize sum(p[i]*({spacing}*i + log(p[i])) for i in 1..5) @ sum(p) == 1")
    boltzmann = np.exp(-spacing * np.arange(5.0))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, boltzmann / boltzmann.sum(), rtol=1e-9)


@pytest.mark.parametrize("name", ["a cusp", "discs that touch"])
def test_without_multipliers_the_message_bounds_the_error(name):
    text, optimum = NEARLY[name]
    result = solve(text)
    stated = re.search(r"may be off by (\S+)\.", result.message)
    assert abs(result.fun - optimum) <= (2 * float(stated[1]) if stated else 1e-9)


def test_points_that_start_together_are_spread_over_the_sphere():
    """Six end as an octahedron. While two coincide, no straight probe finds the way down."""
    result = solve(
        "var p[1..6, 1..3], z; minimize z @ sum(p[i,k]^2 for k in 1..3) == 1 for i in 1..6"
        " @ sum(p[i,k]*p[j,k] for k in 1..3) <= z for i in 1..6, j in i+1..6"
    )
    assert result.success and result.fun == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("width", [1e-1, 1e-2, 1e-3])
def test_the_filter_does_not_cycle_around_a_sharp_corner(width):
    text = f"var x, y; minimize (x - 4)^2 + (y - 0.2)^2 @ hypot(x, {width}) + hypot(y, {width}) <= 1"
    assert solve(text, method="interior-point").fun == pytest.approx(solve(text, method="augmented-lagrangian").fun)


@pytest.mark.parametrize(
    ("text", "named", "spared", "is_proved"),
    [
        ("var x, y, z; minimize z^2 @ a: x + y >= 3 @ b: x + y <= 1 @ c: x - z <= 5", "ab", "c", True),
        ("var x, y, z; minimize x @ a: x <= y @ b: y <= z @ c: z <= x - 1 @ d: x + z == 7", "abc", "d", True),
        ("var x, y; minimize x @ a: x^2 + y^2 <= 1 @ b: x + y >= 2 @ c: x - y <= 4", "ab", "c", True),
        ("var x, y; minimize y^2 @ a: x >= 2 @ b: x <= 1 @ c: x + y == 0", "ab", "c", True),
        ("var x, y @ a: x + y == 1 @ b: x - y == 0 @ c: 2*x == 5", "abc", "", True),
        ("var x, y; minimize x^2 + y^2 @ a: sin(x) + cos(y) == 3 @ b: x - y <= 9", "a", "b", False),
        ("var x, y; minimize x + 2*y @ a: x + y >= 1e8 + 5 @ b: x <= 6e7 @ c: y <= 4e7", "abc", "", True),
        ("var x, y, z; minimize z @ a: x >= 1.7e9 @ b: y >= x + 60 @ c: z >= y + 60 @ d: z <= x + 9", "bcd", "a", True),
        ("var x in [1, 1]; minimize x @ a: x^2 >= 2", "a", "", True),
    ],
)
def test_a_conflict_is_named(text, named, spared, is_proved):
    result = solve(text.replace("@ ", "@ row_"))
    assert result.status == "infeasible" and not result.success and result.violation > 0.1
    assert all(f"row_{name}" in result.message for name in named)
    assert not any(f"row_{name}" in result.message for name in spared)
    assert ("only local" not in result.message) == is_proved


def test_a_conflict_with_bounds_names_them():
    message = solve("var w[1..3] in [0, 0.3], v; minimize v^2 @ budget: sum(w) == 1 @ v >= w[1]").message
    assert "budget cannot hold within the bounds of w[1], w[2] and w[3]" in message


@pytest.mark.parametrize(
    "text",
    [
        "var x, y; minimize -x @ x - y <= 1",
        "var x in [0, inf], y; minimize y @ x*y >= 1",
        "var x, y; minimize exp(-x) @ x == y",
        "var x, y, z; minimize x*y @ x + y == z @ z^2 <= 1",
        "var x, y; maximize x @ y - x^2 >= 0 @ y - x^2 <= 2",  # the restoration begins with its slacks met
        "var x, y, z; minimize (x + 2*y - z)^2 - x @ x + y + z == 2",
    ],
)
def test_a_problem_with_no_minimum_is_unbounded(text):
    assert solve(text).status == "unbounded"


@pytest.mark.parametrize(
    ("text", "status", "is_global"),
    [
        (f"{DISC} x^2 + y^2 <= 1", "optimal", True),
        ("var x, y; maximize log(1 + x) + log(1 + y) @ x + y <= 1", "optimal", True),
        ("var x, y; minimize x + y @ x + y >= 1", "stationary", True),
        ("var x, y; minimize exp(x) - x + (y - x)^2", "optimal", True),
        ("var x in [1, 2], y; minimize (x + y)^2", "stationary", True),
        ("var x = 1; minimize x^4 - x^2", "optimal", False),
        ("var x = 2, y; minimize (x - 0.5)^2 + y^2 @ x^2 + y^2 >= 1", "optimal", False),
        ("var x = 1, y; minimize x^4 - x^2 + y^2 @ x + y <= 5", "optimal", False),
        ("var x = 1, y; minimize x^2 + y^2 @ x^2 + y^2 >= 1", "stationary", False),
    ],
)
def test_the_verdict_claims_what_it_can_show(text, status, is_global):
    result = solve(text)
    assert (result.status, "global" in result.message) == (status, is_global)


def test_a_system_is_solved_and_says_whether_it_is_determined():
    point, curve = solve("var x = 1, y @ x^2 + y^2 == 25 @ x*y == 12"), solve("var x = 1, y @ x^2 + y^2 == 25")
    assert (point.status, point.fun, curve.status) == ("optimal", 0, "stationary")
    assert sorted(np.abs(point.x)) == pytest.approx([3, 4], rel=1e-14) and curve.violation < 1e-13


def test_rows_whose_slopes_vanish_at_the_solution_are_no_conflict():
    powers = "(sum(x[i]^k for i in 1..8) - sum((i/8)^k for i in 1..8))^2 == 0 for k in 1..8"
    result = solve(f"var x[i in 1..8] = (i - 1)/8 @ {powers} @ x[i] >= x[i-1] for i in 2..8")
    assert result.success and result.violation < 1e-8


def test_a_dense_row_and_a_dense_column_leave_the_problem_sparse():
    """As a dense matrix, this would take 13 GB."""
    n = 20_000
    result = solve(f"var x[1..{n}], t; minimize t + sum(x^2) @ sum(x) == {n} @ x <= t")
    assert result.success and result.fun == pytest.approx(n + 1, rel=1e-12)


def test_a_hessian_too_large_to_store():
    text = (
        "var x[1..400, 1..400]; minimize sum((x - 2)^2) + sum(cosh(mean(x[i,j] for j in 1..400) - 1) for i in 1..400)"
        " @ mean(x) <= 1"
    )
    result = solve(text)
    assert (result.status, result.method) == ("stationary", "augmented-lagrangian")
    assert result.fun == pytest.approx(160_400, rel=1e-8)
