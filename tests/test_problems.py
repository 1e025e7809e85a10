"""Each model in problems/ reaches, with no options, the optimum that its comment states."""

import re
from pathlib import Path

import pytest

import symopt

PROBLEMS = sorted((Path(__file__).parents[1] / "problems").glob("*.opt"))


def known_optimum(path):
    (stated,) = re.findall(r"^# optimum: (\S+)$", path.read_text(encoding="utf-8"), re.MULTILINE)
    return float(stated)


def test_the_problems_are_found():
    assert len(PROBLEMS) >= 12


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_known_optimum(path):
    model = symopt.load(path)
    result = model.solve()
    assert result.success, result.message
    assert result.fun == pytest.approx(known_optimum(path), rel=1e-10 + 100 * model.structure.tolerance, abs=1e-14)
