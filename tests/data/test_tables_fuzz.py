"""Seeded damage to good files, and long tables, whose blocks go through numpy.loadtxt."""

import contextlib
import random

import numpy as np
import pytest

from symopt.data import delimited
from symopt.errors import ModelError
from tests.data.table_support import read_content, values
from tests.data.test_tables import BY_POSITION, FORMS, NAMED_FORMS
from tests.data.test_tables_binary import npy, workbook

PIECES = [*",;\t \n\r\"'#%.-+eD|09\0", "nan", "inf", "1e999", "1,234", "1.234", "t", "y", "sep=", "−", "\xa0", "²", "٣"]
STYLES = {
    "comma": ("id,t,y,z\n", "a{0},{1},{2},7\n", "."),
    "spaces": ("# t y\n", "  {1}   {2}\n", "."),
    "trailing tab": ("t\ty\t\n", "{1}\t{2}\t\n", "."),
    "decimal comma": ("t;y;note\n", "{1};{2};ok\n", ","),
    "quoted decimal comma": ("t,y\n", '"{1}","{2}"\n', ","),
}


def damage(content, generator):
    content = bytearray(content)
    for _ in range(generator.randint(1, 4)):
        at = generator.randrange(len(content) + 1)
        piece = generator.choice([generator.choice(PIECES).encode(), b"", generator.randbytes(1), content[at : at + 9]])
        content[at : at + generator.choice([0, 0, 1, 3])] = piece
    return bytes(content)


def long_table(style, count):
    header, row, mark = STYLES[style]
    table = np.random.default_rng(0).normal(scale=50, size=(count, 2)).round(4)
    rows = (row.format(index, *(str(cell).replace(".", mark) for cell in cells)) for index, cells in enumerate(table))
    return header + "".join(rows), table.T.tolist()


def outcome(folder, content, **options):
    try:
        result = read_content(folder, content, **options)
    except ModelError as error:
        return error.message
    return values(result), result.warnings


@pytest.mark.parametrize("seed", range(4))
def test_damaged_text_gives_a_result_or_a_model_error(tmp_path, seed):
    generator, forms = random.Random(seed), list((FORMS | NAMED_FORMS).values())
    for _ in range(500):
        made_up = "".join(generator.choices(PIECES, k=generator.randrange(30)))
        content = damage(generator.choice([*generator.sample(forms, 4), made_up]).encode(), generator)
        wanted = generator.choice([("t", "y"), ("y",), BY_POSITION, ("t", (2, "y")), (("é", "t"),)])
        options = {"drop_missing": generator.random() < 0.3, "decimal": generator.choice([None, None, ".", ","])}
        with contextlib.suppress(ModelError):
            columns = np.array(values(read_content(tmp_path, content, *wanted, **options)))
            assert columns.size and len(columns) == len(wanted) and not (columns != columns).any()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # numpy and ast, on the damaged headers of .npy files
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("A.npy", npy(np.eye(2))),
        ("A.mtx", b"%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n1 1 1.5\n3 2 -2\n"),
        ("A.mtx", b"%%MatrixMarket matrix array real general\n2 1\n1.5\n-2\n"),
        ("A.xlsx", workbook(data=[["A"], [1.5]])),
    ],
    ids=["npy", "sparse", "dense", "xlsx"],
)
def test_damaged_arrays_and_workbooks_give_a_result_or_a_model_error(tmp_path, name, content):
    generator = random.Random(0)
    for _ in range(300):
        with contextlib.suppress(ModelError):
            read_content(tmp_path, damage(content, generator), "A", name=name)


@pytest.mark.parametrize("style", STYLES)
def test_long_tables_are_read_in_blocks(tmp_path, monkeypatch, style):
    content, expected = long_table(style, 20_000)
    loaded, loadtxt = [], np.loadtxt
    monkeypatch.setattr(np, "loadtxt", lambda *args, **options: loaded.append(loadtxt(*args, **options)) or loaded[-1])
    assert outcome(tmp_path, content) == (expected, ())
    assert sum(map(len, loaded)) > 19_000


def test_a_fault_deep_in_a_long_table_has_its_row(tmp_path):
    lines = long_table("comma", 20_000)[0].split("\n")
    lines[5_000], lines[15_000] = "", "a,1,nan,7"
    assert "row 15001, column 3" in outcome(tmp_path, "\n".join(lines))


@pytest.mark.parametrize("style", STYLES)
def test_blocks_and_cells_agree_on_damaged_tables(tmp_path, monkeypatch, style):
    generator, content = random.Random(style), long_table(style, 30)[0].encode()
    monkeypatch.setattr(delimited, "BLOCK_LENGTH", 60)
    monkeypatch.setattr(delimited, "_TAIL_LENGTH", 40)
    for _ in range(120):
        damaged, drop_missing = damage(content, generator), generator.random() < 0.5
        with monkeypatch.context() as by_cell:
            by_cell.setattr(delimited, "load_block", lambda *_: None)
            expected = outcome(tmp_path, damaged, drop_missing=drop_missing)
        assert outcome(tmp_path, damaged, drop_missing=drop_missing) == expected, damaged
