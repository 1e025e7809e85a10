"""`symopt fit`, and what `solve` adds for a fit."""

import csv
import json

import numpy as np
import pytest

import symopt

FORMULA = "rate ~ Vm*conc/(K + conc); let efficiency = Vm/K"
ASKED = ("--intervals", "--predict", "conc=[0.1, 3]", "--level", "0.9")


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_the_report_the_json_and_the_files_agree_with_python(cli, folder):
    expected = symopt.fit(FORMULA, "enzyme.csv")
    ends, band = expected.intervals(0.9), expected.predict({"conc": [0.1, 3]}, 0.9)
    ran = cli("fit", "enzyme.csv", FORMULA, *ASKED, "-o", "r.csv")
    assert ran.status == 0 and ran.err == ""
    assert all(words in ran.out for words in ("90% interval", "derived", "90% prediction", "AIC", "a search tried"))
    table = {row["variable"]: row for row in rows("r.csv")}
    assert [float(table["efficiency"][end]) for end in ("low", "high")] == list(ends["efficiency"])
    assert float(table["aic"]["value"]) == expected.fit.aic and float(table["rate(conc=3)"]["high"]) == band.upper[1]
    record = cli("fit", "enzyme.csv", FORMULA, *ASKED, "--json", "-o", "r.npz").json
    assert record["intervals"] == {name: list(own) for name, own in ends.items()} and record["level"] == 0.9
    assert record["derived"] == expected.derived and record["stderr"] == expected.stderr
    assert record["predictions"][0]["lower"] == band.lower.tolist() and record["search"]["variables"] == ["Vm", "K"]
    assert np.load("r.npz")["interval.K"].tolist() == list(ends["K"])
    (folder / "r.json").write_text(json.dumps(record))
    assert "search" not in cli("fit", "enzyme.csv", FORMULA, "--start", "r.json", "--json").json


def test_by_gives_each_group_all_of_it(cli):
    ran = cli("fit", "enzyme.csv", FORMULA, "--by", "strain", *ASKED, "-o", "by.csv")
    assert ran.status == 0 and all(words in ran.out for words in ("Solved 2 of 2", "90% intervals", "rate(conc=3)"))
    own = [row for row in rows("enzyme.csv") if row["strain"] == "mutant"]
    alone = symopt.fit(FORMULA, {name: [float(row[name]) for row in own] for name in ("conc", "rate")})
    mutant = rows("by.csv")[0]
    found = [float(mutant[name]) for name in ("efficiency stderr", "K high", "bic", "rate(conc=3) low")]
    expected = (
        alone.stderr["efficiency"],
        alone.intervals(0.9)["K"][1],
        alone.fit.bic,
        alone.predict({"conc": 3}, 0.9).lower,
    )
    assert found == pytest.approx(expected)
    groups = cli("fit", "enzyme.csv", FORMULA, "--by", "strain", *ASKED, "--json").json["groups"]
    assert groups[0]["intervals"]["K"][1] == float(mutant["K high"])


def test_groups_share_the_origin_of_their_dates(cli, folder):
    days = [("p", "01/02"), ("p", "02/02"), ("p", "03/02"), ("q", "13/02"), ("q", "14/02"), ("q", "15/02")]
    (folder / "d.csv").write_text("g,t,y\n" + "".join(f"{g},{day}/2024,{int(day[:2]) - 1}\n" for g, day in days))
    groups = cli("fit", "d.csv", "y ~ a + b*t", "--by", "g", "--json").json["groups"]
    assert [group["variables"] for group in groups] == [pytest.approx({"a": 0, "b": 1}, abs=1e-12)] * 2
    assert groups[1]["dates"] == {"t": "days since 2024-02-01"}


def test_numbered_groups_are_saved_as_they_were_written(cli, folder):
    (folder / "d.csv").write_text("g,y\n-7,1\n-7,2\n0.5,3\n0.5,5\n")
    cli("fit", "d.csv", "y ~ a", "--by", "g", "-o", "by.csv")
    assert [line.split(",")[0] for line in (folder / "by.csv").read_text().splitlines()] == ["g", "-7", "0.5"]


def test_groups_that_look_the_same_are_one(cli, folder):
    (folder / "d.csv").write_text("g,y\nr\u00e9 1,1\nre\u0301\u00a0 1,2\nr\u00e9  1,6\n", "utf-8")
    (group,) = cli("fit", "d.csv", "y ~ a", "--by", "g", "--json").json["groups"]
    assert group["group"] == "r\u00e9 1" and group["variables"]["a"] == pytest.approx(3)


def test_labels_are_shown_and_stay_text(cli, folder):
    (folder / "g.csv").write_text('g,y\n=1+1,1\n=1+1,2\n"<b>, $x$",5\n"<b>, $x$",7\n')
    ran = cli("fit", "g.csv", "y ~ a[g]", "--predict", "g.csv", "-o", "r.csv")
    assert "a[<b>, $x$]" in ran.out and [row["variable"] for row in rows("r.csv")][:2] == ["a[<b>, $x$]", "a[=1+1]"]
    assert "<b>" not in symopt.fit("y ~ a[g]", "g.csv")._repr_html_()
    assert cli("fit", "g.csv", "y ~ a[g]", "--predict", 'g=["=1+1", "<b>, $x$"]', "--json").json["predictions"][0][
        "value"
    ] == [1.5, 6]


@pytest.mark.parametrize("command", [("check",), ("derive",), ("derive", "--format", "latex"), ("compare",)])
def test_the_other_commands_take_a_fit(cli, command):
    ran = cli(*command, "outbreak.opt")
    assert ran.status == 0 and ran.err == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("y ~ a*t", "decay.csv"), "The table comes first"),
        (("nothing.csv", "y ~ a*t"), "nothing.csv"),
        (("decay.csv", "z ~ a*t"), "no column 'z' (there are 't' and 'y')"),
        (("decay.csv", "y = a*t"), "the data, then '~'"),
        (("decay.csv", "y ~ a*t", "--predict", "x=1"), "needs values for t"),
        (("decay.csv", "y ~ a*t", "--level", "95"), "between 0 and 1"),
        (("decay.csv", "y ~ a*t", "-o", "decay.csv"), "is an input"),
        (("decay.csv", "y ~ a*t", "--dates", "soon"), "`dates` takes"),
        (("enzyme.csv", "rate ~ a*strain"), "labels can only be subscripts"),
    ],
)
def test_bad_input(cli, arguments, message):
    ran = cli("fit", *arguments)
    assert ran.status == 2 and message in ran.err and ran.out == ""


def test_intervals_of_what_is_no_fit_cost_nothing_else(cli):
    ran = cli("solve", "wood.opt", "--intervals")
    assert ran.status == 2 and "Optimal" in ran.out and "write the model with `fit`" in ran.err


def test_new_inputs_need_no_quotes(cli):
    def inputs(model, text):
        return cli("solve", model, "--predict", text, "--json").json["predictions"][0]

    assert inputs("outbreak.opt", "date=2024-01-18")["value"] == inputs("outbreak.opt", "date=10")["value"]
    assert inputs("enzyme.opt", "conc=0..1 by 0.5,strain=wild type")["at"] == {
        "strain": ["wild type"] * 3,
        "conc": [0, 0.5, 1],
    }
    assert (
        cli("solve", "outbreak.opt", "--start", "centre=2024-03-25", "--max-iter", "0", "--json").json["variables"][
            "centre"
        ]
        == 77
    )
