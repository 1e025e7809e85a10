import io
import math
from pathlib import Path

import pytest

AMPL = "param n; var x {1..n}; minimize f: sum {i in 1..n} (x[i] - i)^2;"


def test_the_report_gives_the_verdict_then_the_variables(cli):
    status, out, err = cli("solve", "decay.opt")
    assert (status, err) == (0, "")
    assert out.startswith("Optimal") and out.index("2.515 ± 0.019") < out.index("39 degrees of freedom")
    assert "\x1b" not in out


def test_json_has_the_promised_fields(cli):
    record = cli("solve", "decay.opt", "--json").json
    assert {"status", "success", "objective", "variables", "iterations", "method", "message"} <= record.keys()
    assert (record["format_version"], record["status"], record["success"]) == (1, "optimal", True)
    assert record["variables"] == pytest.approx({"a": 2.515005, "k": 0.3015888})
    assert record["stderr"]["k"] == pytest.approx(0.0035, abs=1e-4) and record["fit"]["dof"] == 39


def test_json_has_null_where_there_is_no_number(cli):
    model = 'data t, y from "decay.csv"; var a in [0, 2] = 1, k = 0.1; minimize sum((y - a*exp(-k*t))^2)'
    record = cli("solve", "-e", model, "--json", "--trace").json
    assert record["stderr"]["a"] is None and record["trace"][0]["step_length"] is None


@pytest.mark.parametrize(
    ("arguments", "variables"),
    [
        (["-e", "(x - 1)^2 + (y - 2)^2"], {"x": 1, "y": 2}),
        (["-e", "maximize x*(1 - x)"], {"x": 0.5}),
        (["-e", "(x - a*b)^2", "--set", "a=pi/2, b=2^2"], {"x": 2 * math.pi}),
        (["-e", "(x^2 - 4)^2 + (y - 1)^2", "--start", "x=-3"], {"x": -2, "y": 1}),
        (["-e", "sum((x - c)^2)", "--start", "x=[0, 0]", "--set", "c=[3, 4]"], {"x": [3, 4]}),
        (["-e", "var x in [2, 3]; minimize x^2"], {"x": 2}),
        (["-e", "var x[1..2] = 3; minimize sum((x^2 - 4)^2)", "--start", "x[2]=-3"], {"x": [2, -2]}),
        (["extended_rosenbrock.opt", "--set", "n=2", "--backend", "numpy"], {"x": [1, 1]}),
        (["valley.opt", "--method", "cg", "--linesearch", "wolfe", "--preconditioner", "jacobi"], {"x": 1, "y": 1}),
    ],
)
def test_ways_to_state_a_problem(cli, arguments, variables):
    found = cli("solve", *arguments, "--json").json["variables"]
    assert found == {name: pytest.approx(value) for name, value in variables.items()}


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("var α\r\nminimize (α − 3)^2".encode("utf-16"))))
    assert cli("solve", "-", "--json").json["variables"] == pytest.approx({"α": 3})


@pytest.mark.parametrize("flag", [["--data"], []])
def test_another_table(cli, flag):
    Path("other.dat").write_text("t y\n" + "".join(f"{t} {3 * math.exp(-t)}\n" for t in range(5)))
    assert cli("solve", "decay.opt", *flag, "other.dat", "--json").json["variables"] == pytest.approx({"a": 3, "k": 1})


@pytest.mark.parametrize("flag", [["--data"], []])
def test_ampl_with_its_data_solves_and_converts(cli, flag):
    Path("m.mod").write_text(AMPL)
    Path("m.dat").write_text("param n := 3;")
    assert cli("solve", "m.mod", *flag, "m.dat", "--json").json["variables"]["x"] == pytest.approx([1, 2, 3])
    assert "sum(" in cli("convert", "m.mod", *flag, "m.dat").out
    assert cli("convert", "m.mod", *flag, "m.dat", "-o", "m.opt").status == 0
    assert cli("solve", "m.opt", "--json").json["variables"]["x"] == pytest.approx([1, 2, 3])


def test_the_trace_has_a_row_for_the_start_and_each_iteration(cli):
    status, out, _ = cli("solve", "rosenbrock.opt", "--method", "steepest", "--max-iter", "3", "--trace")
    header, *rows = out.split("\n\n")[0].splitlines()
    assert status == 1 and header.split()[:2] == ["iteration", "objective"]
    assert [row.split()[0] for row in rows] == list("0123") and float(rows[0].split()[1]) == 24.2


@pytest.mark.parametrize(
    ("arguments", "ending"),
    [
        (["-e", "x"], "unbounded"),
        (["wood.opt", "--max-iter", "1"], "iteration_limit"),
        (["wood.opt", "--time-limit", "0"], "time_limit"),
    ],
)
def test_no_solution_is_status_1(cli, arguments, ending):
    ran = cli("solve", *arguments, "--json")
    assert (ran.status, ran.json["status"], ran.json["success"]) == (1, ending, False)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "Give a model"),
        (["wood.opt", "-e", "x"], "only one"),
        (["wood.opt", "beale.opt"], "second model"),
        (["missing.opt"], "missing.opt"),
        (["large"], "large"),
        (["-e", "x +"], "<expression>:1:"),
        (["-e", "log(x)"], "log(x)"),
        (["-e", "x^2", "--set", "a=1"], "no parameter 'a'"),
        (["-e", "x^2", "--start", "z=1"], "no variable 'z'"),
        (["-e", "x^2", "--start", "x=1,5"], "NAME=VALUE"),
        (["-e", "x^2", "--start", "x=abc"], "unknown name 'abc'"),
        (["-e", "x^2", "--start", "x=inf"], "inf"),
        (["-e", "x^2", "--start", "none.json"], "none.json"),
        (["-e", "x^2", "--start", "decay.csv"], "not a JSON result"),
        (["-e", "x^2", "--data", "decay.csv"], "`data` statement"),
        (["-e", "x^2", "--method", "bfsg"], "did you mean 'bfgs'"),
        (["-e", "x^2", "--starts", "3", "--method", "bfsg"], "did you mean 'bfgs'"),
        (["-e", "x^2", "--starts", "0"], "starts must be"),
        (["-e", "x^2", "--starts", "2", "--jobs", "0"], "jobs must be"),
        (["-e", "x^2", "--gtol", "nan"], "gtol must be"),
        (["-e", "x^2", "--max-iter", "many"], "--max-iter"),
        (["-e", "x^2", "--output", "r.txt"], ".json, .csv, .npz"),
        (["-e", "x^2", "--plot", "r.doc"], ".png"),
        (["-e", "x^2", "--by", "g"], "`data` statement"),
        (["decay.opt", "--by", "run"], "run"),
        (["decay.opt", "--output", "decay.csv"], "is an input"),
        (["a\x1b[2Jb.opt"], "a\\x1b[2Jb.opt"),
    ],
)
def test_bad_input_is_status_2_with_a_message(cli, arguments, complaint):
    status, out, err = cli("solve", *arguments)
    assert (status, out) == (2, "") and complaint in err


@pytest.mark.parametrize(
    ("error", "status", "words"), [(MemoryError, 2, "memory"), (KeyboardInterrupt, 130, "Interrupted")]
)
def test_troubles_outside_the_solve(cli, monkeypatch, error, status, words):
    def fail(*_):
        raise error

    monkeypatch.setattr("symopt.solve.best_outcome", fail)
    ran = cli("solve", "wood.opt")
    assert ran.status == status and words in ran.err


def test_many_starts_list_the_minima(cli):
    arguments = ("solve", "-e", "var x in [-3, 3] = 1; minimize (x^2 - 1)^2 + x/4", "--starts", "12", "--seed", "1")
    minima = cli(*arguments, "--json").json["minima"]
    assert [round(minimum["variables"]["x"]) for minimum in minima] == [-1, 1]
    assert sum(minimum["count"] for minimum in minima) == 12
    assert "12 starts led to 2 distinct minima" in cli(*arguments).out


def test_a_fit_for_each_group_of_rows(cli):
    rows = [(run, t, run * math.exp(-t / run)) for t in range(6) for run in (3, 1, 2) if t < 3 + run]
    Path("runs.csv").write_text("run,t,y\n" + "".join(f"{run},{t},{y}\n" for run, t, y in rows))
    ran = cli("solve", "decay.opt", "runs.csv", "--by", "run", "--json", "-o", "fits.csv")
    assert ran.status == 0 and [group["group"] for group in ran.json["groups"]] == [1, 2, 3]
    for run, group in enumerate(ran.json["groups"], 1):
        assert group["variables"] == pytest.approx({"a": run, "k": 1 / run})
    header, _, second, _ = Path("fits.csv").read_text().splitlines()
    assert header == "run,status,objective,a,a stderr,k,k stderr" and float(second.split(",")[5]) == pytest.approx(0.5)


def test_a_failed_group_does_not_lose_the_others(cli):
    Path("g.csv").write_text("g,y\n1,2\n1,8\n2,-1\n2,3\n")
    ran = cli("solve", "-e", 'data y from "g.csv"; var m = 3; minimize sum((log(m*y))^2)', "--by", "g")
    assert ran.status == 1 and "Solved 1 of 2 groups" in ran.out and "0.25" in ran.out and "g = 2: " in ran.out


MEAN = 'data y from "g.csv" {}; var m; minimize sum((y - m)^2)'


def _means(ran):
    return [(group["group"], pytest.approx(group["variables"]["m"])) for group in ran.json["groups"]]


@pytest.mark.parametrize("repeats", [1, 3000])  # by cell, and in blocks
@pytest.mark.parametrize(
    ("table", "means"),
    [
        ('g,y\nnone,1\n"b, c",5\n none ,2\n7,9\n', [("7", 9), ("b, c", 5), ("none", 1.5)]),
        ("y;g\n1,5;St. A\n2,5;St. A\n4;B\n", [("B", 4), ("St. A", 2)]),
        ("y g\n1 10\n2 9\n4 9.0\n", [(9, 3), (10, 1)]),
        ("y;g\n1;0,5\n2;2\n", [(0.5, 1), (2, 2)]),
        ("g,y\n9007199254740992,1\n9007199254740993,2\n", [("9007199254740992", 1), ("9007199254740993", 2)]),
    ],
)
def test_groups_by_any_label(cli, table, means, repeats):
    header, rows = table.split("\n", 1)
    Path("g.csv").write_text(f"{header}\n{rows * repeats}")
    assert _means(cli("solve", "-e", MEAN.format(""), "--by", "g", "--json")) == means


def test_a_row_without_a_label_is_reported_once(cli):
    Path("g.csv").write_text("g,y\na,1\n,2\nb,3\nb,NA\n")
    ran = cli("solve", "-e", MEAN.format("drop missing"), "--by", "g")
    assert ran.status == 0 and ran.out.count("dropped") == 1 and "2 rows (first row 3)" in ran.out
    Path("g.csv").write_text("g,y\na,1\nNA,2\n")
    assert "row 3, column 1" in cli("solve", "-e", MEAN.format(""), "--by", "g").err


def test_groups_do_not_ignore_a_column_that_is_set(cli):
    ran = cli("solve", "decay.opt", "--by", "t", "--set", "y=1")
    assert ran.status == 2 and "cannot replace its column 'y'" in ran.err


@pytest.mark.parametrize("name", ["m.opt", "m.txt"])
def test_a_comment_does_not_make_a_model_ampl(cli, name):
    Path(name).write_text("# minimize error: a mean\n" + MEAN.format(""))
    Path("y.dat").write_text("y\n1\n3\n")
    assert cli("solve", name, "y.dat", "--json").json["variables"] == pytest.approx({"m": 2})
    assert cli("solve", "-e", AMPL, "--set", "n=2", "--json").json["variables"]["x"] == pytest.approx([1, 2])


def test_a_start_makes_a_constant_s_name_a_variable(cli):
    assert cli("solve", "-e", "(pi - 1)^2", "--start", "pi=2", "--json").json["variables"] == pytest.approx({"pi": 1})


def test_compare_takes_any_table_after_the_model(cli):
    Path("other.tsv").write_text(Path("decay.csv").read_text().replace(",", "\t"))
    (run,) = cli("compare", "decay.opt", "other.tsv", "--method", "lm", "--json").json["runs"]
    assert run["objective"] == pytest.approx(0.0319739564684)
