import json
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from symopt.cli import run


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working directory, with a copy of the examples."""
    shutil.copytree(Path(__file__).parents[2] / "problems", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    return tmp_path


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        return Ran(run(arguments), *capsys.readouterr())

    return call
