import numpy as np
import pytest
from scipy import optimize, sparse

from symopt.callables.objective import CallableObjective
from symopt.engines.registry import METHODS, RULES, pairs_with
from symopt.protocol import Bounds
from tests.engines.line_search.support import DIRECTIONS, START, parabola, solve, valley

BOUNDED = [name for name in DIRECTIONS if METHODS[name].supports_bounds]
PAIRINGS = [(method, rule) for method in BOUNDED for rule in RULES if pairs_with(METHODS[method], RULES[rule])]


def fenced(residuals, jacobian, bounds):
    """A sum of squares that fails the test if it is evaluated outside the bounds."""

    def inside(function):
        def checked(x):
            assert (bounds.lower <= x).all()
            assert (x <= bounds.upper).all()
            return function(x)

        return checked

    return CallableObjective(None, bounds.lower, residuals=inside(residuals), jacobian=inside(jacobian), bounds=bounds)


def test_the_methods_that_support_bounds():
    assert set(BOUNDED) >= {"newton", "newton-fd", "newton-cg", "lbfgs", "steepest", "gauss-newton"}


@pytest.mark.parametrize(("method", "rule"), PAIRINGS)
def test_an_active_bound_is_met_exactly(method, rule):
    bounds, inner = Bounds(np.array([-2, -np.inf]), np.array([0.3, np.inf])), valley()
    result = solve(fenced(inner.residuals, inner.jacobian, bounds), START, method, rule, bounds=bounds, gtol=1e-6)
    assert result.x[0] == 0.3
    assert result.x[1] == pytest.approx(0.09, abs=1e-6)


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("seed", range(8))
def test_bounded_least_squares_agrees_with_an_active_set_solver(method, seed):
    rng = np.random.default_rng(seed)
    J, y = rng.standard_normal((25, 12)) + 0.5, 5 * rng.standard_normal(25)
    bounds = Bounds(-rng.uniform(0, 1, 12), np.where(rng.random(12) < 0.3, np.inf, rng.uniform(0, 1, 12)))
    expected = optimize.lsq_linear(J, y, (bounds.lower, bounds.upper), method="bvls", tol=1e-14)
    start = bounds.project(rng.standard_normal(12))
    result = solve(fenced(lambda x: J @ x - y, lambda x: J, bounds), start, method, bounds=bounds)
    assert result.x == pytest.approx(expected.x, abs=1e-7)
    assert np.array_equal(result.x == bounds.lower, expected.active_mask < 0)
    assert np.array_equal(result.x == bounds.upper, expected.active_mask > 0)


@pytest.mark.parametrize("method", BOUNDED)
def test_equal_bounds_a_narrow_box_and_a_corner(method):
    bounds = Bounds(np.array([2.0, 0.0, -1.0]), np.array([2.0, 1e-12, 1.0]))
    objective = fenced(lambda x: x - [0, 5, -7], lambda x: np.eye(3), bounds)
    assert solve(objective, [2, 0, 0], method, bounds=bounds).x.tolist() == [2, 1e-12, -1]


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("other", [0.0, 1.0])
def test_a_start_a_hair_from_a_bound_lands_on_it(method, other):
    bounds, J = Bounds(np.zeros(2), np.full(2, np.inf)), np.array([[1.0, 0.9], [0, 0.4]])
    objective = fenced(lambda x: J @ x - [-0.1, 1], lambda x: J, bounds)
    best = (0.4 - 0.09) / 0.97
    result = solve(objective, [1e-13, best + other], method, bounds=bounds)
    assert result.x[0] == 0
    assert result.x[1] == pytest.approx(best)


def torsion(m):
    """A plate pressed against a roof, with about a third of the variables on their bounds at the solution."""
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m))
    edge = np.minimum(np.arange(1, m + 1), np.arange(m, 0, -1)) / (m + 1)
    roof = np.minimum.outer(edge, edge).ravel()
    return parabola(sparse.kronsum(line, line).tocsr(), np.full(m * m, 5 / (m + 1) ** 2)), Bounds(-roof, roof)


@pytest.mark.parametrize(
    ("method", "preconditioner", "share"),
    [("lbfgs", None, 1.25), ("lbfgs", "factor", 1.0), ("newton", None, 0.25), ("newton-cg", "jacobi", 0.25)],
)
def test_many_bounds_cost_about_as_much_as_for_lbfgsb_or_less(method, preconditioner, share):
    objective, bounds = torsion(40)
    box, options = optimize.Bounds(bounds.lower, bounds.upper), {"gtol": 1e-8, "ftol": 0}
    peer = optimize.minimize(objective.value_and_gradient, 0 * bounds.lower, jac=True, bounds=box, options=options)
    result = solve(objective, 0 * bounds.lower, method, None, preconditioner, bounds=bounds)
    assert result.f == pytest.approx(peer.fun, rel=1e-10)
    assert np.array_equal(result.x == bounds.upper, peer.x == bounds.upper)
    assert result.run.nfev <= share * peer.nfev
