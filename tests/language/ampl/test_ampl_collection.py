"""Outside models, against the values of an independent reader. Only the quick ones: the rest take minutes."""

import json
from pathlib import Path

import numpy as np
import pytest

import symopt
from symopt.data.text import read_source
from symopt.language.ampl import parse_ampl
from symopt.language.opt.printer import format_model

FOLDER = Path(__file__).parents[4] / "shared" / "cases" / "cute"
NAMES = [
    "bard",
    "bqpgasim",
    "bratu1d",
    "brybnd",
    "clplatea",
    "deconvu",
    "fminsurf",
    "hart6",
    "helix",
    "palmer5a",
    "weeds",
]

pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the CUTE models are not part of this project")


@pytest.mark.parametrize("name", NAMES)
def test_loaded_and_converted_models_match_the_reference(name):
    known = json.loads((FOLDER / "reference.json").read_text())[name]
    path = FOLDER / f"{name}.mod"
    converted = format_model(parse_ampl(read_source(path)))
    for model in (symopt.load(path, backend="numpy"), symopt.loads(converted, backend="numpy")):
        probe = model.x0 + 0.01
        found = {"n": model.n, "f_start": model.value(model.x0), "g_probe": np.linalg.norm(model.gradient(probe))}
        assert found == pytest.approx({key: known[key] for key in found}, rel=1e-7, abs=1e-9)
