"""On random models, both back ends give the derivatives of an independent, plainly unrolled reference."""

import functools

import numpy as np
import pytest
import scipy.sparse

import symopt
from tests.compiler import jets
from tests.compiler.random_models import random_case

BACKENDS = ["numpy", "native"]
CASES = [
    *(("small", seed) for seed in range(60)),
    *(("squares", seed) for seed in range(12)),
    *(("large", seed) for seed in range(8)),
    *(("written_out", seed) for seed in range(3)),
    *((name, 0) for name in jets.FUNCTIONS),
]
case_for = functools.cache(random_case)


def assert_close(found, expected, what):
    """Rounding errors follow the largest entry, not each entry: small ones arise by cancellation."""
    found = found.toarray() if scipy.sparse.issparse(found) else found
    atol = 1e-11 * max(1, np.abs(expected).max())
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=atol, equal_nan=False, strict=True, err_msg=what)


def check(case, backend):
    model = symopt.loads(case.text, params=case.params, backend=backend)
    x, v = case.x, np.random.default_rng(0).normal(size=len(case.x))
    assert model.n == len(x)
    # First at another point, so that anything stale in a buffer or a cache shows.
    model.value_and_gradient(-x), model.hessp(-x, v), model.hessian(-x)
    assert_close(model.hessp(x, v), case.hessian @ v, "H·v")
    assert_close(model.value(x), float(case.value), "value")
    assert_close(model.gradient(x), case.gradient, "gradient")
    assert_close(model.hessian(x), case.hessian, "Hessian")
    value, gradient = model.value_and_gradient(x)
    assert_close(value, float(case.value), "value with the gradient")
    assert_close(gradient, case.gradient, "gradient with the value")


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_derivatives_equal_the_reference(kind, seed, backend):
    case = case_for(kind, seed)
    print(case.text)  # pytest shows it if the test fails
    check(case, backend)


def test_the_models_cover_the_language():
    covered = set().union(*(case_for(*case).features for case in CASES))
    wanted = """
        sum prod logsumexp ragged stepped descending empty listed filtered indirect wrapped two_indices reversed strided
        array_let scalar_let index_branch edge_branch value_branch nan_in_branch nan_in_let nan_in_sum fixed maximize
        array_sum array_prod array_mean array_norm array_logsumexp array_dot dense_matrix sparse_matrix transposed
        rewritable
    """
    assert set(wanted.split()) <= covered


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("kink", ["max(x, y)", "min(x, y)", "x + abs(x - y)/2 - (x - y)/2", "max(max(x, y), x)"])
def test_a_kink_gives_a_subgradient(kink, backend):
    gradient = symopt.loads(f"var x, y\nminimize {kink}", backend=backend).gradient(np.ones(2))
    assert gradient.sum() == pytest.approx(1) and (gradient >= 0).all()


@pytest.mark.parametrize("name", [*jets.UNARY, *jets.BINARY])
def test_the_reference_agrees_with_differences(name):
    point = np.array([1.4 if name.endswith("cosh") else 0.4, 0.3])[: 1 + (name in jets.BINARY)]

    def exact(x):
        return jets.apply(name, *map(jets.unknown, range(len(x)), x)).dense(len(x))

    for axis, step in enumerate(1e-6 * np.eye(len(point))):
        for order in (0, 1):
            difference = (exact(point + step)[order] - exact(point - step)[order]) / 2e-6
            np.testing.assert_allclose(difference, exact(point)[order + 1][axis], rtol=1e-7, atol=1e-8)
