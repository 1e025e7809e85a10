"""Columns of dates and times."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symopt
from symopt.data.dates import Calendar, as_elapsed, calendar_from


def column(path, clause=""):
    """The numbers that the model sees, and what its report says of them."""
    text = f'data t, y from "{path.as_posix()}" {clause}; var x[1..len(t)]; minimize sum((x - t)^2)'
    result = symopt.loads(text).solve()
    return result.x.tolist(), str(result)


def written(folder, cells):
    (folder / "d.csv").write_text("t;y\n" + "".join(f"{cell};{k}\n" for k, cell in enumerate(cells)))
    return folder / "d.csv"


@pytest.mark.parametrize(
    ("cells", "clause", "numbers", "scale"),
    [
        (["2024-03-01", "2024-02-28", "2025-03-01"], "", [2, 0, 367], "days since 2024-02-28"),
        (["01/02/2024", "13/02/2024"], "", [0, 12], "days since 2024-02-01"),
        (["01/02/2024", "1/13/2024"], "", [0, 11], "days since 2024-01-02"),
        (["01.02.2024", "02.02.2024"], 'dates "dmy"', [0, 1], "days since 2024-02-01"),
        (["01/02/24", "02/02/24"], 'dates "mdy, weeks"', [0, 31 / 7], "weeks since 2024-01-02"),
        (["01/01/2024", "02/02/2024"], "", [0, 32], "days since 2024-01-01"),
        (["31/12/99", "01/01/00"], "", [0, 1], "days since 1999-12-31"),
        (["5 Jan 2024", "6-Feb-24", "March 7, 2024"], "", [0, 32, 62], "days since 2024-01-05"),
        (["2024-01", "Mar 2024"], "", [0, 60], "days since 2024-01-01"),
        (["2024-01-01T12:00Z", "2024-01-01 13:00:00.5+01:00"], "", [0, 0.5], "seconds since 2024-01-01 12:00"),
        (["1/25/2024 12:30 AM", "1/25/2024 1:00 pm"], 'dates "hours"', [0, 12.5], "hours since 2024-01-25 00:30"),
        (["0:30", "36:00:01"], "", [1800, 129601], "seconds since 0:00:00"),
        (["9:30", "10:00"], 'dates "minutes since 9:00"', [30, 60], "minutes since 9:00:00"),
        (["2024-01-03", "2024-01-04"], 'dates "hours since 2024-01-01"', [48, 72], "hours since 2024-01-01"),
        (["2024-01-01", "NA", "2024-02-30", "2024-01-03", "2024-01-04"], "drop missing", [0, 2, 3], "days since"),
    ],
)
def test_spellings(tmp_path, cells, clause, numbers, scale):
    found, report = column(written(tmp_path, cells), clause)
    assert found == pytest.approx(numbers) and f"t is counted in {scale}" in report


@pytest.mark.parametrize(
    ("cells", "clause", "message"),
    [
        (
            ["01/02/2024", "03/02/2024"],
            "",
            r"ambiguous: '01/02/2024' may be 2024-02-01 or 2024-01-02; write `dates \"dmy\"`",
        ),
        (["21-03-25", "21-03-26"], "", r"ambiguous.*\"ymd\""),
        (["13/02/2024", "02/13/2024"], "", "cannot be read in one order"),
        (["13/02/2024", "14/02/2024"], 'dates "mdy"', "'13/02/2024' is no date with the month first"),
        (["2024-01-01", "2024-02-30", "2024-03-01"], "", r"row 3, column 1 \('t'\): '2024-02-30' is no date or time"),
        (["2024-01-01", "12:00"], "", "with no date"),
        (["12:00", "13:00"], 'dates "days since 2024-01-01"', "cannot be counted from 2024-01-01"),
        (["12:00"], 'dates "huors"', "did you mean 'hours'"),
        (["12:00"], 'dates "days since then"', "'then', which is no date"),
    ],
)
def test_errors(tmp_path, cells, clause, message):
    with pytest.raises(symopt.ModelError, match=message):
        column(written(tmp_path, cells), clause)


@given(
    st.lists(st.datetimes(datetime.datetime(1970, 1, 1), datetime.datetime(2060, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(
        [("%Y-%m-%dT%H:%M:%S.%f", "ymd"), ("%d.%m.%y %H:%M:%S,%f", "dmy"), ("%m/%d/%Y %I:%M:%S.%f %p", "mdy")]
    ),
)
def test_what_python_writes_is_read_back(moments, form):
    cells = np.array([moment.strftime(form[0]) for moment in moments], object)
    numbers, _ = as_elapsed({"t": cells}, calendar_from(f"{form[1]}, seconds"))["t"]
    assert numbers.tolist() == [(moment - min(moments)).total_seconds() for moment in moments]


def test_a_long_table_and_its_late_cells(tmp_path):
    days = pd.date_range("1990-01-01", periods=9000)
    assert column(written(tmp_path, days.strftime("%Y-%m-%d")))[0] == pytest.approx(np.arange(9000))
    with pytest.raises(symopt.ModelError, match=r"row 5002.*'soon' is no date"):
        column(written(tmp_path, [*days[:5000].strftime("%Y-%m-%d"), "soon", *days.strftime("%Y-%m-%d")]))


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ([datetime.datetime(2024, 1, 2), datetime.datetime(2024, 2, 1)], [0, 30]),
        ([datetime.datetime(2024, 1, 2), datetime.datetime(2024, 1, 2, 0, 1)], [0, 60]),
        ([datetime.time(1, 0), datetime.timedelta(hours=30, seconds=1.5)], [3600, 108001.5]),
    ],
)
def test_excel_s_cells(tmp_path, cells, numbers):
    book = openpyxl.Workbook()
    for row in [("t", "y"), *zip(cells, (1, 2))]:
        book.active.append(row)
    book.save(tmp_path / "d.xlsx")
    assert column(tmp_path / "d.xlsx")[0] == pytest.approx(numbers)


@pytest.mark.parametrize(
    "convert", [lambda t: t, lambda t: t.tz_localize("UTC"), lambda t: t.date, lambda t: t.astype(str)]
)
def test_a_frame_s_dates_and_predictions_share_the_origin(convert):
    days = pd.date_range("2024-05-01", periods=5, freq="2D")
    result = symopt.fit("y ~ a + b*t", pd.DataFrame({"t": convert(days), "y": [1, 7.1, 13, 18.9, 25]}))
    assert result["b"] == pytest.approx(2.99)
    assert result.predict({"t": ["2024-05-11"]}).value == pytest.approx(result.predict({"t": [10]}).value)


def test_columns_share_an_origin():
    found = as_elapsed({"a": np.array(["2024-01-05"], object), "b": np.array(["2024-01-01"], "M8[D]")}, Calendar())
    assert (found["a"][0] - found["b"][0]).tolist() == [4]


def test_a_date_in_quotes_is_a_number():
    data = {"t": pd.period_range("2024-01", periods=6, freq="M"), "y": [1, 1, 1, 4, 4, 4]}
    assert symopt.fit('y ~ if t < "2024-04-01" then a else b', data).x == pytest.approx([1, 4])
    assert symopt.fit('y ~ a*(t - c); fix c = "2023-12-30"', data)["c"] == -2
    assert symopt.fit("y ~ a*(t - c)", data, {"a": 1, "c": "2024-01-11"}, max_iter=0)["c"] == 10
