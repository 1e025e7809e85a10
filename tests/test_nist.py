"""NIST's certified fits, where that collection lies beside the checkout."""

import json
from pathlib import Path

import pytest

import symopt

FOLDER = Path(__file__).parents[2] / "shared" / "cases" / "nist"


@pytest.mark.skipif(not FOLDER.is_dir(), reason="NIST's files are not part of this project")
def test_all_runs_reach_the_certified_values_and_standard_errors():
    for name, known in json.loads((FOLDER / "reference.json").read_text()).items():
        for start in known["starts"]:
            result = symopt.load(FOLDER / f"{name}.opt").solve(x0=start)
            assert result.success and result.variables == pytest.approx(known["certified"], rel=1e-8, abs=0), name
            # The residuals of Lanczos1 are near the rounding error of doubles.
            assert name == "Lanczos1" or result.stderr == pytest.approx(known["stderr"], rel=1e-5, abs=0), name
