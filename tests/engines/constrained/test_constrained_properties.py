"""Seeded problems whose solutions are planted, or are checked by SciPy or by solving again."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import symopt

SEEDS = st.integers(0, 2**32)
METHODS = ["auto", "interior-point", "interior-point(barrier=monotone)", "augmented-lagrangian"]
CURVED = """
param A = [[0]], centre = [0], limit = [0], low = [0], total = 4
var x[i in 1..5] in [low[i], 3]
{} (sum(cosh(x - centre)) + (x[1]*x[2])^2/10)
subject to faces: A @ x <= limit
subject to ball: 0.5 <= sum(x^2) <= total
subject to curve: x[1] + sin(x[2]) == x[3] + limit[1]/4
"""


@functools.cache
def compiled(text, **shapes):
    return symopt.loads(text, {name: np.ones(shape) for name, shape in shapes.items()})


@pytest.mark.parametrize("sense", ["minimize", "maximize -"])
@settings(max_examples=15)
@given(seed=SEEDS)
def test_a_multiplier_is_the_slope_of_the_optimum_by_its_limit(sense, seed):
    random = np.random.default_rng(seed)
    params = {"A": random.normal(size=(3, 5)), "centre": 2 * random.normal(size=5), "total": 4.0}
    params |= {"limit": random.uniform(0.5, 1, 3), "low": -random.uniform(0.5, 2, 5)}
    model = compiled(CURVED.format(sense), A=(3, 5), centre=5, limit=3, low=5).with_params(**params)
    result = model.solve()
    assert result.status == "optimal"
    found = result.multipliers
    changes = {name: random.normal(size=np.shape(params[name])) for name in ("limit", "low", "total")}
    expected = found["faces"] @ changes["limit"] + found["curve"] * changes["limit"][0] / 4
    expected += (found["x"] * (result.x < 3)) @ changes["low"]
    expected += found["ball"] * changes["total"] * (result.constraints["ball"] > 1)
    moved = ({name: params[name] + step * change for name, change in changes.items()} for step in (1e-6, -1e-6))
    ahead, behind = (model.with_params(**part).solve(x0=result.x).fun for part in moved)
    assert (ahead - behind) / 2e-6 == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=10)
@given(seed=SEEDS)
def test_a_planted_solution_is_found_exactly_whatever_the_rows_scales(method, seed):
    """Half of the rows are active, and each is there twice."""
    random = np.random.default_rng(seed)
    x, rows, is_active = random.normal(size=8), random.normal(size=(10, 8)), np.arange(10) < 5
    pull = np.sinh(x) + random.uniform(0.1, 2, 5) @ rows[:5]
    scales = 10 ** random.uniform(-6, 6, 20)
    rows, room = np.vstack([rows, rows]) * scales[:, None], np.tile(~is_active, 2) * scales
    text = "param A, b, c; var x[1..8]; minimize sum(cosh(x)) - dot(c, x); subject to A @ x <= b"
    result = compiled(text, A=(20, 8), b=20, c=8).with_params(A=rows, b=rows @ x + room, c=pull).solve(method=method)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, x, atol=1e-11)
    assert (result.multipliers["c1"] <= 0).all() and not result.multipliers["c1"][room > 0].any()


@settings(max_examples=40)
@given(seed=SEEDS)
def test_linear_programs_end_as_highs_says(seed):
    random = np.random.default_rng(seed)
    rows, limits, costs = (random.integers(-3, 4, shape).astype(float) for shape in ((5, 4), 5, 4))
    text = "param A, b, c; var x[1..4] in [0, inf]; minimize dot(c, x); subject to A @ x <= b"
    result = compiled(text, A=(5, 4), b=5, c=4).with_params(A=rows, b=limits, c=costs).solve()
    known = linprog(costs, rows, limits)
    if known.success:
        assert result.success and result.fun == pytest.approx(known.fun, abs=1e-10)
    else:
        assert result.status == ("unbounded" if linprog(0 * costs, rows, limits).success else "infeasible")


@settings(max_examples=15)
@given(seed=SEEDS)
def test_from_any_eigenvector_the_least_eigenvalue_is_found(seed):
    random = np.random.default_rng(seed)
    matrix = (half := random.normal(size=(6, 6))) + half.T
    values, vectors = np.linalg.eigh(matrix)
    model = compiled("param A; var x[1..6]; minimize dot(x, A @ x); subject to sum(x^2) == 1", A=(6, 6))
    result = model.with_params(A=matrix).solve(x0=vectors[:, random.integers(1, 6)])
    assert result.status == "optimal"
    assert [result.fun, result.multipliers["c1"]] == pytest.approx([values[0]] * 2, rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=5)
@given(seed=SEEDS)
def test_no_function_is_called_outside_the_bounds(method, seed):
    random, seen = np.random.default_rng(seed), []
    centre = 2 * random.normal(size=4)

    def objective(x):
        seen.append(x.copy())
        return np.cosh(x - centre).sum(), np.sinh(x - centre)

    def row(x):
        seen.append(x.copy())
        return x @ x - 1.5

    options = {"bounds": [(0, 1)] * 4, "constraints": {"type": "eq", "fun": row}, "method": method}
    assert symopt.minimize(objective, random.random(4), jac=True, **options).success
    assert np.min(seen) >= 0 and np.max(seen) <= 1
