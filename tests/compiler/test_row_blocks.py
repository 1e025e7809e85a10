"""Sums over the rows of a tall matrix, against numpy by hand."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

import symopt

ROWS, COLUMNS = 53_007, 40
RNG = np.random.default_rng(0)
A, Y, X = RNG.normal(size=(ROWS, COLUMNS)), np.sign(RNG.normal(size=ROWS)), 0.1 * RNG.normal(size=COLUMNS + 1)
HEAD = "param A, y; param c = 2; var b, w[1..40]; let z = A @ w; minimize "
LOGISTIC = HEAD + "sum(softplus(-y*(z + b))) + sum(c*z^2 + y*z) + dot(w, w) + b^2"


def goes_by_rows(model):
    objective = model._compiled.objective
    return objective._gradient is objective.code.sweeps.gradient_by_rows


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_value_gradient_and_hessian(backend):
    model = symopt.loads(LOGISTIC, {"A": A, "y": Y}, backend=backend)
    z, wide = A @ X[1:], np.column_stack([np.ones(ROWS), A])
    chance, plain = expit(-Y * (z + X[0])), wide * (np.arange(COLUMNS + 1) > 0)
    value, gradient = model.value_and_gradient(X)
    assert goes_by_rows(model)
    assert value == pytest.approx(np.logaddexp(0, -Y * (z + X[0])).sum() + 2 * z @ z + Y @ z + X @ X, rel=1e-12)
    assert np.allclose(gradient, -(Y * chance) @ wide + (4 * z + Y) @ plain + 2 * X, rtol=1e-11)
    hessian = wide.T * chance * (1 - chance) @ wide + 4 * plain.T @ plain + 2 * np.eye(COLUMNS + 1)
    assert np.allclose(model.hessian(X), hessian, rtol=1e-10)


def test_other_data_and_any_number_of_threads(monkeypatch):
    model = symopt.loads(LOGISTIC, {"A": A, "y": Y})
    model.gradient(X)
    other = {"A": A[::-1], "y": -Y, "c": 3}
    changed = model.with_params(**other).gradient(X)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert np.array_equal(changed, symopt.loads(LOGISTIC, other).gradient(X))
    listed = symopt.loads(LOGISTIC, other | {"A": sparse.csr_array(A[::-1])})
    assert np.allclose(listed.gradient(X), changed, rtol=1e-11)


@pytest.mark.parametrize(
    ("terms", "slopes"),
    [
        (f"sum(z[i]*z[i+1] for i in 1..{ROWS - 1})", lambda z: np.r_[z[1:], 0] + np.r_[0, z[:-1]]),
        (f"sum(z[i]^2*y[{ROWS + 1} - i] for i in 1..{ROWS})", lambda z: 2 * z * Y[::-1]),
        ("sum(z)*z[1] + sum(z^2)", lambda z: 2 * z + z[0] + z.sum() * (np.arange(ROWS) == 0)),
        ("z[2]^2 + sum(z^2)", lambda z: 2 * z * (1 + (np.arange(ROWS) == 1))),
    ],
)
def test_terms_that_mix_rows(terms, slopes):
    model = symopt.loads(HEAD + terms + " + b^2", {"A": A, "y": Y})
    assert np.allclose(model.gradient(X)[1:], slopes(A @ X[1:]) @ A, rtol=1e-10)
