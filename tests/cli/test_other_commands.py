import runpy
import sys
from pathlib import Path

import pytest


def test_check_describes_the_model(cli):
    record = cli("check", "obstacle.opt", "--json").json
    assert (record["unknowns"], record["fixed"], record["bounded"], record["convex"]) == (99, 2, 99, True)
    assert (record["hessian"]["nonzeros"], record["hessian"]["bandwidth"]) == (295, 1) and record["quadratic"]
    assert record["start"]["objective"] == pytest.approx(25) and max(record["differences"].values()) < 1e-7
    out = cli("check", "obstacle.opt").out
    assert "u[0..100]" in out and "295 nonzeros" in out and record["method"] in out


def test_check_takes_a_start_and_keeps_the_user_s_sign(cli):
    ran = cli("check", "-e", "maximize log(x) - x", "--start", "x=1")
    assert "objective -1," in ran.out and ["concave", "yes:"] in [line.split()[:2] for line in ran.out.splitlines()]


def test_check_names_unused_variables(cli):
    ran = cli("check", "-e", "var x[1..3], spare[1..5], y; let dead = sum(spare); minimize x[1]*x[2]*y")
    assert "6 unknowns have no effect on the objective: x[3], spare" in ran.out


def test_check_does_not_call_a_variable_behind_a_kink_unused(cli):
    assert cli("check", "-e", "x^2 + max(0, y - 50)^2", "--json").json["unused"] == 0


def test_check_refuses_a_start_outside_the_domain(cli):
    ran = cli("check", "-e", "var x[1..3] = [1, 1, -2]; minimize sum(log(x))")
    assert ran.status == 2 and "log(x[3])" in ran.err


@pytest.mark.parametrize(
    "model", ["var x = 1; fix x; minimize x^2", "var x; minimize 3", "var x in [1, 1]; minimize x^3"]
)
@pytest.mark.parametrize(
    "command", [["check"], ["derive"], ["compare"], ["solve", "--starts", "2", "--trace"]], ids=str
)
def test_degenerate_models(cli, command, model):
    ran = cli(*command, "-e", model)
    assert (ran.status, ran.err) == (0, "") and ran.out


def test_derive_in_each_format(cli):
    assert "∂f/∂y = 200*(y - x^2)" in cli("derive", "rosenbrock.opt").out
    assert "∂²" not in cli("derive", "rosenbrock.opt", "--no-hessian").out
    assert r"\sum_{i = 1}^{41}" in cli("derive", "decay.opt", "--format", "latex").out
    assert cli("derive", "rosenbrock.opt", "-o", "rosenbrock.py").out == ""
    assert runpy.run_path("rosenbrock.py")["hessian"]([1.0, 1.0]).tolist() == [[802, -400], [-400, 200]]


def test_compare_crosses_methods_with_line_searches(cli):
    arguments = ("compare", "valley.opt", "--method", "newton,lbfgs(memory=3),auto", "--linesearch", "armijo,wolfe")
    runs = cli(*arguments, "--json").json["runs"]
    searches = [(method, rule) for method in ("newton", "lbfgs(memory=3)") for rule in ("armijo", "wolfe")]
    assert [(run["method"], run["linesearch"]) for run in runs] == [*searches, ("auto", None)]
    assert all(run["success"] and run["objective"] < 1e-12 for run in runs)
    alone = cli("solve", "valley.opt", "--method", "newton", "--linesearch", "armijo", "--json").json
    assert (runs[0]["iterations"], runs[0]["evaluations"]) == (alone["iterations"], alone["evaluations"])
    row = next(line for line in cli(*arguments).out.splitlines() if "newton / armijo" in line)
    assert row.split()[3:6:2] == ["optimal", str(alone["iterations"])] and row.endswith("quadratic")


def test_compare_over_models_gives_a_profile_in_which_a_refusal_is_a_failure(cli):
    arguments = ("compare", "valley.opt", "obstacle.opt", "--method", "newton,bfgs", "--cost", "iterations")
    record = cli(*arguments, "--json").json
    newton, bfgs = (run["iterations"] for run in record["runs"][:2])
    least = min(newton, bfgs)
    assert record["profile"]["ratios"] == {"newton": [newton / least, 1], "bfgs": [bfgs / least, None]}
    out = cli(*arguments, "--plot", "profile.svg").out
    assert "does not support bounds" in out and out.splitlines()[-1].split()[::5] == ["bfgs", "1"]
    assert "Performance profile" in Path("profile.svg").read_text(encoding="utf-8")


def test_compare_sets_aside_the_model_s_own_method(cli):
    model = "var x; minimize (x - 1)^2; option method = cg, linesearch = exact"
    assert cli("compare", "-e", model, "--method", "auto", "--json").json["runs"][0]["success"]


@pytest.mark.parametrize(
    ("flags", "status"),
    [(["--method", "nweton"], 2), (["--linesearch", "wolf"], 2), (["--gtol", "-1"], 2), (["--max-iter", "1"], 1)],
)
def test_compare_s_exit_status(cli, flags, status):
    assert cli("compare", "wood.opt", *flags).status == status


@pytest.mark.parametrize(
    ("arguments", "titles"),
    [
        (["solve", "decay.opt"], {"Data and fit", "Convergence"}),
        (["solve", "valley.opt", "--method", "bfgs"], {"Path over", "Convergence", "Line search"}),
        (["solve", "obstacle.opt"], {"u at the end", "Convergence"}),
        (["solve", "-e", "x + y"], {"Path over", "Convergence"}),
        (["compare", "valley.opt", "--method", "newton,cg"], {"Path over", "Convergence"}),
    ],
)
def test_plot_picks_what_suits(cli, arguments, titles):
    assert cli(*arguments, "--plot", "p.svg").err == ""
    drawn = Path("p.svg").read_text(encoding="utf-8")
    every = ("Data and fit", "Path over", "u at the end", "Convergence", "Line search")
    assert {title for title in every if title in drawn} == titles


def test_without_matplotlib_the_message_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    ran = cli("solve", "valley.opt", "--plot", "p.png")
    assert (ran.status, ran.out) == (2, "") and 'pip install ".[plot]"' in ran.err
