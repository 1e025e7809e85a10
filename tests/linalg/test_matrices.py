"""Each form of symmetric matrix against its dense copy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from symopt.linalg import Banded, Dense, LowRank, Sparse
from symopt.linalg.products import weighted_gram


def banded(rng, n, width):
    bands = rng.standard_normal((width + 1, n))
    for d in range(1, width + 1):
        bands[d, -d:] = 0
    return Banded(bands)


def scattered(rng, n):
    half = sparse.random_array((n, n), density=1 / n, random_state=rng)
    return Sparse.from_scipy(half + half.T + sparse.diags_array(rng.standard_normal(n)))


def symmetric(rng, n):
    half = rng.standard_normal((n, n))
    return half + half.T


FORMS = {
    "dense": lambda rng: Dense(symmetric(rng, rng.choice([1, 5, 120]))),
    "diagonal": lambda rng: banded(rng, 30, 0),
    "tridiagonal": lambda rng: banded(rng, 30, 1),
    "banded": lambda rng: banded(rng, 30, rng.integers(2, 7)),
    "small sparse": lambda rng: scattered(rng, 20),
    "sparse": lambda rng: scattered(rng, 300),
    "low-rank": lambda rng: LowRank(scattered(rng, 100), rng.standard_normal((3, 100)), symmetric(rng, 3)),
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), restrict=st.booleans())
def test_products_restrictions_and_the_test_of_definiteness(form, seed, restrict):
    rng = np.random.default_rng(seed)
    matrix = FORMS[form](rng)
    whole = matrix.dense()
    if restrict:
        keep = (rng.random(matrix.n) < 0.7) | (np.arange(matrix.n) == 0)
        matrix, whole = matrix.restricted(keep), whole[keep][:, keep]
    b, least = rng.standard_normal(matrix.n), np.linalg.eigvalsh(whole)[0]
    assert np.allclose(matrix.dot(b), whole @ b) and np.allclose(matrix.diagonal(), whole.diagonal())
    solve = matrix.factor(np.full(matrix.n, 0.01 - least))
    assert matrix.factor(-0.01 - least) is None and matrix.factor(5.0 - least) is not None
    assert np.allclose((whole + (0.01 - least) * np.eye(matrix.n)) @ solve(b), b, atol=1e-7)


def test_a_low_rank_part_can_make_an_indefinite_matrix_definite():
    diagonal = Sparse.from_scipy(sparse.diags_array([-1.0, 2, 2]))
    assert LowRank(diagonal, np.array([[1.0, 0, 0]]), np.array([[0.9]])).factor() is None
    assert np.allclose(
        LowRank(diagonal, np.array([[1.0, 0, 0]]), np.array([[1.5]])).factor()(np.ones(3)), [2, 0.5, 0.5]
    )


@pytest.mark.parametrize("least", [0, -1])
def test_weighted_gram_in_blocks(least):
    rng = np.random.default_rng(0)
    matrix, weights = rng.standard_normal((50_001, 30)), rng.uniform(least, 1, 50_001)
    assert np.allclose(weighted_gram(matrix, weights), matrix.T @ (weights[:, None] * matrix))
