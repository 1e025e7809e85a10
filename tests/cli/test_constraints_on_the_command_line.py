import csv
import runpy
from pathlib import Path

import numpy as np
import pytest

import symopt

DISC = ["-e", "3*x + 4*y", "--subject-to", "x - y <= 7", "--subject-to", "disc: x^2 + y^2 <= 1"]


def test_the_report_lists_active_rows_first_and_explains_a_multiplier(cli):
    status, out, _ = cli("solve", *DISC)
    assert status == 0 and "global minimum" in out
    active, loose = (" ".join(line.split()) for line in out.splitlines() if " <= " in line)
    assert (active, loose) == ("disc 1 <= 1 0 -2.5 active", "c1 (x - y <= 7) 0.2 <= 7 6.8 0")
    assert "each unit added to the limit of disc lowers the objective by about 2.5" in out


def test_a_long_table_is_cut_short(cli):
    out = cli("solve", "crane.opt").out
    assert "more rows" in out and len(out.splitlines()) < 90


def test_constraints_alone_are_a_system(cli):
    record = cli("solve", "--subject-to", "x + y = 3", "--subject-to", "x - y = 1", "--json").json
    assert record["objective"] == 0 and record["variables"] == pytest.approx({"x": 2, "y": 1})


def test_a_conflict_is_a_failure(cli):
    status, out, _ = cli("solve", "portfolio.opt", "--subject-to", "greed: dot(gain, w) >= 0.2")
    assert status == 1 and out.startswith("Infeasible") and "greed" in out.splitlines()[1] and "violated" in out


def test_a_slip_in_a_flag_is_shown(cli):
    status, _, err = cli("solve", "-e", "x^2", "--subject-to", "x > 1")
    assert status == 2 and "'>='" in err and "x > 1" in err


def test_result_files_hold_the_rows_and_give_a_warm_start(cli):
    for name in ("r.json", "r.csv", "r.npz"):
        assert cli("solve", *DISC, "-o", name).status == 0
    record = cli("solve", *DISC, "--start", "r.json", "--json").json
    assert record["method"] == "active-set" and record["violation"] < 1e-15
    assert record["constraints"] == pytest.approx({"c1": 0.2, "disc": 1})
    assert record["multipliers"] == pytest.approx({"c1": 0, "disc": -2.5, "x": 0, "y": 0})
    with np.load("r.npz") as arrays:
        assert [arrays["constraint.c1"], arrays["multiplier.disc"]] == pytest.approx([0.2, -2.5])
    rows = {row[0]: row for row in csv.reader(Path("r.csv").read_text("utf-8").splitlines())}
    assert float(rows["disc"][next(iter(rows.values())).index("multiplier")]) == pytest.approx(-2.5)


def test_check_and_compare(cli):
    status, out, _ = cli("check", "portfolio.opt")
    assert status == 0 and "convex" in out and "interior-point" in out
    status, out, _ = cli("compare", "column.opt", "--methods", "interior-point,augmented-lagrangian,bfgs")
    assert status == 0 and "violation" in out and out.count("optimal") == 2


def test_convert_keeps_the_constraints(cli):
    Path("m.mod").write_text("var x {1..3}; minimize f: x[1]; s.t. c {i in 1..2}: x[i] >= x[i+1]^2 + 1;")
    assert cli("convert", "m.mod", "-o", "m.opt").status == 0
    result = symopt.load("m.opt").solve()
    assert result.fun == pytest.approx(2) and result.constraints["c"].shape == (2,)


@pytest.mark.parametrize("name", ["column", "crane", "equilibrium"])
def test_the_exported_module_has_the_models_rows(cli, name):
    assert cli("derive", f"{name}.opt", "--format", "numpy", "-o", "out.py").status == 0
    module, model, random = runpy.run_path("out.py"), symopt.load(f"{name}.opt"), np.random.default_rng(0)
    x, multipliers = model.x0 + random.uniform(0, 0.01, model.n), random.normal(size=model.m)
    pairs = [(module[part](x), getattr(model, part)(x)) for part in ("constraints", "jacobian")]
    for pair in [*pairs, (module["lagrangian_hessian"](x, multipliers), model.hessian(x, multipliers))]:
        np.testing.assert_allclose(*(m.toarray() if hasattr(m, "toarray") else m for m in pair), rtol=1e-10, atol=1e-10)


def test_derive_shows_each_rows_slopes(cli):
    assert "2*y" in cli("derive", *DISC).out and r"\le" in cli("derive", *DISC, "--format", "latex").out


def test_the_path_is_drawn_over_the_feasible_region(cli):
    pytest.importorskip("matplotlib")
    assert cli("solve", *DISC, "--plot", "path.svg").status == 0
    assert "infeasible" in Path("path.svg").read_text("utf-8")
