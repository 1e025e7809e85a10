"""Other people's data, with the columns in other units. A fit must be as good as the reference in the original ones."""

import csv
import re
import zlib

import numpy as np
import pytest

import symopt
from tests.fitting.outside import nist_fits, real_fits

CASES = real_fits() | nist_fits()
pytestmark = pytest.mark.skipif(not CASES, reason="the data are not part of this project")
PURE_NUMBERS = {"fish", "present", "share", "batch", "tree", "pm", "kc", "pm_total", "kc_total", "colonies"}
# The numbers in a model that are in the units of a column.
IN_UNITS = {
    "computers": ("year", "1977"),
    "mauna_loa": ("year", r"2000|0\.25|10"),
    "sea_ice": ("year", "1979|2015"),
    "sunspots": ("year", "3|100"),
    "ENSO": ("x", "12"),
}


def in_other_units(name, seed):
    """The model, and the unit of its left side."""
    text, random = CASES[name][0], np.random.default_rng([seed, zlib.crc32(name.encode())])
    with open(re.search('from "(.*)"', text)[1], newline="") as file:
        header, *rows = csv.reader(file)
    units = {column: 1 if column in PURE_NUMBERS else 10 ** random.uniform(-6, 6) for column in header}
    units |= {"error": units["age"]} if name == "hotspots" else {"y": 1} if name == "Roszman1" else {}
    if name in IN_UNITS:
        head, body = text.split(".csv", 1)
        text = head + ".csv" + re.sub(rf"\b({IN_UNITS[name][1]})\b", rf"(\1*{units[IN_UNITS[name][0]]!r})", body)
    columns = {column: values * units[column] for column, values in zip(header, np.array(rows, float).T)}
    return symopt.loads(text, columns), units.get(re.search(r"(?m)^fit (\S+)", text)[1], 1), len(rows)


def check(name, seed):
    (model, unit, rows), known = in_other_units(name, seed), CASES[name][1]
    result = model.solve()
    assert result.success
    if "rss" in known:
        assert result.fun / unit**2 <= known["rss"] * (1 + 1e-7) + 1e-22
    else:
        assert result.fit.log_likelihood + rows * np.log(unit) == pytest.approx(known["log_likelihood"], rel=1e-8)


@pytest.mark.parametrize("name", CASES or [None])
def test_in_other_units(name):
    check(name, 0)
