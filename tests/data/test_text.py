import os
import random
import threading
from pathlib import Path

import pytest

from symopt.data.text import clean_source, decode_source, read_source
from symopt.errors import ModelError
from symopt.runtime import limits

MODEL = "# Größe × 2 – µ\nvar x = 1\nminimize (x - 2)^2\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n", "\x85", "\u2028"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", UNICODE)
def test_every_unicode_encoding_and_line_end(encoding, mark, line_end):
    assert decode_source((mark + MODEL.replace("\n", line_end)).encode(encoding), "m").text == MODEL


def test_windows_code_page():
    assert decode_source(MODEL.encode("cp1252"), "m").text == MODEL


def test_utf8_with_a_line_added_by_a_legacy_editor():
    assert decode_source("var α\n".encode() + "# café\n".encode("cp1252"), "m").text == "var α\n# café\n"


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk", "koi8_r"])
def test_comment_in_another_code_page_leaves_the_statements_alone(encoding):
    assert decode_source("# модель\nvar x\n".encode(encoding), "m").text.split("\n")[1:] == ["var x", ""]


def test_joined_files_and_the_dos_end_mark():
    assert clean_source("\ufeffvar x\r\n\ufeffvar y\r\n\x1a", "m").text == "var x\nvar y\n"


def test_path_with_spaces_and_accents(tmp_path):
    path = tmp_path / "mon modèle.opt"
    path.write_bytes(MODEL.encode("utf-16"))
    source = read_source(path)
    assert (source.text, source.name) == (MODEL, str(path))


def test_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "decay.opt").touch()
    with pytest.raises(ModelError, match=r"does not exist; did you mean 'decay\.opt'"):
        read_source(tmp_path / "decai.opt")


@pytest.mark.parametrize(("name", "cause"), [("", "is a directory"), ("no/such", "not exist"), ("a\0b", "cannot read")])
def test_unreadable_paths(tmp_path, name, cause):
    with pytest.raises(ModelError, match=cause):
        read_source(tmp_path / name)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (random.Random(0).randbytes(3000), "binary"),
        (bytes(100), "binary"),
        (b"var x\nvar\0 y\n", "line 2 holds a zero byte"),
        (b"%PDF-1.7\n", "PDF"),
        (b"{\\rtf1\\ansi var x}", "rich text"),
        (b"PK\x03\x04", "zip"),
        (MODEL.encode("utf-16")[:-1], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_named(raw, cause):
    with pytest.raises(ModelError, match=cause):
        decode_source(raw, "m")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_MODEL_BYTES", 100)
    path = tmp_path / "m.opt"
    path.write_text("#" * 100)
    assert len(read_source(path).text) == 100
    path.write_text("#" * 101)
    for read in (
        lambda: read_source(path),
        lambda: decode_source(b"#" * 101, "m"),
        lambda: clean_source("#" * 101, "m"),
    ):
        with pytest.raises(ModelError, match="larger than the limit"):
            read()


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="needs an endless device")
def test_endless_device():
    with pytest.raises(ModelError, match="larger than the limit"):
        read_source(Path("/dev/zero"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe(tmp_path):
    path = tmp_path / "pipe"
    os.mkfifo(path)
    writer = threading.Thread(target=path.write_bytes, args=(MODEL.encode() * 5000,), daemon=True)
    writer.start()
    assert read_source(path).text == MODEL * 5000
    writer.join()
