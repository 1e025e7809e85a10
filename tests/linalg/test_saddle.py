"""Saddle-point matrices: their solves and their inertia, against numpy on the whole matrix."""

import numpy as np
import pytest
from scipy import sparse

import symopt
from symopt.linalg import Dense, LowRank, Sparse, as_symmetric
from symopt.linalg.assembly import Assembler
from symopt.linalg.condensed import Condensation
from symopt.linalg.indefinite import SparseFactoriser
from symopt.linalg.penalised import Penalised
from symopt.linalg.saddle import factor_saddle


def random_parts(n, m, seed, curvature):
    random = np.random.default_rng(seed)
    beside = random.normal(size=n - 7)
    hessian = sparse.diags_array([beside, curvature + random.normal(size=n), beside], offsets=[-7, 0, 7], format="csr")
    jacobian = random.normal(size=(m, n)) * (random.random((m, n)) < 2 / n) + np.eye(m, n)
    jacobian[0] = 1  # one dense row
    return hessian, sparse.csr_array(jacobian), random


@pytest.mark.parametrize("pivots", [False, True])
@pytest.mark.parametrize("curvature", [0, 10])
@pytest.mark.parametrize(("n", "m"), [(20, 8), (200, 90)])
def test_solves_and_inertia(n, m, curvature, pivots, monkeypatch):
    if pivots:
        monkeypatch.setattr(SparseFactoriser, "_without_pivoting", lambda *_: None)
    assembler = Assembler()
    for seed in range(3):  # the pattern changes, and so grows
        hessian, jacobian, random = random_parts(n, m, seed, curvature)
        free, kept, shift = random.random(n) < 0.95, random.random(m) < 0.8, random.random(n)
        dual, inside = random.choice([1e-6, 1.0], m), np.append(free, kept)
        whole = sparse.block_array([[2 * hessian, jacobian.T], [jacobian, None]]).toarray()
        part = (whole + np.diag(np.append(shift, -dual)))[np.ix_(inside, inside)]
        assembled = assembler([(2.0, as_symmetric(hessian))], jacobian)
        assert isinstance(assembled.matrix, Dense) == (n == 20)
        factors, b = factor_saddle(assembled, shift, dual, free, kept), random.normal(size=n + m)
        assert factors.excess == (np.linalg.eigvalsh(part) < 0).sum() - kept.sum()
        found = np.concatenate(factors.solve(b[:n], b[n:]))
        assert not found[~inside].any()
        np.testing.assert_allclose(found[inside], np.linalg.solve(part, b[inside]), rtol=1e-6, atol=1e-7)


def test_a_matrix_that_is_singular_or_not_finite_has_no_factors():
    everything = np.ones(2, bool)
    for hessian, jacobian in ((np.eye(2), np.ones((2, 2))), (np.diag([1, np.inf]), np.eye(2))):
        assembled = Assembler()([(1.0, Dense(hessian))], jacobian)
        assert factor_saddle(assembled, np.zeros(2), np.zeros(2), everything, everything) is None


def test_a_part_of_low_rank_borders_the_matrix():
    model = symopt.loads("var x[1..3000]; minimize sum(cosh(x)) + sum(x)^2 - mean(x[i]*sin(i) for i in 1..3000)^2")
    hessian, jacobian = model._compiled.objective.hessian(np.ones(3000)), sparse.eye_array(2, 3000, format="csr")
    assert isinstance(hessian, LowRank)
    assembled, b = Assembler()([(3.0, hessian)], jacobian), np.cos(np.arange(3000))
    assert len(assembled.matrix.values) < 20_000
    factors = factor_saddle(assembled, np.zeros(3000), np.zeros(2), np.ones(3000, bool), np.ones(2, bool))
    x, y = factors.solve(b, np.ones(2))
    assert factors.excess == 0 and x[:2] == pytest.approx(1)
    np.testing.assert_allclose(3 * hessian.dot(x) + y @ jacobian, b, atol=1e-8)


@pytest.mark.parametrize("curvature", [-10, 10])
def test_a_penalised_hessian_acts_as_its_product(curvature):
    hessian, jacobian, random = random_parts(200, 90, 0, curvature)
    rows, keep, v = random.random(90) < 0.7, random.random(200) < 0.9, random.normal(size=200)
    whole = (hessian + 5 * jacobian[rows].T @ jacobian[rows]).toarray()[np.ix_(keep, keep)]
    matrix = Penalised([(1.0, as_symmetric(hessian))], jacobian, 5.0, rows, Assembler()).restricted(keep)
    np.testing.assert_allclose(matrix.dot(v[keep]), whole @ v[keep], atol=1e-10)
    np.testing.assert_allclose(matrix.diagonal(), whole.diagonal())
    if curvature < 0:
        assert matrix.factor() is None
    else:
        np.testing.assert_allclose(whole @ matrix.factor()(v[keep]), v[keep], atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_condensing_keeps_the_solution_and_the_inertia(seed):
    rng = np.random.default_rng(seed)
    rows = sparse.random_array((40, 90), density=0.05, random_state=rng) + sparse.eye_array(40, 90)
    corner = sparse.diags_array([rng.uniform(-1, 1, 40), *[np.full(39, 0.1)] * 2], offsets=[0, 1, -1])
    whole = Sparse.from_scipy(sparse.block_array([[sparse.diags_array(rng.uniform(1, 2, 90)), rows.T], [rows, corner]]))
    condensation, b = Condensation.of(whole.pattern), rng.normal(size=130)
    complement = condensation.complement(whole.values).dense()
    assert (np.linalg.eigvalsh(complement) < 0).sum() == (np.linalg.eigvalsh(whole.dense()) < 0).sum()
    solve = condensation.solver(whole.values, lambda rest: np.linalg.solve(complement, rest))
    assert condensation.size == 90 and np.allclose(whole.dot(solve(b)), b)


def test_one_full_column_is_not_condensed():
    rows = sparse.hstack([np.ones((200, 1)), sparse.eye_array(200)])
    whole = Sparse.from_scipy(sparse.block_array([[sparse.eye_array(201), rows.T], [rows, None]]))
    assert Condensation.of(whole.pattern) is None
