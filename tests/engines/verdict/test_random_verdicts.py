"""No false verdict on seeded problems. SYMOPT_SEEDS=10 runs ten times as many; .ci/run also runs three times."""

import os

import numpy as np
import pytest

from tests.engines.verdict.cases import claim, false_verdict, in_batches, plain, with_a_shifted_origin, with_an_idle_row
from tests.engines.verdict.constrained_families import CONSTRAINED
from tests.engines.verdict.families import FAMILIES

COSTLY = {
    "redundant_fit": 20,
    "steep_valley": 4,
    "overlapping_atoms": 17,
    "separable_class_of_three": 17,
    "tiny pivot, large low-rank": 17,
}
QUICK = {"degenerate_box": 200, "nearly_singular": 134, "curve_of_minima": 100, "asymptote": 100}
MULTIPLE = int(os.environ.get("SYMOPT_SEEDS", 1))
EVERY = FAMILIES | CONSTRAINED
# Where f has no digits left, or no slope, rounding decides whether a solve ends with a claim or stalls.
MAY_STALL = {"underdispersed_counts", "plateau"}


def drawn(family, count):
    return [EVERY[family](np.random.default_rng(seed)) for seed in range(count * MULTIPLE)]


def true_claims(cases, results):
    for seed, (case, result) in enumerate(zip(cases, results, strict=True)):
        assert false_verdict(case, result) is None, f"seed {seed}: {result.message}"
    return [claim(result) for result in results]


def assert_nearly_all_decided(family, claims):
    assert family in MAY_STALL or claims.count(None) <= 1 + len(claims) // 100


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_method_is_right_and_finds_the_minima(family):
    cases = drawn(family, (COSTLY | QUICK).get(family, 44))
    claims = true_claims(cases, plain(cases))
    assert np.mean([(own == "minimum") == (case.truth == "minimum") for case, own in zip(cases, claims)]) >= 0.99


@pytest.mark.parametrize("family", CONSTRAINED)
def test_the_default_method_is_right_under_constraints(family):
    cases = drawn(family, 6)
    assert_nearly_all_decided(family, true_claims(cases, plain(cases)))


@pytest.mark.parametrize("restated", [with_an_idle_row, with_a_shifted_origin, in_batches])
@pytest.mark.parametrize("family", EVERY)
def test_restating_a_problem_changes_no_verdict(family, restated):
    """Each claim is the true one, and so the same."""
    cases = drawn(family, 2 if family in COSTLY or family in CONSTRAINED else 4)
    assert_nearly_all_decided(family, true_claims(cases, restated(cases)))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_named_method_gets_no_false_verdict_either(family):
    cases = drawn(family, 3)
    assert true_claims(cases, plain(cases, method="newton", max_iter=300))


@pytest.mark.parametrize("method", ["interior-point", "augmented-lagrangian"])
@pytest.mark.parametrize("family", CONSTRAINED)
def test_nor_does_one_under_constraints(family, method):
    cases = drawn(family, 1)
    assert true_claims(cases, plain(cases, method=method, max_iter=1000))
