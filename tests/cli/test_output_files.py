import csv
import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest

from symopt.report import exports

GRID = "var a, u[0..1, 0..1]; minimize (a - 1)^4 + sum((u - 1)^4)"
VERSION_1 = Path(__file__).parent / "stored" / "result_version_1.json"


def test_a_saved_result_is_what_json_prints_and_can_be_resumed(cli):
    stopped = cli("solve", "wood.opt", "--max-iter", "3", "--json", "-o", "r.json").json
    assert json.loads(Path("r.json").read_text()) == stopped
    resumed = cli("solve", "wood.opt", "--start", "r.json", "--json", "--trace").json
    assert resumed["trace"][0]["fun"] == stopped["objective"] and resumed["success"]


def test_a_version_1_file_stays_readable(cli):
    ran = cli("solve", "-e", GRID, "--start", str(VERSION_1), "--start", "u[1, 0]=7", "--max-iter", "0", "--json")
    assert ran.json["variables"] == {"a": 2.5, "u": [[1, 2], [7, 4]]}


def test_every_field_of_version_1_is_still_written(cli):
    stored, now = json.loads(VERSION_1.read_text()), cli("solve", "-e", GRID, "--json").json
    assert {name: type(now[name]) for name in stored} == {name: type(value) for name, value in stored.items()}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{"format_version": 99, "variables": {}}', "version 99"),
        ("[1, 2]", "not a result file"),
        ('{"variables": {"a": null}}', "None"),
        ('{"variables": {"u": [1]}}', "2 × 2"),
        ("[" * 100_000, "not a JSON"),
    ],
    ids=range(5),
)
def test_a_file_that_cannot_be_resumed(cli, text, complaint):
    Path("r.json").write_text(text)
    ran = cli("solve", "-e", GRID, "--start", "r.json")
    assert ran.status == 2 and complaint in ran.err


def test_csv_has_every_element_in_full(cli):
    model = "var a in [2, 3], u[0..1, 1..1]; fix u[0, 1] = -5; minimize a^2 + (u[1, 1] - 1/3)^2"
    values = cli("solve", "-e", model, "--json", "-o", "r.csv").json["variables"]
    assert list(csv.reader(Path("r.csv").read_text().splitlines())) == [
        ["variable", "value", "stderr", "state"],
        ["a", "2.0", "", "at lower bound"],
        ["u[0, 1]", "-5.0", "", "fixed"],
        ["u[1, 1]", repr(values["u"][1][0]), "", ""],
    ]


def test_a_heading_is_not_run_by_a_spreadsheet(cli):
    Path("g.csv").write_text("=1+1,y\n1,2\n1,4\n")
    cli("solve", "-e", 'data y from "g.csv"; var m; minimize sum((y - m)^2)', "--by", "=1+1", "-o", "r.csv")
    assert Path("r.csv").read_text().startswith("'=1+1,status")


def test_npz_has_each_variable_under_its_name(cli):
    cli("solve", "-e", "param y = [1, 2, 6]; var file; minimize sum((y - file)^2)", "-o", "r.npz")
    with np.load("r.npz") as saved:
        assert (saved["file"], saved["stderr.file"]) == pytest.approx((3, (7 / 3) ** 0.5))
        assert (saved["result.status"], saved["result.format_version"]) == ("optimal", 1)


@pytest.mark.parametrize("flags", [["-o", "nowhere/r.json"], ["--plot", "nowhere/r.png"]])
def test_a_failed_write_still_prints_the_result(cli, flags):
    status, out, err = cli("solve", "valley.opt", *flags)
    assert status == 2 and out.startswith("Optimal") and "cannot write 'nowhere" in err


def test_a_write_that_fails_halfway_leaves_the_old_file(cli, monkeypatch):
    def fill_the_disk(file, *contents):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("r.csv").write_text("old")
    before = sorted(os.listdir())
    monkeypatch.setattr(exports, "write_csv", fill_the_disk)
    status, out, err = cli("solve", "valley.opt", "-o", "r.csv")
    assert status == 2 and out.startswith("Optimal") and "No space" in err
    assert Path("r.csv").read_text() == "old" and sorted(os.listdir()) == before


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_link_and_the_mode_of_its_target_are_kept(cli):
    Path("real.json").touch(0o600)
    Path("r.json").symlink_to("real.json")
    cli("solve", "valley.opt", "-o", "r.json")
    assert Path("r.json").is_symlink() and Path("real.json").stat().st_mode & 0o777 == 0o600
    assert json.loads(Path("real.json").read_text())["success"]
