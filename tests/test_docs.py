"""Every example in the README and the manual is run."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import symopt
from symopt.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_command(line):
    arguments = shlex.split(line, comments=True)[1:]
    assert run(arguments[: arguments.index(">")] if ">" in arguments else arguments) == 0, line


def run_model(text, suffix):
    path = Path("problems") / f"example{suffix}"
    path.write_text(text, "utf-8")
    assert symopt.load(path).solve().success, text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language in ("opt", "ampl"):
            run_model(text, ".opt" if language == "opt" else ".mod")
        elif language == "sh":
            for line in text.splitlines():
                if line.startswith("symopt "):
                    run_command(line)
        else:
            assert language in ("text", "json", "csv")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
