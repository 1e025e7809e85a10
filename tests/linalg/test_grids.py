"""Stencils, multigrid and the compiled loops, against scipy.sparse and LAPACK."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import eigsh, spsolve

import symopt
from symopt.engines.multigrid_cg import MultigridSolver
from symopt.linalg import Banded, Sparse
from symopt.linalg.banded import _from_both_ends
from symopt.linalg.eigen import irregular
from symopt.linalg.multigrid import multigrid_for
from symopt.linalg.norms import length
from symopt.linalg.stencil import Stencil

GRIDS = {
    "plane": "var u[1..100, 1..91]\n"
    "minimize sum((2 + sin(i*j))*(u[i,j] - u[i-1,j])^2 + (u[i,j] - u[i,j-1])^2 for i in 2..100, j in 2..91)"
    " + 1e-4*sum(u^2)",
    "fixed, after a scalar": "var c, u[0..100, 0..100]\n"
    "fix u[i, 0] = 1 for i in 0..100; fix u[0, j] = 1 for j in 1..100\n"
    "minimize c^2 + sum(sqrt(1 + (u[i,j] - u[i-1,j])^2 + (u[i,j] - u[i,j-1])^2) for i in 1..100, j in 1..100)",
    "cube": "var u[1..20, 1..21, 1..22]; minimize 1e-3*sum(u^2) + sum((u[i,j,k] - u[i-1,j,k])^2"
    " + (u[i,j,k] - u[i,j-1,k])^2 + (u[i,j,k] - u[i,j,k-1])^2 for i in 2..20, j in 2..21, k in 2..22)",
    "two fields": "var u[1..70, 1..70, 1..2]; minimize 1e-4*sum(u^2) + sum((u[i,j,k] - u[i-1,j,k])^2"
    " + (u[i,j,k] - u[i,j-1,k])^2 for i in 2..70, j in 2..70, k in 1..2)",
}


def hessian_of(name):
    model = symopt.loads(GRIDS[name])
    return model._compiled.objective.hessian(0.1 * np.sin(np.arange(model.n)))


@pytest.mark.parametrize("name", GRIDS)
def test_a_stencil_is_the_matrix_that_it_lists(name):
    whole = hessian_of(name)
    keep = np.cos(np.arange(whole.n) ** 2.0) > -0.8
    assert isinstance(whole, Stencil)
    for matrix, listed in ((whole, whole.exported()), (whole.restricted(keep), whole.exported()[keep][:, keep])):
        v = irregular(matrix.n)
        assert np.allclose(matrix.dot(v), listed @ v) and np.array_equal(matrix.diagonal(), listed.diagonal())
        assert np.allclose(matrix.absolute_sums(), abs(listed).sum(axis=1)) and np.isclose(matrix.total(), listed.sum())
        assert np.allclose(matrix.factor(0.5)(v), spsolve((listed + 0.5 * sparse.eye_array(len(v))).tocsc(), v))


@pytest.mark.parametrize("is_listed", [False, True])
@pytest.mark.parametrize("name", GRIDS)
def test_multigrid_is_galerkin_and_symmetric_and_takes_few_steps(name, is_listed):
    matrix = Sparse.from_scipy(hessian_of(name).exported()) if is_listed else hessian_of(name)
    grid, listed = multigrid_for(matrix), matrix.exported()
    aggregates, coarse = grid.matrix.coarsened()
    spreading = sparse.csr_array(
        (np.ones(len(aggregates)), (np.arange(len(aggregates)), aggregates)), (len(aggregates), coarse.n)
    )
    assert abs(coarse.exported() - spreading.T @ grid.matrix.exported() @ spreading).max() < 1e-11
    a, b = (grid.embedded(v) for v in irregular(2 * matrix.n).reshape(2, -1))
    assert np.isclose(a @ grid.cycle(b), b @ grid.cycle(a), rtol=1e-9)
    b, most = irregular(matrix.n), 400 if is_listed and name == "two fields" else 80
    x = MultigridSolver(grid, matrix.diagonal(), most)(b, 1e-10)
    assert np.linalg.norm(listed @ x - b) < 1e-8 * np.linalg.norm(b)


@pytest.mark.parametrize("name", ["plane", "cube"])
@pytest.mark.parametrize("excess", [-1e-2, -1e-6, -1e-9, 1e-2])
def test_a_solve_proves_definiteness_only_where_it_holds(name, excess):
    listed = hessian_of(name).exported()
    lowest = eigsh(listed.tocsc(), 1, sigma=0, return_eigenvectors=False, v0=np.ones(listed.shape[0]))[0]
    matrix = Sparse.from_scipy(listed - lowest * (1 - excess) * sparse.eye_array(listed.shape[0]))
    weights, grid = matrix.diagonal(), multigrid_for(matrix)
    proof = (
        np.nan if grid is None else MultigridSolver(grid, weights, 300).as_proof(np.sqrt(weights) * irregular(matrix.n))
    )
    assert np.isfinite(proof).all() == (excess > 0)


def test_no_multigrid_where_the_diagonal_dominates():
    assert multigrid_for(Sparse.from_scipy(hessian_of("plane").exported() + 2 * sparse.eye_array(9100))) is None


CUBE = """param m = 24; var u[0..m, 0..m, 0..m] = 0
fix u[i, j, k] = 0 for i in 0..m, j in 0..m, k in 0..m if min(i, j, k) == 0 or max(i, j, k) == m
minimize sum((u[i,j,k] - u[i-1,j,k])^2 + (u[i,j,k] - u[i,j-1,k])^2 + (u[i,j,k] - u[i,j,k-1])^2
    for i in 1..m, j in 1..m, k in 1..m) + """
LOWEST = 12 * np.sin(np.pi / 48) ** 2  # of the grid's Laplacian


def test_a_cube_is_solved_to_its_closed_form_and_certified():
    result = symopt.loads(
        CUBE + "sum(-2*u[i,j,k]*sin(pi*i/m)*sin(pi*j/m)*sin(pi*k/m) for i in 0..m, j in 0..m, k in 0..m)"
    ).solve()
    assert result.status == "optimal" and result["u"][12, 12, 12] == pytest.approx(1 / LOWEST, rel=1e-12)


@pytest.mark.parametrize("load", [0.999, 1.001])
def test_a_cube_buckles_just_when_its_lowest_mode_does(load):
    result = symopt.loads(CUBE + f"sum(u^4 - {load * LOWEST}*u^2)").solve()
    assert result.success and (result.fun < 0) == (load > 1)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(3, 40), st.floats(0.5, 3), st.integers(0, 2**32 - 1))
def test_tridiagonal_factors_from_both_ends(n, level, seed):
    rng = np.random.default_rng(seed)
    diagonal, beside, b = level + rng.uniform(-0.6, 0.6, n), np.append(rng.uniform(-1, 1, n - 1), 0), rng.normal(size=n)
    whole, solve = Banded(np.array([diagonal, beside])).dense(), _from_both_ends(diagonal, beside)
    assert (solve is not None) == (np.linalg.eigvalsh(whole)[0] > 0)
    assert solve is None or np.allclose(whole @ solve(b), b)


@pytest.mark.parametrize("place", range(7))
def test_a_tridiagonal_matrix_with_a_nan_has_no_factors(place):
    assert _from_both_ends(np.where(np.arange(7) == place, np.nan, 3.0), np.ones(7)) is None


def test_the_length_of_a_long_vector():
    v, weights = irregular(300_003), np.linspace(1, 2, 600_006)[::2]
    assert length(v, weights) == pytest.approx(np.sqrt(np.sum(weights * v * v)), rel=1e-13)
