"""No false verdict on thousands of seeded problems. SYMOPT_SEEDS=10 runs ten times as many."""

import os

import numpy as np
import pytest

from tests.engines.verdict.families import FAMILIES, false_verdict

COSTLY = {
    "redundant_fit": 60,
    "overlapping_atoms": 50,
    "separable_class_of_three": 50,
    "tiny pivot, large low-rank": 50,
}
QUICK = {"degenerate_box": 600, "nearly_singular": 400, "curve_of_minima": 300, "asymptote": 300}
MULTIPLE = int(os.environ.get("SYMOPT_SEEDS", 1))


def solved(family, count, **options):
    for seed in range(count * MULTIPLE):
        case = FAMILIES[family](np.random.default_rng(seed))
        result = case.model.solve(x0=case.start, **options)
        assert false_verdict(case, result) is None, f"seed {seed}: {result.message}"
        yield case, result


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_method_is_right_and_finds_the_minima(family):
    outcomes = list(solved(family, (COSTLY | QUICK).get(family, 130)))
    assert np.mean([result.success == case.has_minimum for case, result in outcomes]) >= 0.99


@pytest.mark.parametrize("family", FAMILIES)
def test_a_named_method_gets_no_false_verdict_either(family):
    assert list(solved(family, 8, method="newton", max_iter=300))
