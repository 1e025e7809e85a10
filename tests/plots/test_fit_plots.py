"""What the plots of `fit` models draw."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import symopt
from symopt import plots
from symopt.cli import run

Figure = pytest.importorskip("matplotlib.figure").Figure
ENZYME = Path(__file__).parents[2] / "problems" / "enzyme.csv"


def drawn(plot, *arguments, **keywords):
    return plot(*arguments, ax=Figure().subplots(), **keywords)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_curve_its_band_and_the_error_bars():
    result = symopt.fit("rate ~ normal(Vm*conc/(K + conc), 20)", ENZYME)
    ax = drawn(plots.fit, result, level=0.9)
    (grid, curve), (bars, band) = ax.lines[-1].get_data(), ax.collections
    expected = result.predict({"conc": grid}, 0.9)
    assert curve == pytest.approx(expected.value) and legend(ax) == ["data", "fit", "90% band"]
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(expected.upper.max())
    assert np.ptp(bars.get_segments()[0][:, 1]) == pytest.approx(40)


def test_a_curve_for_each_group():
    result = symopt.fit("rate ~ Vm[strain]*conc/(K + conc)", ENZYME)
    ax = drawn(plots.fit, result)
    assert legend(ax) == ["mutant", "wild type"]
    assert [line.get_ydata()[-1] for line in ax.lines[1::2]] == pytest.approx(result["Vm"] * 2 / (result["K"] + 2))


@pytest.mark.parametrize(("formula", "law"), [("gamma(a, b)", stats.gamma(3)), ("poisson(m)", stats.poisson(4))])
def test_a_histogram_under_the_density(formula, law):
    result = symopt.fit(f"y ~ {formula}", {"y": law.rvs(500, random_state=0)})
    ax = drawn(plots.fit, result)
    (heights, edges, _), (grid, density) = ax.patches[0].get_data(), ax.lines[0].get_data()
    expected = (
        stats.poisson.pmf(grid, result["m"])
        if "m" in result
        else stats.gamma.pdf(grid, result["a"], 0, 1 / result["b"])
    )
    assert heights @ np.diff(edges) == pytest.approx(1) and density == pytest.approx(expected)


def test_a_profile_crosses_its_limit_at_the_ends():
    result = symopt.fit("rate ~ Vm*conc/(K + conc)", ENZYME)
    profile, _, limit = drawn(plots.interval, result, "K").lines
    assert np.interp(result.intervals()["K"], *profile.get_data()) == pytest.approx(limit.get_ydata(), rel=0.01)


@pytest.mark.parametrize(
    "arguments",
    [
        ("rate ~ Vm*conc/(K + conc)", "--by", "strain"),
        ("rate ~ a[strain]", "conc ~ exponential(r)", "--intervals"),
        ("rate ~ a*conc/(a*b + conc*b*c)",),
    ],
)
def test_the_command_saves_them(tmp_path, arguments):
    run(["fit", str(ENZYME), *arguments, "--plot", str(tmp_path / "fit.svg")])
    assert "Data and fit" in (tmp_path / "fit.svg").read_text()
