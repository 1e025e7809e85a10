"""Workbooks and whole arrays."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse

from symopt.errors import ModelError
from tests.data.table_support import read_content, read_file, values


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        [["t", "y"], [1, 1.234], [2, 0.1 + 0.25]],
        [[1, 1.234], [2, 0.35]],
        [
            ["Run 7"],
            [],
            [None, " T", "when", "Y"],
            [None, 1, datetime.date(2024, 1, 2), 1.234],
            [],
            [None, 2, "", 0.35],
        ],
        [["t", "y"], ["s", "mV"], ["1", 1.234], [2, "0,35"]],
        [["t", "y"], [1, 1.234, None, "mean", 0.8], [2, 0.35]],
    ],
)
def test_workbook(tmp_path, rows):
    result = read_content(tmp_path, workbook(data=rows), name="table.xlsx")
    assert (values(result), result.warnings) == ([[1, 2], [1.234, 0.35]], ())


def test_the_sheet_with_the_headings_is_read(tmp_path):
    content = workbook(notes=[["version", 2]], first=[["t", "y"], [1, 2]], second=[["t", "y"], [3, 4]])
    result = read_content(tmp_path, content, name="table.xlsx")
    assert values(result) == [[1], [2]]
    assert "'second' left out" in result.warnings[0]


@pytest.mark.parametrize("cell", [None, "#DIV/0!", True, datetime.date(2024, 1, 2), "=1+1"])
def test_workbook_cell_that_is_no_number(tmp_path, cell):
    content = workbook(data=[["t", "y"], [1, 2], [], [3, cell]])
    with pytest.raises(ModelError, match=r"sheet 'data', row 4, column 2 \('y'\)"):
        read_content(tmp_path, content, name="table.xlsx")
    assert values(read_content(tmp_path, content, name="table.xlsx", drop_missing=True)) == [[1], [2]]


def test_content_counts_for_more_than_the_suffix(tmp_path):
    assert values(read_content(tmp_path, workbook(data=[[1, 2]]), name="table.csv")) == [[1], [2]]
    assert values(read_content(tmp_path, "t\ty\n1\t2\n", name="table.xls")) == [[1], [2]]


def test_other_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    with pytest.raises(ModelError, match="not an Excel workbook"):
        read_file(tmp_path / "table.ods")
    with pytest.raises(ModelError, match="damaged"):
        read_content(tmp_path, workbook(data=[[1, 2]])[:-200])


@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "i2", "u1", "?"])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, dtype, order):
    saved = np.array([[1, 0, 1], [0, 0, 1]], dtype=dtype, order=order)
    array = read_content(tmp_path, npy(saved), "A", name="A.npy").arrays["A"]
    assert array.tolist() == [[1, 0, 1], [0, 0, 1]]
    assert array.dtype == np.float64 and array.flags.c_contiguous


@pytest.mark.parametrize(
    ("content", "wanted", "message"),
    [
        (npy(np.array([{}, []], dtype=object)), "A", "never unpickled"),
        (npy(np.array([1j])), "A", "complex"),
        (npy(np.array([[1, 2], [np.nan, 4]])), "A", r"element \[2, 1\] is NaN"),
        (npy(np.ones(100))[:-8], "A", "too short"),
        (npy(np.ones((3, 2))), "ty", "one whole array"),
        (b"1,2\n", "A", "not an array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_npy_faults(tmp_path, content, wanted, message):
    with pytest.raises(ModelError, match=message):
        read_content(tmp_path, content, *wanted, name="A.npy")


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_as_scipy_writes_it(tmp_path, sparse, symmetry):
    square = np.random.default_rng(0).normal(size=(4, 4)).round(1).clip(0)
    matrix = {"general": square[:3], "symmetric": square + square.T, "skew-symmetric": square - square.T}[symmetry]
    scipy.io.mmwrite(tmp_path / "A.mtx", scipy.sparse.coo_array(matrix) if sparse else matrix, symmetry=symmetry)
    array = read_file(tmp_path / "A.mtx", "A").arrays["A"]
    assert scipy.sparse.issparse(array) == sparse
    np.testing.assert_allclose(array.toarray() if sparse else array, matrix, rtol=1e-15)


@pytest.mark.parametrize(
    ("field", "body", "expected"), [("pattern", "2 2 1\n2 1\n", 1), ("real", "% note\n\n2 2 1\r\n2 1 1.5D3\r\n", 1500)]
)
def test_matrix_market_forms(tmp_path, field, body, expected):
    content = f"%%MatrixMarket matrix coordinate {field} general\n{body}"
    assert read_content(tmp_path, content, "A").arrays["A"].toarray().tolist() == [[0, 0], [expected, 0]]


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("real general\n2 2 1\n1 1 1,5\n", "entry 1: '1 1 1,5' should be 3 numbers"),
        ("real general\n2 2 2\n1 1 1\n", "promises 2 entries"),
        ("real general\n2 2 1\n0 1 1\n", "must lie in 1..2"),
        ("real general\n999999999999 2 0\n", "past the limit"),
        ("real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "only one triangle"),
        ("complex general\n1 1 1\n1 1 1 1\n", "real matrix"),
    ],
)
def test_matrix_market_faults(tmp_path, rest, message):
    with pytest.raises(ModelError, match=message):
        read_content(tmp_path, "%%MatrixMarket matrix coordinate " + rest, "A", name="A.mtx")


FORMULAS = [["t", "y"], [1, 2.5], ["=A2+1", "=B2*2"], [3, 7.5]]


def with_saved_values(raw, value, is_stale):
    """As a spreadsheet saves it, or with `is_stale` as XlsxWriter does."""
    edited = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            part = re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%s</v>" % value, source.read(name))
            target.writestr(name, part if is_stale else part.replace(b'fullCalcOnLoad="1"', b""))
    return edited.getvalue()


@pytest.mark.parametrize("rows", [FORMULAS, FORMULAS[:3]])
@pytest.mark.parametrize("writer", [lambda raw: raw, lambda raw: with_saved_values(raw, b"0", True)])
def test_a_formula_that_was_never_calculated_is_named(tmp_path, writer, rows):
    content = writer(workbook(Data=rows))
    with pytest.raises(ModelError, match=r"row 3, column 1 .* '=A2\+1' looks like a formula that was never calculated"):
        read_content(tmp_path, content)
    assert "never calculated" in read_content(tmp_path, content, drop_missing=True).warnings[0]


@pytest.mark.parametrize(("value", "is_stale"), [(0, False), (4, False), (4, True)])
def test_a_formula_gives_its_saved_value(tmp_path, value, is_stale):
    raw = with_saved_values(workbook(Data=FORMULAS), b"%d" % value, is_stale)
    assert values(read_content(tmp_path, raw)) == [[1, value, 3], [2.5, value, 7.5]]


@pytest.mark.parametrize("version", [b"\x04\x00", b"\x01\x07", b"\x00\x00"])
def test_an_npy_file_of_an_unknown_version(tmp_path, version):
    file = io.BytesIO()
    np.lib.format.write_array(file, np.ones(3), version=(2, 0))
    with pytest.raises(ModelError, match=r"version \d\.\d of the \.npy format"):
        read_content(tmp_path, file.getvalue().replace(b"NUMPY\x02\x00", b"NUMPY" + version), "A", name="A.npy")
