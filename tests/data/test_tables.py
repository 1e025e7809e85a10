"""Text tables: each form gives the right values, or a message that names the cause."""

import re

import numpy as np
import pytest

from symopt.errors import ModelError
from tests.data.table_support import read_content, values

EXPECTED = [[0.5, 1.0, 2.0], [-1.25, 3.0, 1500.0]]
BY_POSITION = ((1, "t"), (2, "y"))
ROWS = "0.5,-1.25\n1,3\n2,1500\n"
SPACED = ROWS.replace(",", " ")
GERMAN = "0,5;-1,25\n1;3\n2;1500\n"

# Forms in which t and y are the first two columns, so that they can be read by position too.
FORMS = {
    "comma": "t,y\n" + ROWS,
    "no last line end": "t,y\n" + ROWS.strip(),
    "semicolon": "t;y\n" + ROWS.replace(",", ";"),
    "tab": "t\ty\n" + ROWS.replace(",", "\t"),
    "bar": "t|y\n" + ROWS.replace(",", "|"),
    "spaces": "   t      y\n 0.5  -1.25\n   1      3\n   2   1500  \n",
    "aligned with tabs": "t\t\ty\n0.5\t-1.25\n1\t\t3\n2\t\t1500\n",
    "comma and space": "t, y\n" + ROWS.replace(",", ", "),
    "comma and tab": "t,\ty\n" + ROWS.replace(",", ",\t"),
    "decimal comma": "t;y\n" + GERMAN,
    "decimal comma, tab": "t\ty\n" + GERMAN.replace(";", "\t"),
    "decimal comma, spaces": "t y\n" + GERMAN.replace(";", " "),
    "decimal comma, quoted": 't,y\n"0,5","-1,25"\n1,3\n2,1500\n',
    "decimal comma, no header": GERMAN,
    "decimal comma, spaces, no header": GERMAN.replace(";", " "),
    "a mark for each column": "t;y\n0.5;-1,25\n1;3\n2;1500\n",
    "thousands by comma": 't,y\n0.5,-1.25\n1,3\n2,"1,500.00"\n',
    "thousands by point": "t;y\n0,5;-1,25\n1;3\n2;1.500,00\n",
    "thousands by space": "t;y\n0,5;-1,25\n1;3\n2;1\u202f500\n",
    "thousands by apostrophe": "t;y\n0.5;-1.25\n1;3\n2;1'500\n",
    "all quoted": '"t","y"\n"0.5","-1.25"\n"1","3"\n"2","1500"\n',
    "quoted and padded": '"t" , "y"\n "0.5" , " -1.25 "\n1,3\n2,1500\n',
    "guarded for Excel": 't,y\n="0.5",\'-1.25\n1,3\n2,1500\n',
    "sep line": "sep=;\nt;y\n" + GERMAN,
    "title": "Decay, run 7 of 2024\n\nt,y\n" + ROWS,
    "padded title": "Decay experiment,\n,\nt,y\n" + ROWS,
    "preamble": "Operator,Ann\nSamples,3\nGain,2.5\n\nt,y\n" + ROWS,
    "comments": '# y against t, "raw\n% more\nt,y\n# start\n0.5,-1.25 # cold\n1,3\n// later\n2,1500\n# end\n',
    "header behind #": "# t y\n" + SPACED,
    "header behind #, comma": "# made today\n#t,y\n" + ROWS,
    "header behind # with a label": "# Columns: t y\n" + SPACED,
    "no header": ROWS,
    "no header, spaces": SPACED,
    "no header, comment": "# y was measured against t\n" + SPACED,
    "other case, padded": " T , Y \n" + ROWS,
    "units in the header": "t (s),y [mV]\n" + ROWS,
    "units in the header, spaces": "t (s) y [mV]\n" + SPACED,
    "units row": "t,y\ns,mV\n" + ROWS,
    "units row in brackets": "t,y\n[-],(furlongs)\n" + ROWS,
    "ruled line": "t    y\n---  ---\n" + SPACED,
    "empty rows": "\n\nt,y\n\n0.5,-1.25\n,\n  \n1,3\n2,1500\n,\n\n",
    "trailing delimiters": "t,y,\n" + ROWS.replace("\n", ",\n"),
    "trailing delimiters in rows only": "t;y\n" + GERMAN.replace("\n", ";;\n"),
    "remarks": 't,y,note\n0.5,-1.25,"a, ""b""\nc"\n1,3\n2,1500,5" disk, old\n',
    "unclosed quote": 't,y,note\n0.5,-1.25,"oops\n1,3,a\n2,1500,b\n',
    "Fortran exponents": "t y\n5.0D-01 -1.25d0\n1. +3\n2E0 .15D+04\n",
    "full-width digits": "t,y\n０．５,－１．２５\n1,3\n2,1500\n",
    "pasted with its fence": "```csv\nt,y\n" + ROWS + "```\n",
    "Unicode minus": "t,y\n5e−1,−1.25\n1,3\n2,1500\n",
}
# Forms in which only the names find the columns.
NAMED_FORMS = {
    "other order": "y,t\n-1.25,0.5\n3,1\n1500,2\n",
    "other order behind #": "# y t\n-1.25 0.5\n3 1\n1500 2\n",
    "other order, numpy.savetxt": "# y t\n-1.25,0.5\n3,1\n1500,2\n",
    "text columns": "when,t,who,y\n2024-01-01 10:00,0.5,A 1;2,-1.25\n2024-01-02 10:00,1,,3\n,2,C,1500\n",
    "German dates": "Datum;t;y\n01.02.2024;0,5;-1,25\n02.02.2024;1;3\n03.02.2024;2;1500\n",
    "pandas index": ",t,y\n0,0.5,-1.25\n1,1,3\n2,2,1500\n",
    "R row names": '"t" "y"\n"1" 0.5 -1.25\n"2" 1 3\n"3" 2 1500\n',
    "Markdown": "| t | y |\n|---|---|\n| 0.5 | -1.25 |\n| 1 | 3 |\n| 2 | 1500 |\n",
    "both cases": "T,t,y\n9,0.5,-1.25\n9,1,3\n9,2,1500\n",
    "gaps in an unused column": "t\tz\ty\n0.5\t\t-1.25\n1\tNA\t3\n2\t7\t1500\n",
    "first heading is #": "#,t,y\n1,0.5,-1.25\n2,1,3\n3,2,1500\n",
    "remarks, spaces": "t y note\n0.5 -1.25 first of all\n1 3\n2 1500 ok\n",
    "long preamble": "".join(f"key{n},{n}\n" for n in range(80)) + "n,t,y\n1,0.5,-1.25\n2,1,3\n3,2,1500\n",
}


@pytest.mark.parametrize("form", FORMS | NAMED_FORMS)
def test_by_name(tmp_path, form):
    result = read_content(tmp_path, (FORMS | NAMED_FORMS)[form])
    assert values(result) == EXPECTED
    assert result.warnings == ()
    assert all(array.dtype == np.float64 and array.flags.c_contiguous for array in result.arrays.values())


@pytest.mark.parametrize("form", FORMS)
def test_by_position(tmp_path, form):
    assert values(read_content(tmp_path, FORMS[form], *BY_POSITION)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings(tmp_path, encoding, line_end):
    assert values(read_content(tmp_path, FORMS["tab"].replace("\n", line_end).encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    ("heading", "encoding"), [("Größe", "cp1252"), ("Größe", "mac_roman"), ("Время", "cp1251"), ("時間", "cp932")]
)
def test_heading_in_a_legacy_code_page(tmp_path, heading, encoding):
    result = read_content(tmp_path, f"{heading};y\n{GERMAN}".encode(encoding), (heading, "t"), "y")
    assert values(result) == EXPECTED
    assert encoding in result.warnings[0]


def test_headings_with_spaces_between_aligned_columns(tmp_path):
    result = read_content(tmp_path, "Elapsed time   Net signal\n" + SPACED, ("elapsed time", "t"), (2, "y"))
    assert values(result) == EXPECTED


def test_spaces_in_a_label_do_not_shift_positions(tmp_path):
    assert values(read_content(tmp_path, "run 11\t0.5\t7\nrun 12\t1.5\t8\n", (2, "t"))) == [[0.5, 1.5]]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("y\n1.5\n2\n", {}, [1.5, 2]),
        ("1.5\n2\n", {}, [1.5, 2]),
        ("y\n1,5\n2,25\n", {}, [1.5, 2.25]),
        ("1,5\n2,25\n", {"decimal": ","}, [1.5, 2.25]),
        ("y\n1,234\n2,500\n", {"decimal": ","}, [1.234, 2.5]),
        ("y\n1,234\n2,500\n", {"decimal": "."}, [1234, 2500]),
        ("y\n1,234\n0,500\n", {}, [1.234, 0.5]),
        ("y\n1,234\n1,234,567\n12,34,567\n", {}, [1234, 1234567, 1234567]),
        ("x;y\n1;950\n2;1.234\n", {"decimal": ","}, [950, 1234]),
        ("x;y\n0,5;1,234\n", {}, [1.234]),
        ("x,y\n1,1.234\n2,950\n", {}, [1.234, 950]),
        ("x;y\n" + "1;1.234\n" * 900 + "1;0.500\n", {}, [1.234] * 900 + [0.5]),
        ("x,y\n" + '1,"1,234"\n' * 900 + '1,"-1,5"\n', {}, [1.234] * 900 + [-1.5]),
        ("y\n1,5\n", {"decimal": ","}, [1.5]),
        ("x;y\n" + "1;1,234\n" * 900 + "1;1,5\n", {}, [1.234] * 900 + [1.5]),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_decimal_marks(tmp_path, content, options, expected):
    result = read_content(tmp_path, content, "y", **options)
    assert (values(result), result.warnings) == ([expected], ())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,y\n1,2\n\n3,\n", "row 4, column 2 ('y'): the cell is empty; to leave out such rows, write `drop missing`"),
        ("t,y\n1,2\n3\n", "row 3, column 2 ('y'): the cell is empty"),
        ("t,y\n1,nan\n", "row 2, column 2 ('y'): the value is missing ('nan')"),
        ("t,y\n1,2\n#N/A,4\n", "row 3, column 1 ('t'): the value is missing"),
        ("t,y\n1,2\n3,12%\n", "'12%' looks like a percentage"),
        ("t,y\n1,2\n3,1_0\n", "'1_0' is not a number"),
        ("t,y\n1,2\nt,y\n3,4\n", "row 3, column 1 ('t'): 't' is not a number"),
        ("t y z\n1 2 3\n4 6\n", "row 3: the row has 2 cells where the table has 3 columns"),
        ("t,y\n1,2\n3,4,5\n6,7\n", "row 3: the row has 3 cells where the table has 2 columns"),
        ("t,y\n1,5,2,5\n3,5,4,5\n", "holds a comma needs quotes"),
        ("t,y,note\n1,2,a\n3,4,5,b\n", "row 3: the row has 4 cells"),
        ("t;y\n1;1,234\n2;2,500\n", 'write `decimal "."` or `decimal ","`'),
        ('t,y\n1,950\n2,"1,234"\n', "row 3, column 2 ('y'): '1,234' is ambiguous"),
        ("t;y\n1;950\n2;1.234\n", "'1.234' is ambiguous"),
        ("t;y\n1;1.234\n2;2,5\n3;3.456\n", "'1.234' is ambiguous"),
        ("t;y\n1;1.5\n2;2,5\n", """'2,5' has the decimal mark ",", but other cells use ".\""""),
        ("time,signal\n1,2\n", "no column is headed 't' (the headings are 'time', 'signal')"),
        ("t,yy\n1,2\n", "did you mean 'yy'?"),
        ("# y x\n1 2\n", "no column is headed 't'"),
        ("T (K),y\n1,2\n", "no column is headed 't'"),
        ("t,y,y\n1,2,3\n", "columns 2 and 3 both match 'y'"),
        ("1,2,3\n4,5,6\n", "the table has 3 columns and no header that names 't'"),
        ("t,y\n(n/a),(n/a)\n1,2\n", "'(n/a)' is not a number"),
        ("t,y\n1,2\n\ny,t\n4,3\n", "a second table begins here"),
        ("t,y\n", "no rows of data"),
        ("id,t,y\n#1,1,2\n", "a row that begins with #, % or // is a comment"),
        (" \n\n", "the file is empty"),
        ("<html>\n<body>Not found</body>\n", "no row holds a number"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(ModelError, match=re.escape(message)) as caught:
        read_content(tmp_path, content)
    assert "table.csv" in caught.value.message
    assert caught.value.line == 1


@pytest.mark.parametrize("header", ["", "t,y\n", "A title\n", "# a comment\n"])
@pytest.mark.parametrize("wanted", [("t", "y"), BY_POSITION])
@pytest.mark.parametrize("damaged", ["0.1,oops", "oops,2", "O.1,2.x", ",2", "0.1", "n/a,n/a", "0.1;2", "0.1 2", "-,2"])
def test_a_damaged_first_row_is_never_a_title(tmp_path, header, wanted, damaged):
    content = f"{header}{damaged}\n{ROWS}"
    with pytest.raises(ModelError, match=f"row {1 + bool(header)}"):
        read_content(tmp_path, content, *wanted)
    result = read_content(tmp_path, content, *wanted, drop_missing=True)
    assert values(result) == EXPECTED
    assert any("dropped" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Decay experiment\n" + ROWS, "row 1: 'Decay experiment' was taken for a title"),
        ("# signal time\n" + SPACED, "so they are taken in order"),
        ("t,y\ns,widgets\n" + ROWS, "was taken for the units"),
        ("t,y\n" + ROWS + "\nSource: our own lab\n", "row 6: 'Source: our own lab' was taken for a footer"),
        ("n,t,y\na,0.5,-1.25\nb,1,3\nc,2,1500\nTotal,3.5,1501.75\n", "was taken for a footer"),
        ("t,y\n" + ROWS.replace("1,3", "#9,9\n1,3"), "left out as a comment"),
        ("t,y,z\n0.5,-1.25,1\n1,3,1\n2,1500\n", "shorter than the table"),
        ('t,y,z\n0.5,-1.25,"\n7,7,"\n1,3,a\n2,1500,b\n', "may hide rows"),
        ("7;8\nt;y\n" + GERMAN, "stands above the header"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, content, warning):
    result = read_content(tmp_path, content)
    assert values(result) == EXPECTED
    assert any(warning in said for said in result.warnings)


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        ("t;y\n0,5;1.234\n", 1234, "'1.234' is read as 1234"),
        ("t;y\n1;1.234\n", 1.234, "'1.234' is read as 1.234"),
        ("t,y\n1,-Inf\n", -np.inf, "column 2 is infinite"),
    ],
)
def test_doubtful_numbers_are_pointed_out(tmp_path, content, expected, warning):
    result = read_content(tmp_path, content)
    assert result.arrays["y"].tolist() == [expected]
    assert warning in result.warnings[0]


def test_a_row_of_words_below_a_header_is_pointed_out(tmp_path):
    result = read_content(tmp_path, "t,y\nerror,error\n" + ROWS, *BY_POSITION)
    assert values(result) == EXPECTED
    assert "row 2: 'error,error' was taken for a second header" in result.warnings[0]


def test_drop_missing(tmp_path):
    result = read_content(tmp_path, "t,y,z\n0,NA,1\n0.5,-1.25,\n1,3,x\n,4,1\n2,1500,1\n", drop_missing=True)
    assert values(result) == EXPECTED
    assert result.warnings[0].endswith("dropped for a missing or non-numeric cell: 2 rows (first row 2)")


@pytest.mark.parametrize("content", ["t;y\n1;1.5\n2;2,5\n", "t;y\n1;5\n2;1,234\n", "t,y\n1,x\n", "t,y\n1,2\n1,2,5\n"])
def test_drop_missing_hides_no_other_fault(tmp_path, content):
    with pytest.raises(ModelError):
        read_content(tmp_path, content, drop_missing=True)


@pytest.mark.parametrize(
    ("content", "wanted", "options", "message"),
    [
        (ROWS, [(3, "y")], {}, "there is no column 3"),
        ("t,y\n0,5,1,5\n", BY_POSITION, {}, "if it has decimal commas, put the numbers in quotes"),
        ("y\n1,5\n2,5\n", [(1, "y")], {}, 'write `decimal ","`'),
        ('y\n1\n""\n2\n', ["y"], {}, "row 3, column 1 ('y'): the value is missing"),
        (ROWS, [(0, "y")], {}, "there is no column 0"),
        ("1,5\n2,5\n", ["y"], {}, 'write `decimal ","`'),
        ("T,y\n1,2\n", ["t", "T"], {}, "both match only the column 'T'"),
        (ROWS, [], {"decimal": ";"}, "the decimal mark must be"),
        (GERMAN, [], {"decimal": "."}, 'the model says `decimal "."`'),
    ],
)
def test_impossible_requests(tmp_path, content, wanted, options, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        read_content(tmp_path, content, *wanted, **options)


@pytest.mark.parametrize("head", ["{}y,t\n", "{}# y,t\n", "# y,t\n{}"])
def test_a_header_is_found_at_either_end_of_many_comments(tmp_path, head):
    result = read_content(tmp_path, head.format("# a remark\n" * 5000) + "1,2\n3,4\n")
    assert (values(result), result.warnings) == ([[2, 4], [1, 3]], ())


def test_comments_that_were_not_searched_for_a_header_are_reported(tmp_path):
    remarks = "# a remark\n" * 2500
    result = read_content(tmp_path, f"{remarks}# y,t\n{remarks}1,2\n3,4\n")
    assert values(result) == [[1, 3], [2, 4]] and "taken in order" in result.warnings[0]


@pytest.mark.parametrize(
    ("cell", "looks_like"),
    [
        ("(0.013)", "a negative number in brackets"),
        ("($1 200.50)", "a negative number in brackets"),
        ("0.013-", "a negative number with its sign at the end"),
        ("2024-03-01", "a date"),
        ("01/02/2024 13:45", "a date"),
        ("1.3.2024", "a date"),
        ("1-Mar-24", "a date"),
        ("13:45:10", "a time"),
        ("12.5%", "a percentage"),
        ("€3.20", "an amount of money"),
    ],
)
def test_a_value_in_another_notation_is_named_and_not_advised_away(tmp_path, cell, looks_like):
    table = f"t;y\n1;2.5\n2;{cell}\n3;4.5\n"
    with pytest.raises(ModelError, match=f"row 3, column 2 .* looks like {looks_like};") as caught:
        read_content(tmp_path, table)
    assert "drop missing" not in caught.value.message
    assert looks_like in read_content(tmp_path, table, drop_missing=True).warnings[0]


def test_dropping_is_not_advised_for_a_column_of_text(tmp_path):
    with pytest.raises(ModelError, match="right column"):
        read_content(tmp_path, "t,y\n1,low\n2,high\n")


@pytest.mark.parametrize("wanted", [("t", "y"), ((1, "t"), (2, "y"))])
@pytest.mark.parametrize(("units", "warns"), [("s,-", 0), ("–,mV", 0), ("--,s", 0), ("-,-", 1), ("-,OD600", 1)])
def test_a_dash_stands_for_no_unit(tmp_path, units, warns, wanted):
    found = read_content(tmp_path, f"t,y\n{units}\n1,2.5\n2,3.5\n", *wanted)
    assert values(found) == [[1, 2], [2.5, 3.5]] and len(found.warnings) == warns
